"""The walk forward in words and tables: its line on the first screen, and its section."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from alphasieve.data_schema.findings import SurvivorshipWarning
from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.text import as_written, count, decimal, percent, plural
from alphasieve.reports.track_record import NOTE, describe_record, record_exhibit
from alphasieve.run_folder import layout
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import Earned, Json, RuleResult, Summary, TrackRow, WalkSummary

TITLES = {
    "anomaly": "Anomalies",
    "confirmed": "Confirmed",
    "discovery": "Discoveries",
    "t2": "|t| above 2",
    "t3": "|t| above 3",
    "top1": "Top 1% by |t|",
}
# Which rule speaks for the walk: the first that has an interval. Confirmed lists have the narrowest of ours.
_SUBJECTS = {
    "confirmed": "Confirmed lists",
    "anomaly": "Lists of anomalies",
    "discovery": "Lists of discoveries",
    "t3": "Lists of |t| above 3",
    "t2": "Lists of |t| above 2",
    "top1": "Lists of the top 1%",
}
_OURS = ("confirmed", "anomaly", "discovery")
_share = partial(percent, places=0)


class WalkLine(NamedTuple):
    text: str
    caution: str | None = None
    """Why the lists may be worth nothing in future."""
    caveat: str | None = None
    """Why the figure may flatter them."""


def leading_rule(walk: WalkSummary) -> str | None:
    return next(
        (name for name in _SUBJECTS if name in walk.rules and walk.rules[name].kept_low is not None), None
    )


def walk_line(summary: Summary) -> WalkLine | None:
    """What the first screen says. None where there is no walk, and none to be had or asked for."""
    if (walk := summary.walk) is None:
        return _without_a_walk(summary)
    when = f"{_how_often(summary.settings.walk_every)} since {_since(walk)}"
    if (name := leading_rule(walk)) is None:
        return WalkLine(f"Screens made {when} listed too little to tell what such lists earn.")
    rule, lead = walk.rules[name], f"{_SUBJECTS[name]} made this way {when}"
    if name not in _OURS:
        lead = f"The three lists were too seldom filled to judge. {_SUBJECTS[name]} made {when}"
    net = "" if rule.net_alpha is None else f", and {percent(rule.net_alpha)} after costs"
    text = (
        f"{lead} kept {_kept(rule)} of their alpha (95% interval {_kept_interval(rule)}): "
        f"{percent(rule.alpha)} a month against {percent(rule.promised)} when listed{net}."
    )
    if rule.empty_months:
        text += f" They were empty in {rule.empty_months} of {rule.months + rule.empty_months} months."
    caveats = (_fading(rule), _hindsight(summary)) if (rule.kept or 0) > 0 else ()
    return WalkLine(text, _caution(walk, name), " ".join(filter(None, caveats)) or None)


def _fading(rule: RuleResult) -> str | None:
    earlier, later = rule.halves
    if later.kept_high is None or earlier.kept is None or later.kept_high >= earlier.kept:
        return None
    return f"In the later half, from {later.start}, they kept {_kept(later)} ({_kept_interval(later)})."


def _kept(earned: Earned) -> str:
    return _share(earned.kept) if (earned.kept or 0) > 0 else "none"


def _without_a_walk(summary: Summary) -> WalkLine | None:
    if summary.no_walk is None:
        return None
    if start := summary.no_walk.could_start:
        return WalkLine(
            "The promises are about these months, not later ones. To see what lists made this way went on to "
            f"earn, screen this run again with --walk-from {start}."
        )
    if summary.settings.walk_from:
        holdout = " before the holdout" if summary.settings.holdout_from else ""
        needed = summary.no_walk.months_needed
        return WalkLine(
            f"No walk forward was made: that takes {needed} months{holdout}, and there are fewer."
        )
    return None


def _caution(walk: WalkSummary, name: str) -> str | None:
    rule, anomalies = walk.rules[name], walk.rules.get("anomaly")
    if (rule.kept_low or 0) <= 0:
        found = "lost money" if (rule.kept_high or 0) < 0 else "may have kept nothing of their alpha"
        return (
            f"In the walk forward, such lists {found}. The promises are about the months screened: do not "
            "count on these alphas in future."
        )
    if rule.net_low is not None and rule.net_low <= 0:
        return (
            "In the walk forward, such lists may have earned nothing after costs: the 95% interval is "
            f"{_net_interval(rule)} a month."
        )
    if anomalies and anomalies.kept_low is not None and anomalies.kept_low <= 0:
        return (
            "In the walk forward, the anomalies alone may have kept nothing of their alpha: the 95% interval "
            f"is {_kept_interval(anomalies)}."
        )
    return None


def _hindsight(summary: Summary) -> str | None:
    if summary.kind == "returns":
        return (
            "If these series were picked with hindsight, as published factors and surviving funds were, that "
            "flatters the walk: its early screens choose among later winners."
        )
    if summary.families.keys() & {"given", "formula"}:
        return (
            "Signals that were picked with hindsight, as published ones were, flatter the walk: its early "
            "screens choose among later winners."
        )
    return None


def _how_often(months: int) -> str:
    if months % 12:
        return "each month" if months == 1 else f"every {months} months"
    return "each year" if months == 12 else f"every {months // 12} years"


def _since(walk: WalkSummary) -> str:
    return walk.start.removesuffix("-01")


def _kept_interval(earned: Earned) -> str | None:
    return None if earned.kept_low is None else f"{_share(earned.kept_low)} to {_share(earned.kept_high)}"


def _net_interval(earned: Earned) -> str | None:
    return None if earned.net_low is None else f"{percent(earned.net_low)} to {percent(earned.net_high)}"


def expected_facts(row: Json) -> list[tuple[str, str]]:
    """For an anomaly's sheet, in the direction of its alpha. `row` is its row of the listed strategies."""
    if row.get("expected_alpha") is None:
        return []
    sign = -1 if row["alpha"] < 0 else 1
    low, high = sorted(sign * row[f"expected_alpha_{end}"] for end in ("low", "high"))
    expected = sign * row["expected_alpha"]
    facts = [("Alpha to expect, by the walk", f"{percent(expected)} ({percent(low)} to {percent(high)})")]
    if row.get("cost") is not None:
        facts.append(("To expect after costs", percent(expected - row["cost"])))
    return facts


