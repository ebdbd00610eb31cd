"""Which rows of the accounts file are records of the kind that the study asks for."""

import re
from collections.abc import Sequence

import polars as pl

from alphasieve.data_schema.columns import ALIASES
from alphasieve.data_schema.findings import CurrencyWarning, ForesightWarning
from alphasieve.data_schema.panel.ledger import BALANCE, FLOW, YEAR_IN_Q4, YEAR_TO_DATE
from alphasieve.data_schema.readers.accounts.dating import publication_days, timing_of
from alphasieve.data_schema.readers.column_names import folded
from alphasieve.data_schema.readers.layouts.across import turned
from alphasieve.data_schema.readers.layouts.long import as_long
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.labels import codes, convert, identifiers
from alphasieve.data_schema.timing import guess, mostly_so_far
from alphasieve.errors import InputError

STANDARD_ROWS = {"indfmt": "INDL", "datafmt": "STD", "popsrc": "D", "consol": "C"}
_CURRENCIES = (
    "curcd",
    "curcdq",
    "currency",
    "reported_currency",
    "reporting_currency",
    "currency_code",
    "ccy",
)
_PERIODS = ("dimension", "fiscal_period", "period_type", "period", "fp", "frequency", "freq", "timeframe")
_YEARS, _TRAILING = r"FY|A|Y|ANN(UAL)?|YEAR(LY)?|12M", r"ART|TTM|LTM"
_QUARTERS = r"((FY)?\d{4}\W?)?Q[1-4]?|[1-4]Q|QTR|QUARTER(LY)?|3M"
# The first that a file has is used. Sharadar's as-reported rows (AR) come before its restated ones (MR).
_PERIOD_LABELS = {
    "annual": ("ARY", f"{_YEARS}|MRY", _TRAILING, "MRT"),
    "quarterly": ("ARQ", f"{_QUARTERS}|MRQ", _TRAILING, "MRT"),
}
# Reports are often named after the part of the year that they cover. Few firms file one for Q4 alone.
_LONGER_PERIODS = {2: r"H1|1H|6M", 3: r"9M", 4: r"FY|12M|ANN(UAL)?"}
_QUARTER_COLUMNS = ("fqtr", "datafqtr", "fyr", "fiscal_quarter")


def as_records(table: Table, others: Sequence[Table]) -> Table:
    """With a row for each firm and period, also where the file has firms or dates across its columns.

    A file of one item that does not name it, such as `assets.csv`, gives the item its own name.
    """
    stem = re.sub(r"\W+", "_", table.name.partition(".")[0]).strip("_").lower()
    return as_long(table, "amount" if table.name.startswith("the ") else stem, others)


def date_column(table: Table) -> str:
    if column := table.find("datadate"):
        return column
    if year := table.named("fyear", "fiscal_year", "year"):
        dates = [column for column in table.columns if re.search("date|end", column, re.IGNORECASE)]
        other = (
            f"If {dates[0]!r} is that date, use --set columns=datadate=NAME. Otherwise export"
            if dates
            else ""
        )
        raise InputError(
            f"{table.name} has {year!r} but no date of the year end (datadate), which decides when accounts "
            f"are known. {other or 'Export'} it or, if every year ends in December, use --set "
            f"columns=datadate={year}."
        )
    raise table.lacks("year ends", ALIASES["datadate"], "--set columns=datadate=NAME")


def filter_columns(table: Table) -> list[str]:
    """The columns that `wanted_rows` reads."""
    found = [*map(table.named, STANDARD_ROWS), table.named(*_CURRENCIES), _period_column(table)]
    return [column for column in found if column]


def quarter_columns(table: Table) -> list[str]:
    column = table.named(*_QUARTER_COLUMNS) if table.settings.accounts == "quarterly" else None
    return [column] if column else []


def _period_column(table: Table) -> str | None:
    column = table.named(*_PERIODS)
    return None if column == date_column(table) else column


def wanted_rows(table: Table, raw: pl.DataFrame, firm: str) -> pl.DataFrame:
    """Compustat's standard rows, in one currency, for periods of one length. `raw` has its dates read."""
    for name, kept in STANDARD_ROWS.items():
        if column := table.named(name):
            raw = _rows_with(table, raw, column, kept)
    if column := table.named(*_CURRENCIES):
        raw = _in_one_currency(table, raw, column)
    elif table.settings.currency.upper() not in ("USD", "ANY"):
        table.log.filters_not_applied.append(f"currency = {table.settings.currency}: the accounts name none")
    if column := _period_column(table):
        raw = _of_one_length(table, raw, column, firm)
    return raw


