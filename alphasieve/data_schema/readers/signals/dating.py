"""Which columns date a row of signals, and from which month the row counts."""

import re
from dataclasses import dataclass, field, replace

import polars as pl

from alphasieve.data_schema import timing
from alphasieve.data_schema.columns import ALIASES, name_key
from alphasieve.data_schema.findings import ForesightWarning
from alphasieve.data_schema.readers.column_names import kind_of_key, snake_case
from alphasieve.data_schema.readers.jkp import is_jkp
from alphasieve.data_schema.readers.stocks import with_years
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.date_columns import read_dates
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
_FIRST_TRADING_DAY = 4
"""At the latest, as a day of the month."""
_SAMPLE_ROWS, _SAMPLE_CELLS, _FIRST_COLUMNS = 2000, 100, 20


@dataclass(frozen=True)
class Dating:
    table: Table
    period: str
    year: str | None
    """Completes `period`, where that holds only the month."""
    published: list[str]
    """The latest of these and the period counts."""
    ends: list[str] = field(default_factory=list)
    """Ends of fiscal periods, beside a `period` that may be their start."""
    unused: list[str] = field(default_factory=list)
    """Other dates, which are only compared with the one that counts."""
    dimension: str | None = None
    """Sharadar's column that tells rows as reported (ARQ) from restated ones (MRQ)."""

    @property
    def columns(self) -> list[str]:
        return [
            self.period,
            *filter(None, [self.year, self.dimension]),
            *self.published,
            *self.ends,
            *self.unused,
        ]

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

    def as_reported(self, raw: pl.DataFrame) -> pl.DataFrame:
        """Without Sharadar's restated rows, if there are others. Their `datekey` dates no filing."""
        if not self.dimension:
            return raw
        table, kinds = self.table, codes(raw[self.dimension])
        restated = kinds.is_in(["MRQ", "MRY", "MRT"]).fill_null(False)
        if not restated.any():
            return raw
        if kinds.is_in(["ARQ", "ARY", "ART"]).any():
            return table.keep(raw, ~restated, "restated, and the file also has rows as reported")
        kind = kinds.filter(restated).sort()[0]
        table.log.flag(
            ForesightWarning,
            f"{table.name}: Sharadar's rows of dimension {kind} hold restated values under their first "
            f"dates, so they look ahead. Use those as reported, with --set keep_rows=dimension=AR{kind[2]}.",
        )
        keys = [column for column in self.published if name_key(column) == "datekey"]
        return raw.with_columns(pl.when(~restated).then(column).alias(column) for column in keys)

    def of(self, raw: pl.DataFrame) -> pl.DataFrame:
        """Each row's `period`, the `day` on which it was published, and the `month` in which it is known."""
        table, period = self.table, self.days(raw)
        for column in self.ends:
            period = self._end_if_start(period, self._readable_days(raw[column]), column)
        published = [self._published(raw, column) for column in self.published]
        published = [days for days in published if not timing.dates_the_download(table, days, period)]
        day, delay = timing.latest(period, *published), pl.repeat(0, len(period), dtype=pl.Int32, eager=True)
        if published:
            last = timing.latest(*published)
            # In a monthly panel that carries each firm's last report along, the row's own date decides.
            lacks_date = last.is_null() & period.is_not_null() & ~timing.mostly_so_far(last <= period, day)
            delay += lacks_date.cast(pl.Int32) * _UNDATED_DELAY
            how = f"no date in {self.published[0]}, so known {_UNDATED_DELAY} months after {self.period}"
            table.log.mend("rows of the signals", lacks_date.sum(), how)
            if lacks_date.sum() > _MANY_UNDATED * len(period):
                table.log.warn(
                    f"{table.name}: {lacks_date.sum():,} of {len(period):,} rows have {how}. If they were "
                    f"known on their own date, use --set columns=signal_date={self.period}."
                )
            table.notes.append(
                f"a row is known from the latest of {', '.join([self.period, *self.published])}"
            )
        month = timing.known_month(timing.month_number(period), *published, lag=delay)
        for column in (*self.ends, *self.unused):
            self._doubt_later_dates(month, self._readable_days(raw[column]), column)
        self._doubt_period_starts(day)
        return pl.DataFrame({"period": period.fill_null(day), "day": day, "month": month})

    def _published(self, raw: pl.DataFrame, column: str) -> pl.Series:
        """A word such as `pending` counts as a blank."""
        if raw[column].dtype == pl.String:
            raw = raw.with_columns(pl.when(pl.col(column).str.contains(r"\d")).then(column).alias(column))
        return self.table.dates(raw, column).alias(column)

    def _readable_days(self, cells: pl.Series) -> pl.Series:
        """Of a column that the study does not need, so that no cell of it is refused."""
        return read_dates(cells, self.table.settings, None, years=False, open_ends=True, shifted=False).days

    def _end_if_start(self, days: pl.Series, ends: pl.Series, column: str) -> pl.Series:
        """A row that is dated by the start of its quarter, half or year is not known before that ends."""
        length = timing.month_number(ends) - timing.month_number(days) + 1
        spans = ((days.dt.day() <= _FIRST_TRADING_DAY) & length.is_in([3, 6, 12])).fill_null(False)
        # Among monthly forecasts for a period, some are dated at its start by chance.
        is_start = spans & timing.mostly_so_far(spans, days)
        if is_start.any():
            self.table.log.warn(
                f"{self.table.name}: {is_start.sum():,} rows are dated by the start of the period that ends "
                f"on {column!r}, so they count from that end. If they were known at the start, as forecasts "
                f"are, use --set columns=signal_date={self.period}."
            )
        return ends.zip_with(is_start, days)

    def _doubt_later_dates(self, months: pl.Series, days: pl.Series, column: str) -> None:
        """A date that follows the row's own by some months, in most of a year, may be its publication."""
        delays = timing.month_number(days) - months
        is_later = delays.is_between(1 + self.table.settings.signal_lag, _LONGEST_DELAY).fill_null(False)
        years = pl.DataFrame({"year": months // 12, "later": is_later}).group_by("year").mean()
        if (years.drop_nulls()["later"] > 0.5).any():
            self.table.log.flag(
                ForesightWarning,
                f"{self.table.name}: rows count from the month of {self.period!r}, but {column!r} is mostly "
                "in a later month. If that is when a value became known, the signals look ahead: use --set "
                f"columns=signal_date={column}.",
            )

    def _doubt_period_starts(self, days: pl.Series) -> None:
        """The first of a quarter can be a day of rebalancing, or a label for the three months to come."""
        table = self.table
        if timing.start_periods(days, 3) and not (table.settings.signal_lag or table.find("signal_date")):
            unit, lag = ("year", 11) if timing.start_periods(days, 12) else ("quarter", 2)
            table.log.flag(
                ForesightWarning,
                f"{table.name}: every date is the first day of a {unit}. If a row describes that {unit}, it "
                f"looks ahead: use --set signal_lag={lag}, or more. If it was known on that day, say so with "
                f"--set columns=signal_date={self.period}.",
            )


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
    ends = {table.named(name) for name in _PERIOD_ENDS}
    spare = [c for c in others if c not in dating.columns and not is_jkp(table) and _mostly_dates(sample[c])]
    is_open = not (chosen or dating.is_period_end)
    own_ends = [c for c in spare if c in ends and is_open]
    unused = [c for c in spare if c in ends or not _NO_PUBLICATION.search(snake_case(c))]
    dimension = table.named("dimension")
    if dimension and not (
        dimension in sample and sample[dimension].cast(pl.String).str.contains("(?i)^[AM]R[QYT]$").any()
    ):
        dimension = None
    return replace(
        dating, ends=own_ends, unused=[c for c in unused if c not in own_ends], dimension=dimension
    )


def _calendar_column(table: Table) -> str | None:
    year = table.named("year")
    return year and (table.named("quarter") or year)


def _first_rows(table: Table, columns: list[str]) -> pl.DataFrame:
    return next(table.batches(columns, [])).head(_SAMPLE_ROWS).with_row_index(ROW)


def _may_hold_dates(cells: pl.Series) -> bool:
    """A column called `announced` can also be a flag, and `filing_time` an hour."""
    texts = {label_text(cell) for cell in cells.drop_nulls()}
    texts = {text for text in texts if text.lower() not in MISSING_WORDS}
    return not texts or any(looks_like_date(text) or re.fullmatch(r"\d{4,}", text) for text in texts)


def _mostly_dates(cells: pl.Series) -> bool:
    """A column of dates may be blank at first, and one of amounts may have a few that look like dates."""
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary):
        return False
    if not cells.count():
        return kind_of_key(cells.name) == "a date"
    texts = [label_text(cell) for cell in cells.drop_nulls().head(_SAMPLE_CELLS)]
    return 2 * sum(map(looks_like_date, texts)) > len(texts)
