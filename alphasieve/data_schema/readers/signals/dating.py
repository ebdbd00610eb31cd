"""Which columns date a row of signals, and from which month the row counts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from alphasieve.data_schema import timing
from alphasieve.data_schema.columns import ALIASES, name_key
from alphasieve.data_schema.findings import ForesightWarning
from alphasieve.data_schema.readers.column_names import kind_of_key, snake_case
from alphasieve.data_schema.readers.jkp import is_jkp
from alphasieve.data_schema.readers.stocks import with_years
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.dates import looks_like_date
from alphasieve.data_schema.tables.labels import codes, label_text
from alphasieve.data_schema.tables.numbers import MISSING_WORDS

_PERIOD_ENDS = (
    *(name for name in ALIASES["datadate"] if name not in ("date", "report_date")),
    *("quarter_end", "fiscal_period_end", "fiscal_quarter_end", "fiscal_date", "pends", "calendardate"),
)
_QUARTER_ENDS = {"Q1": "03", "Q2": "06", "Q3": "09", "Q4": "12"}
_UNDATED_DELAY = 3
"""Months after its period that a row with a blank publication date counts, by when most reports are out."""
_NO_PUBLICATION = re.compile(
    r"next|expect|expir|matur|updat|download|forecast|fpe|end|until|thru|(^|_)(to|ex)(_|$)"
)
_MANY_UNDATED = 0.1
_LONGEST_DELAY = 6
_SAMPLE_ROWS, _FIRST_COLUMNS = 2000, 20


@dataclass(frozen=True)
class Dating:
    table: Table
    period: str
    year: str | None
    """Completes `period`, where that holds only the month."""
    published: list[str]
    """The latest of these and the period counts."""

    @property
    def columns(self) -> list[str]:
        return [self.period, *filter(None, [self.year]), *self.published]

    @property
    def is_period_end(self) -> bool:
        """Whether the date is a fiscal period's end by its name, and the user has not chosen it."""
        return name_key(self.period) in map(
            name_key, (*_PERIOD_ENDS, "quarter")
        ) and self.period != self.table.find("signal_date")

    def days(self, raw: pl.DataFrame) -> pl.Series:
        if name_key(self.period) == "quarter" and self.year:
            last_month = codes(raw[self.period]).str.replace(r"^Q?([1-4])Q?$", "Q$1").replace(_QUARTER_ENDS)
            raw = raw.with_columns(last_month.alias(self.period))
        years = name_key(self.period) == "year"
        return self.table.dates(with_years(raw, self.period, self.year), self.period, years=years)

    def of(self, raw: pl.DataFrame) -> pl.DataFrame:
        """Each row's `period`, the `day` on which it was published, and the `month` in which it is known."""
        table, period = self.table, self.days(raw)
        published = [table.dates(raw, column) for column in self.published]
        day, delay = timing.latest(period, *published), pl.repeat(0, len(period), dtype=pl.Int32, eager=True)
        if published:
            lacks_date = timing.latest(*published).is_null() & period.is_not_null()
            delay += lacks_date.cast(pl.Int32) * _UNDATED_DELAY
            how = f"no date in {self.published[0]}, so known {_UNDATED_DELAY} months after {self.period}"
            table.log.mend("rows of the signals", lacks_date.sum(), how)
            if lacks_date.sum() > _MANY_UNDATED * len(period):
                table.log.warn(
                    f"{table.name}: {lacks_date.sum():,} of {len(period):,} rows have {how}. If they were "
                    "known on their own date, fill it in."
                )
            table.notes.append(
                f"a row is known from the latest of {', '.join([self.period, *self.published])}"
            )
        month = timing.known_month(timing.month_number(period), *published, lag=delay)
        return pl.DataFrame({"period": period.fill_null(day), "day": day, "month": month})


def find_dating(table: Table, known: list[str]) -> Dating:
    """`known` are columns that hold something else."""
    named = [*timing.publication_columns(table), *filter(None, [table.named("report_date")])]
    chosen = table.find("signal_date")
    period = chosen or (
        table.named("eom") if is_jkp(table) else table.find("date") or table.named(*_PERIOD_ENDS)
    )
    others = [
        column
        for place, column in enumerate(table.columns)
        if column not in (*known, period)
        and (column in named or place < _FIRST_COLUMNS or kind_of_key(column) == "a date")
    ]
    sample = _first_rows(table, [*filter(None, [period]), *others]) if others else pl.DataFrame()
    published = [column for column in others if column in named and _may_hold_dates(sample[column])]
    if not (period := period or next(iter(published), None) or _calendar_column(table)):
        raise table.lacks("dates", ALIASES["date"], "--set columns=signal_date=NAME")
    year = table.named("year") if name_key(period) in ("month", "quarter") else None
    dating = Dating(table, period, year, [] if chosen else [c for c in published if c != period])
    if period in sample and not is_jkp(table):
        ends = {table.named(name) for name in _PERIOD_ENDS}
        unused = [c for c in others if c in ends or not _NO_PUBLICATION.search(snake_case(c))]
        _doubt_later_dates(table, sample, period, [c for c in unused if c not in dating.columns])
    if (column := table.named("dimension")) and column in sample:
        _doubt_restated(table, table.selection.get(column) or codes(sample[column]).drop_nulls().unique())
    return dating


def _calendar_column(table: Table) -> str | None:
    year = table.named("year")
    return year and (table.named("quarter") or year)


def _doubt_restated(table: Table, dimensions: Iterable[str]) -> None:
    if restated := sorted({name.upper() for name in dimensions} & {"MRQ", "MRY", "MRT"}):
        table.log.flag(
            ForesightWarning,
            f"{table.name}: Sharadar's rows of dimension {restated[0]} hold restated values under their "
            "first dates, so they look ahead. Use those as reported, with --set "
            f"keep_rows=dimension=AR{restated[0][2]}.",
        )


def _first_rows(table: Table, columns: list[str]) -> pl.DataFrame:
    return next(table.batches(columns, [])).head(_SAMPLE_ROWS).with_row_index(ROW)


def _may_hold_dates(cells: pl.Series) -> bool:
    """A column called `announced` can also be a flag, and `filing_time` an hour."""
    texts = {label_text(cell) for cell in cells.drop_nulls()}
    texts = {text for text in texts if text.lower() not in MISSING_WORDS}
    return not texts or any(looks_like_date(text) or re.fullmatch(r"\d{4,}", text) for text in texts)


def _plain_months(cells: pl.Series) -> pl.Series:
    """The months of dates that are stored as such, or written year first. Other cells give null."""
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.repeat(None, len(cells), dtype=pl.Int32, eager=True)
    day = cells.cast(pl.String).str.extract(r"^((19|20)\d\d[-/]?[01]\d[-/]?[0-3]\d)($|[ T])")
    return timing.month_number(day.str.replace_all("[-/]", "").str.to_date("%Y%m%d", strict=False))


def _doubt_later_dates(table: Table, sample: pl.DataFrame, period: str, others: list[str]) -> None:
    """A date that follows the row's own by a few months, in the file's first rows, may be its publication."""
    months = _plain_months(sample[period])
    for column in others:
        delays = _plain_months(sample[column]) - months
        if 2 * delays.is_between(1 + table.settings.signal_lag, _LONGEST_DELAY).sum() > len(delays):
            table.log.flag(
                ForesightWarning,
                f"{table.name}: rows count from the month of {period!r}, but {column!r} is mostly in a later "
                "month. If that is when a value became known, the signals look ahead: use --set "
                f"columns=signal_date={column}.",
            )