def _rows_with(table: Table, raw: pl.DataFrame, column: str, kept: str) -> pl.DataFrame:
    matches = codes(raw[column]) == kept
    if matches.any():
        return _keep_matches(table, raw, column, matches, f"{column.lower()} is not {kept}")
    table.log.filters_not_applied.append(f"{column.lower()} = {kept}: no row of the accounts has it")
    return raw


def _keep_matches(table: Table, raw: pl.DataFrame, column: str, matches: pl.Series, why: str) -> pl.DataFrame:
    """Rows are left out only because the file has others that match, and those may all come later."""
    keep = matches.fill_null(True)

    def decide(rows: pl.Series) -> str:
        return "a filter" if (keep & rows).any() else "no filter"

    others = listing(codes(raw[column].filter(~keep)).unique().sort())
    remedy = (
        f"Rows are left out where {why}. They have {others}. To use them, keep one kind of row for each firm "
        "and period, and remove that column."
    )
    guess(table, f"the column {column!r}", raw[date_column(table)], decide, remedy, "a filter")
    return table.keep(raw, keep, why)


def _in_one_currency(table: Table, raw: pl.DataFrame, column: str) -> pl.DataFrame:
    kept, found = table.settings.currency.upper(), codes(raw[column]).drop_nulls().unique().sort()
    if kept == "ANY":
        if len(found) > 1:
            table.log.flag(
                CurrencyWarning,
                f"{table.name} has accounts in {listing(found)}, and all are kept, so levels and ratios to "
                "market variables compare unlike amounts. --set currency=CODE keeps one.",
            )
        return raw
    # The default yields to a file in one other currency. A currency that was asked for does not.
    if len(found) > (1 if kept == "USD" else 0) and kept not in found:
        raise InputError(
            f"{table.name} has accounts in {listing(found)} but none in {kept}. "
            f"Use --set currency={found[0]} to keep one currency, or --set currency=any."
        )
    return _rows_with(table, raw, column, kept)


def _is(labels: pl.Series, pattern: str) -> pl.Series:
    return labels.str.contains(f"^({pattern})$")


def _of_one_length(table: Table, raw: pl.DataFrame, column: str, firm: str) -> pl.DataFrame:
    labels, wanted = codes(raw[column]), table.settings.accounts
    for pattern in _PERIOD_LABELS[wanted]:
        if not (matches := _is(labels, pattern)).any():
            continue
        if wanted == "quarterly" and (_quarter_numbers(labels.filter(matches)) > 0).any():
            matches |= _stand_for_quarters(raw[firm], raw[date_column(table)], labels, matches)
        if len(restated := labels.filter(matches & _is(labels, "MR[QYT]"))):
            table.log.flag(
                ForesightWarning,
                f"{table.name}: rows of {column} {restated[0]} hold restated values under their first date, "
                f"which nobody knew then. Export {restated[0].replace('M', 'A')}, the values as reported.",
            )
        why = f"{column.lower()} is not that of {wanted} accounts"
        return _keep_matches(table, raw, column, matches, why)
    if wanted == "quarterly" and _is(labels, f"{_YEARS}|[AM]RY").any():
        raise InputError(
            f"{table.name} has no quarters: {column!r} says {listing(labels.drop_nulls().unique().sort())}. "
            "Export quarterly rows, or use --set accounts=annual."
        )
    return raw


def _stand_for_quarters(
    firms: pl.Series, days: pl.Series, labels: pl.Series, quarters: pl.Series
) -> pl.Series:
    """The rows such as FY, while most of them have no row of the quarter's own, such as Q4, beside them."""
    rows = pl.DataFrame({"firm": firms, "day": days, "own": quarters})
    alone = rows.select(~pl.col("own").any().over("firm", "day")).to_series()
    found = pl.repeat(False, len(days), eager=True)
    for pattern in _LONGER_PERIODS.values():
        longer = (_is(labels, pattern) & (days > days.filter(quarters).min())).arg_true()
        if len(longer):
            found.scatter(longer, alone[longer] & mostly_so_far(alone[longer], days[longer]))
    return found


