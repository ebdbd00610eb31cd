"""What each filing says about the number of shares. `caps` decides what to believe."""

from typing import NamedTuple

from alphasieve.sources.sec.facts import COVER_SHARES, PUBLIC_FLOAT, Filings
from alphasieve.sources.sec.items import ItemTable

# Smaller counts are those of a shell before its merger, or were filed in thousands.
_FEWEST_SHARES = 100_000


class ShareCount(NamedTuple):
    day: int
    shares: float
    on_cover: bool


class ShareReport(NamedTuple):
    filed: int
    form: str
    counts: list[ShareCount]
    """Best first: the cover page, the balance sheet, then the basic and diluted averages."""
    assets: float | None
    public_float: float | None
    """Dollars: the value of the shares that outsiders held, on some day of the year before."""


def share_reports(filings: Filings, table: ItemTable) -> list[ShareReport]:
    columns = [table.names.index(name) for name in ("at", "csho", "cshpri", "cshfd")]
    values = filings.values[:, columns]
    reports = []
    for filing in filings.reports:
        end = next(iter(filing.statement_ends), 0)
        # Periods are sorted by length, so an average is that of the latest quarter if there is one.
        rows = [values[period.row].tolist() for period in filing.periods if period.end == end]
        assets, *stated = (next((row[i] for row in rows if row[i] > 0), None) for i in range(len(columns)))
        counts = [ShareCount(end, shares, False) for shares in stated if shares]
        if cover := filing.cover.get(COVER_SHARES):
            counts.insert(0, ShareCount(max(cover[0], end), cover[1], True))
        counts = [count for count in counts if count.shares >= _FEWEST_SHARES]
        public_float = filing.cover.get(PUBLIC_FLOAT, (0, 0.0))[1] or None
        reports.append(ShareReport(filing.filed, filing.form, counts, assets, public_float))
    return reports