@dataclass(frozen=True)
class WalkSection:
    line: str
    method: str
    limits: list[str]
    rules: Exhibit
    halves: Exhibit
    staying: Exhibit
    screens: Exhibit
    record: Exhibit
    record_words: str
    record_note: str = NOTE


def walk_section(run: StoredRun) -> WalkSection | None:
    summary, settings = run.summary, run.settings
    if (walk := summary.walk) is None or (line := walk_line(summary)) is None:
        return None
    read = f"the {settings.walk_window} months before it" if settings.walk_window else "the months before it"
    method = (
        f"{plural(len(walk.screens), 'screen')}, {_how_often(settings.walk_every)} from {walk.start}. Each "
        f"saw only {read}, and its lists were held until the next, up to {walk.end}. Members have equal "
        "weights, are traded in the direction of their alpha, and are hedged with that screen's loadings. "
        "The rules by |t| are what people do without a multiple test. Figures are monthly."
    )
    record = [TrackRow.model_validate(row) for row in run.table(layout.WALK_RECORD).to_dicts()]
    return WalkSection(
        line.text,
        method,
        _limits(summary, walk),
        rules_table(walk),
        _halves(walk),
        _staying(walk, settings.walk_every),
        _screens(walk),
        record_exhibit(record),
        describe_record(record) if record else "",
    )


