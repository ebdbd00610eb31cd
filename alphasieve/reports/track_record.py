"""The track record, as a table and in words."""

from collections.abc import Sequence
from math import inf
from statistics import median

from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.text import count, percent, plural, some
from alphasieve.run_folder.summary import TrackRow

NOTE = (
    "Monthly alphas, in the direction and at the loadings of the first listing. The 95% interval holds "
    "however often it is read. An anomaly is holding if the interval is above zero, and has decayed if it is "
    "below the benchmark, which allows for the luck in the alpha then."
)
_COLUMNS = (
    "signal",
    Column("first_listed", "First listed"),
    Column("alpha_then", "Alpha then", percent),
    Column("benchmark", "Benchmark", percent),
    Column("months", "Months since", count),
    Column("alpha_since", "Alpha since", percent),
    Column("interval", "Interval"),
    Column("verdict", "Verdict"),
    Column("months_if_steady", "Months to tell, if steady", count),
    Column("months_if_dead", "If dead", count),
    Column("now", "Now"),
)


def record_exhibit(rows: Sequence[TrackRow]) -> Exhibit:
    def shown(row: TrackRow) -> dict[str, object]:
        now = "not listed" if row.listed_as is None else "listed"
        if row.listed_as not in (None, row.signal):
            now = f"listed as {row.listed_as}"
        return row.model_dump() | {
            "interval": None if row.low is None else f"{percent(row.low)} to {percent(row.high)}",
            "verdict": row.verdict.replace("_", " "),
            "now": now if row.followed else "no longer in the study",
        }

    return Exhibit.of(_COLUMNS, map(shown, rows))


def describe_record(rows: Sequence[TrackRow]) -> str:
    """One sentence of verdicts, and one of how long the others may take."""
    by_verdict = {
        words: [row for row in rows if row.verdict == verdict]
        for verdict, words in (
            ("decayed", "decayed"),
            ("holding", "holding"),
            ("too_early", "too early to tell"),
        )
    }
    counts = ", ".join(
        f"{count(len(found))} {words}"
        + (f" ({some([row.signal for row in found], 3)})" if words == "decayed" else "")
        for words, found in by_verdict.items()
        if found
    )
    text = f"Of {plural(len(rows), 'anomaly', 'anomalies')} on record: {counts}."
    waits = [row.months_if_dead or inf for row in by_verdict["too early to tell"]]
    if waits:
        wait = median(waits)
        years = plural(max(round(wait / 12), 1), "year") if wait < inf else "over a century"
        text += f" If one has died, that typically takes {years} from its listing to show."
    return text
