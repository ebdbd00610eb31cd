"""The first screen, in the terminal and the report: a verdict for each anomaly, and the next questions."""

from typing import NamedTuple

import polars as pl

from alphasieve.data_schema.findings import InfluenceWarning
from alphasieve.doubts.influence import MOST_CARRIED
from alphasieve.reports.robustness import Survival, Z, either
from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.text import decimal, percent, plural
from alphasieve.reports.track_record import describe_record
from alphasieve.reports.verdict import later_months
from alphasieve.reports.walk import walk_line
from alphasieve.run_folder import layout
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import Json, Summary
from alphasieve.testing.warnings import LooksWarning

_COLUMNS = (
    "signal",
    Column("trade", "Trade"),
    "alpha",
    "t",
    Column("expected", "Expected", percent),
    Column("net_as_traded", "Net of costs", percent),
    Column("holdout_t", "Holdout t", decimal),
    Column("verdict", "Verdict"),
)


class Question(NamedTuple):
    topic: str
    answer: str


def verdicts(run: StoredRun) -> Exhibit:
    """Every figure is monthly, and in the direction of the trade."""
    summary, listed = run.summary, run.table(layout.LISTED)
    evidence = {
        row["signal"]: row
        for row in listed.filter(pl.col("signal").is_in(run.anomalies["signal"].implode())).to_dicts()
    }
    trades = ("buy high", "buy low") if summary.kind == "mined" else ("buy", "sell")
    rows = []
    for name in run.anomalies["signal"]:
        row, sign = evidence[name], -1 if evidence[name]["alpha"] < 0 else 1
        signed = {"alpha": "alpha", "t": "t", "expected": "expected_alpha", "holdout_t": "holdout_t"}
        row["direction"] = sign
        row |= {shown: None if row.get(key) is None else sign * row[key] for shown, key in signed.items()}
        survival = Survival.of(run.robustness.filter(signal=name))
        rows.append(row | {"trade": trades[sign < 0], "verdict": _verdict(row, survival, summary)})
    return Exhibit.of(_COLUMNS, rows)


def _verdict(row: Json, survival: Survival, summary: Summary) -> str | None:
    """The gravest thing that can be said of it."""
    net, evidence = row.get("net_as_traded"), summary.evidence
    expected = (row.get("expected_alpha_low"), row.get("expected_alpha_high"))
    if row["signal"] in evidence.too_good:
        return "Too good to be true"
    if any(one.signal == row["signal"] for one in evidence.influence):
        return "Rests on a few returns"
    if net is not None and net < Z * row["se"]:
        return "Loses money after costs" if net <= 0 else "Costs leave too little to be sure of"
    if row["holdout_t"] is not None and row["holdout_t"] <= 0:
        return "Lost money in the holdout"
    if any(end is not None and end * row["direction"] <= 0 for end in expected):
        return "May earn nothing in future"
    if len(survival.gross) > 2:
        return f"Fails in {len(survival.gross)} of {survival.tried} other constructions"
    if survival.gross:
        return f"Fails {either(survival.gross)}"
    survived = [
        *(["costs"] if net is not None else []),
        *([plural(survival.tried, "other construction")] if survival.tried else []),
    ]
    return f"Survives {' and '.join(survived)}" if survived else None


def caution(summary: Summary) -> str | None:
    """It stands right under the headline, since it may undo it."""
    return walk.caution if (walk := walk_line(summary)) else None


def questions(run: StoredRun) -> list[Question]:
    """Each is answered in a line, or with the setting that would answer it."""
    summary = run.summary
    if not summary.sample:
        return []
    is_listed = bool(summary.anomalies or summary.confirmed or summary.discoveries)
    answers = {
        "Outliers": _outliers(summary) if is_listed else None,
        "Afterwards": _afterwards(summary),
        "Costs": _costs(summary) if is_listed else None,
        "Next month": "`alphasieve portfolio` says what to hold."
        if summary.anomalies and run.has_history
        else None,
        "Looking again": _looking_again(summary),
    }
    return [Question(topic, answer) for topic, answer in answers.items() if answer]


def _outliers(summary: Summary) -> str:
    what = "stock-months" if summary.kind == "mined" else "months"
    carried = sum(one.listed for one in summary.evidence.influence)
    if InfluenceWarning.check in summary.settings.overrule:
        return "Not looked for, as the check is overruled."
    more = " or more" if carried >= MOST_CARRIED else ""
    found = f"A few {what} carry {plural(carried, 'listed alpha')}{more}."
    found = found if carried else f"No listed alpha rests on a few {what}."
    if summary.kind != "mined":
        return found
    universe = summary.settings.universe
    return f"{found} " + (
        f"The universe is {universe}." if universe else "`universe` can keep untradable stocks out."
    )


def _afterwards(summary: Summary) -> str:
    walk, holdout = walk_line(summary), summary.evidence.holdout
    sentences = [walk.text, walk.caveat] if walk else []
    return " ".join(filter(None, [*sentences, *(later_months(holdout, "In the holdout") if holdout else ())]))


def _costs(summary: Summary) -> str | None:
    costs, settings = summary.evidence.costs, summary.settings
    if summary.kind != "mined":
        return None
    if costs is None:
        return "Not counted. Set `cost` or `cost_bps`."
    typical = f"{decimal(1e4 * (costs.flat + (costs.median or 0)), 1).removesuffix('.0')} bp"
    lists = (
        "The anomalies and the confirmed had to beat them."
        if settings.screen_on == "net"
        else "`screen_on = net` would select after them."
    )
    median = " at the median" if costs.median is not None else ""
    return f"{typical} a trade{median}, without price impact or borrowing fees. {lists}"


def _looking_again(summary: Summary) -> str:
    looks, how = summary.settings.looks, summary.confirmation
    sentences = []
    is_covered = all(warning.kind is not LooksWarning for warning in summary.warnings)
    if looks and is_covered and how and how.raised_for_looks is not None:
        sentences.append(
            f"The promises cover all monthly screenings from {looks[0]} to {looks[1]} together, which raised "
            f"the critical value by {percent(how.raised_for_looks, 0)}."
        )
    elif summary.resampled and not looks:
        sentences.append("The promises cover this one screening. `looks` extends them to a schedule.")
    if summary.changes and summary.changes.track_record:
        sentences.append(describe_record(summary.changes.track_record))
    return " ".join(sentences)