def _limits(summary: Summary, walk: WalkSummary) -> list[str]:
    notes = list(filter(None, [_hindsight(summary)]))
    if summary.settings.model != "raw":
        notes.append(
            "A lucky alpha goes with loadings that are too low, so the hedge leaves in some of the factors' "
            "premia. “Kept, refitted” takes out what the factors explain in the months held."
        )
    if any(warning.kind is SurvivorshipWarning for warning in summary.warnings):
        notes.append(
            "These stocks look like survivors. If so, every screen chose among firms known to last, which "
            "nobody could have done, and alphas that come from survival fade towards the sample's end."
        )
    if walk.dropped_variables:
        notes.append(
            f"min_coverage left out {plural(walk.dropped_variables, 'variable')} on the whole sample, which "
            "no screen could bring back. Each screen judged the coverage of the others for itself."
        )
    if any(rule.cost is not None for rule in walk.rules.values()):
        notes.append(
            "Each member pays for its own trades. Switching between lists and the hedge are not charged, nor "
            "are members' trades netted."
        )
        if walk.costed:
            notes.append(
                f"A list of over {walk.costed:,} pays the mean cost of a seeded sample of that many."
            )
    else:
        notes.append("No trading costs are charged.")
    if carried := sum(not screen.exact for screen in walk.screens):
        notes.append(
            f"To save time, {carried} of the screens took the hurdles of the confirmed list and the "
            "anomalies from the last resampling before them. walk_exact resamples at every screen."
        )
    return notes


def rules_table(walk: WalkSummary) -> Exhibit:
    columns = (
        "rule",
        Column("members", "Members", partial(decimal, places=1)),
        Column("promised", "Alpha when listed", percent),
        Column("alpha", "Alpha afterwards", percent),
        Column("kept", "Kept", _share),
        Column("interval", "95% interval", as_written),
        Column("kept_refitted", "Kept, refitted", _share),
        Column("return", "Plain return", percent),
        Column("information_ratio", "Information ratio", decimal),
        "cost",
        Column("net_alpha", "Net alpha", percent),
        Column("net_interval", "Its interval", as_written),
        Column("empty_months", "Months empty", count),
    )
    rows = (
        rule.stored()
        | {"rule": TITLES[name], "interval": _kept_interval(rule), "net_interval": _net_interval(rule)}
        for name, rule in walk.rules.items()
    )
    return Exhibit.of(columns, rows)


def _halves(walk: WalkSummary) -> Exhibit:
    columns: list[Column | str] = ["rule"]
    rows: dict[str, dict[str, Any]] = {name: {"rule": TITLES[name]} for name in walk.rules}
    for place, half in enumerate(next(iter(walk.rules.values())).halves):
        columns += [
            Column(f"alpha{place}", f"Alpha from {half.start}", percent),
            Column(f"net{place}", "Net", percent),
            Column(f"kept{place}", "Kept", _share),
            Column(f"interval{place}", "95% interval", as_written),
        ]
        for name, rule in walk.rules.items():
            part = rule.halves[place]
            found = {"alpha": part.alpha, "net": part.net_alpha, "kept": part.kept}
            rows[name] |= {f"{k}{place}": v for k, v in (found | {"interval": _kept_interval(part)}).items()}
    return Exhibit.of(columns, (row for name, row in rows.items() if walk.rules[name].months))


def _staying(walk: WalkSummary, every: int) -> Exhibit:
    """At the screens nearest to 1, 2, 5 and 10 years on."""
    later = sorted({max(round(12 * years / every), 1) for years in (1, 2, 5, 10)})

    def heading(months: int) -> str:
        return plural(months, "month") if months % 12 else plural(months // 12, "year")

    rows = (
        {"rule": TITLES[name]} | {str(k): rule.stayed[k - 1] for k in later if k <= len(rule.stayed)}
        for name, rule in walk.rules.items()
        if any(share is not None for share in rule.stayed)
    )
    return Exhibit.of(("rule", *(Column(str(k), heading(k * every), _share) for k in later)), rows)


def _screens(walk: WalkSummary) -> Exhibit:
    sizes = (Column(name, TITLES[name], count) for name in walk.rules)
    columns = (
        Column.usual("held_from"),
        Column("tested", "Tested", count),
        *sizes,
        Column("names", "The anomalies"),
    )
    rows = (one.stored() | one.listed | {"names": ", ".join(one.anomalies) or None} for one in walk.screens)
    return Exhibit.of(columns, rows)