def _quarter_numbers(labels: pl.Series) -> pl.Series:
    """Of labels such as 3, Q3, 3Q and 2001Q3; otherwise 0."""
    return labels.str.extract(r"(?:^|Q)([1-4])Q?$").cast(pl.Int8).fill_null(0)


def flow_kind(table: Table, raw: pl.DataFrame) -> int:
    """What the labels of the `wanted_rows` say of a flow. One over twelve months stands, like a balance."""
    if (column := _period_column(table)) is None:
        return FLOW
    labels = codes(raw[column]).unique()
    kinds = {
        f"{_TRAILING}|MRT": BALANCE,
        f"{_LONGER_PERIODS[2]}|{_LONGER_PERIODS[3]}": YEAR_TO_DATE,
        _LONGER_PERIODS[4]: YEAR_IN_Q4,
    }
    return next((kind for pattern, kind in kinds.items() if _is(labels, pattern).any()), FLOW)


def fiscal_quarters(table: Table, raw: pl.DataFrame, ends: pl.Series) -> pl.Series:
    """Each row's fiscal quarter, or 0. `ends` are the months in which the periods end."""
    for column in quarter_columns(table):
        if column.lower() == "fyr":
            last_month = codes(raw[column]).cast(pl.Int32, strict=False)
            return ((ends - last_month) % 12 // 3 + 1).cast(pl.Int8).fill_null(0)
        return _quarter_numbers(codes(raw[column]))
    if table.settings.accounts != "quarterly" or not (labelled := _period_column(table)):
        return pl.zeros(raw.height, pl.Int8, eager=True)
    labels = codes(raw[labelled])
    for quarter, pattern in _LONGER_PERIODS.items():
        labels = labels.str.replace(f"^({pattern})$", f"Q{quarter}")
    return _quarter_numbers(labels)


def with_items_across(table: Table, firm: str, keys: list[str], published: Sequence[str]) -> Table:
    """A table with a row an item, turned to have a column an item. Any other table is returned as it is.

    `published` are those of the `keys` that date a filing.
    """
    item, value, day = table.find("item"), table.find("value"), date_column(table)
    if not item or not value or {item, value} & set(keys):
        return table
    raw = table.read([*keys, item], [value])
    if raw.height <= 1.5 * raw.n_unique([firm, day]):
        table.tallies.clear()
        return table
    table.report_cells([value])
    raw = raw.with_columns(
        identifiers(raw[firm]),
        table.dates(raw, day, years=True),
        convert(raw[item], lambda name: folded(name) or None, pl.String),
        *(codes(raw[column]) for column in filter_columns(table)),
        *publication_days(table, raw, published),
    )
    raw = table.keep(raw, ~raw[item].is_in([key.lower() for key in keys]), "no name of an item")
    raw = table.keep(raw, raw.drop(ROW).to_struct().is_first_distinct(), "a repeat of the same item")
    if (clashes := raw.filter(pl.struct(*keys, item).is_duplicated()).sort(*keys, item, ROW)).height:
        places = " and ".join(table.place(row) for row in clashes[ROW][:2])
        raise InputError(
            f"{table.name}: firm {clashes[firm][0]} has two values of {clashes[item][0]!r} for "
            f"{clashes[day][0]}, at {places}. Keep one."
        )
    wide = raw.drop(ROW).pivot(item, index=keys, values=value, sort_columns=True)
    if published:
        timing = timing_of(table, wide[day], wide[list(published)].get_columns())
        wide = wide[timing.select(pl.arg_sort_by("complete", "filed", nulls_last=True)).to_series()]
        wide = _carried_forward(table, wide, keys, [key for key in keys if key not in published])
    return turned(table, wide, f"{table.rows:,} rows, one an item, named in {item!r}", ())


def _carried_forward(
    table: Table, versions: pl.DataFrame, keys: list[str], period: list[str]
) -> pl.DataFrame:
    """A filing lists only the items that it adds or restates, so each version takes over the others."""
    items = pl.selectors.exclude(pl.selectors.by_name(keys)).as_expr()
    if table.settings.accounts_known == "lag":
        is_first = items.is_not_null().cum_sum().over(period) == 1
        firsts = versions.with_columns(pl.when(is_first).then(items).name.keep())
        restated = firsts.null_count().to_numpy().sum() - versions.null_count().to_numpy().sum()
        table.log.drop(
            "rows of the fundamentals", restated, "a restatement, which needs accounts_known=filed"
        )
        versions = firsts
    return versions.with_columns(items.forward_fill().over(period))
