"""The tables of a run."""

import json
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import polars as pl

from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.text import count, decimal, level, percent, probability, yes
from alphasieve.run_folder import layout
from alphasieve.run_folder.files import best_first
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import LISTS, Summary
from alphasieve.settings import Settings
from alphasieve.strategies.formulas import CLASSICS

NEAREST_MISSES = 25
whole_percent = partial(percent, places=0)

CORE = (
    Column("signal", "Signal"),
    Column("months", "Months", count),
    Column("alpha", "Alpha", percent),
    Column("t", "t", decimal),
    Column("z", "z", decimal),
    Column("lfdr", "lfdr", probability),
)
VERDICTS = (
    Column("anomaly", "Anomaly", yes),
    Column("confirmed", "Confirmed", yes),
    Column("discovery", "Discovery", yes),
)
ANOMALIES = (
    Column("entry", "Entry", count),
    Column("signal", "Signal"),
    Column("alpha", "Alpha", percent),
    Column("t", "t", decimal),
    Column("t_entry", "t at entry", decimal),
    Column("critical_value", "Critical value", decimal),
    Column("explains", "Explains", count),
    Column("model_sharpe", "Model's Sharpe", decimal),
    Column("net_alpha", "Net alpha", percent),
    Column("holdout_t", "Holdout t", decimal),
)
MISSES = (*CORE, Column("min_gamma", "Listed at γ", decimal))
EVIDENCE = (
    Column("explained_by", "Explained by"),
    Column("t_after", "t after", decimal),
    Column("group", "Group", count),
    Column("shrunk_alpha", "Shrunk alpha", percent),
    Column("sharpe", "Sharpe", decimal),
    Column("beats_market", "Beats market", yes),
    Column("fama_macbeth_t", "Fama-MacBeth t", decimal),
    Column("turnover", "Turnover", partial(percent, places=1)),
    Column("break_even_cost", "Break-even cost", percent),
    Column("net_alpha", "Net alpha", percent),
    Column("holdout_mean_return", "Holdout return", percent),
    Column("holdout_t", "Holdout t", decimal),
)
CHANGES = (
    Column("signal", "Signal"),
    Column("confirmed", "Confirmed"),
    Column("discovery", "Discovery"),
    Column("t_old", "t before", decimal),
    Column("t_new", "t after", decimal),
    Column("status_new", "Now"),
    Column("later_mean_return", "Return in new months", percent),
)
PROCEDURES = {
    "fdx": "Procedure 2",
    "confirmed": "Confirmed",
    "rsw": "Romano-Shaikh-Wolf",
    "gr": "Guo-Romano",
    "lr": "Lehmann-Romano",
    "holm": "Holm (FWER)",
    "sc": "Sun-Cai (FDR)",
    "bh": "Benjamini-Hochberg (FDR)",
    "by": "Benjamini-Yekutieli (FDR)",
}
STATUSES = {
    "tested": "One hypothesis of the family.",
    "duplicate": "Its returns equal, or exactly mirror, those of a tested strategy.",
    "no_portfolio": "No month has a return: too few stocks have a value, or too many share one.",
    "too_few_months": "Fewer months than min_months.",
    "collinear_factors": "The factors cannot be told apart in its months.",
    "no_variation": "The factors and a constant explain it exactly.",
    "other_scale": "On another scale than the other series, so measured but not tested.",
    "missing": "The statistic is missing or infinite.",
}

PARTS = ("Largest contributions to the alpha", "Stocks that matter most")
CONTRIBUTIONS = (
    Column("id", "Stock"),
    Column("month", "Month"),
    Column("months", "Months held", count),
    Column("weight", "Weight", partial(percent, places=1)),
    Column("value", "Return", "{:z,.0%}".format),
    Column("share", "Share of alpha", partial(percent, places=1)),
)


def influence(summary: Summary) -> Exhibit:
    columns = (
        Column("signal", "Signal"),
        Column("alpha", "Alpha", percent),
        Column("t", "t", decimal),
        Column("count", "Outliers", count),
        Column("alpha_without", "Alpha without", percent),
        Column("t_without", "t without", decimal),
        Column("largest", "The largest, with its return and share of the alpha"),
    )
    rows = []
    for one in summary.evidence.influence:
        largest = (
            f"{o.stock or ''} {o.month} ({o.value:+,.0%}; {o.share:,.0%})".strip() for o in one.outliers[:3]
        )
        rows.append(one.stored() | {"count": len(one.outliers), "largest": ", ".join(largest)})
    return Exhibit.of(columns, rows)


def anomalies(run: StoredRun) -> Exhibit:
    listed = run.scan(layout.LISTED)
    evidence = listed.select("signal", pl.selectors.by_name("net_alpha", "holdout_t", require_all=False))
    rows = run.anomalies.lazy().join(evidence, on="signal", how="left", maintain_order="left")
    return Exhibit.of(ANOMALIES, rows.collect().to_dicts())


def classics_left_out(summary: Summary) -> Exhibit:
    rows = (
        {"classic": CLASSICS[name].title, "why": why}
        for name, why in summary.evidence.classics_left_out.items()
    )
    return Exhibit.of((Column("classic", "Classic"), Column("why", "Why")), rows)


def listed(run: StoredRun, most: int, *, evidence: bool = True) -> Exhibit:
    """With the evidence, z is left out beside t to save a column."""
    rows = run.table(layout.LISTED).head(most)
    core = [column for column in CORE if not (evidence and column.key == "z" and run.has_returns)]
    made = {
        "anomaly": run.summary.anomaly_search,
        "confirmed": run.summary.confirmation,
        "discovery": run.summary.null,
    }
    verdicts = [column for column in VERDICTS if made[column.key]]
    return Exhibit.of((*core, *verdicts, *(EVIDENCE if evidence else ())), rows.to_dicts())


def nearest_misses(run: StoredRun, most: int = NEAREST_MISSES) -> Exhibit:
    strategies = run.scan(layout.STRATEGIES)
    misses = strategies.filter(
        pl.col("status") == "tested", ~pl.any_horizontal(pl.selectors.by_name(*LISTS, require_all=False))
    )
    return Exhibit.of(MISSES, best_first(misses).head(most).collect().to_dicts())


def groups(summary: Summary) -> Exhibit:
    def shared(variables: Mapping[str, float]) -> str | None:
        return ", ".join(f"{name} ({share:.0%})" for name, share in variables.items()) or None

    columns = (
        Column("group", "Group", count),
        Column("representative", "Representative"),
        Column("alpha", "Alpha", percent),
        Column("t", "t", decimal),
        Column("members", "Members", count),
        Column("discoveries", "Discoveries", count),
        Column("confirmed", "Confirmed", count),
        Column("variables", "Shared variables"),
    )
    rows = (group.stored() | {"variables": shared(group.variables)} for group in summary.evidence.groups)
    return Exhibit.of(columns, rows)


def grid(summary: Summary) -> Exhibit:
    """A row a procedure and null, a column a pair of levels."""
    levels = sorted({(cell.gamma, cell.alpha) for cell in summary.grid})
    keys = {(gamma, alpha): f"gamma={gamma},alpha={alpha}" for gamma, alpha in levels}
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    order = list(dict.fromkeys([*PROCEDURES, *(cell.procedure for cell in summary.grid)]))
    for cell in sorted(summary.grid, key=lambda cell: (cell.null, order.index(cell.procedure))):
        named = {"procedure": PROCEDURES.get(cell.procedure, cell.procedure), "null": cell.null}
        rows.setdefault((cell.procedure, cell.null), named)[keys[cell.gamma, cell.alpha]] = cell.discoveries
    counts = (
        Column(key, f"γ={level(gamma)} α={level(alpha)}", count) for (gamma, alpha), key in keys.items()
    )
    return Exhibit.of((Column("procedure", "Procedure"), Column("null", "Null"), *counts), rows.values())


def statuses(summary: Summary) -> Exhibit:
    columns = (Column("status", "Status"), Column("count", "Signals", count), Column("why", "Meaning"))
    found = summary.statuses
    return Exhibit.of(
        columns,
        (
            {"status": name, "count": found[name], "why": why}
            for name, why in STATUSES.items()
            if name in found
        ),
    )


def reading(data: Mapping[str, Any]) -> dict[str, Exhibit]:
    """What was read, and what was lost on the way to the panel. Empty tables are left out."""

    def files() -> Iterable[dict[str, Any]]:
        for file in data["files"]:
            units = file["units"]
            units = (
                "; ".join(f"{key}: {value}" for key, value in units.items())
                if isinstance(units, dict)
                else units
            )
            yield file | {"units": units or None, "notes": " ".join(file["notes"]) or None}

    what, number = Column("what", "What"), Column("count", "Count", count)
    universe = data.get("universe", [])
    steps = [
        Column(key, key.replace("_", " ").capitalize(), count)
        for key in (universe[0] if universe else ())
        if key != "year"
    ]
    described = (
        Column("role", "Role"),
        Column("name", "File"),
        Column("layout", "Taken for"),
        Column("rows", "Rows", count),
    )
    tables = {
        "Files": Exhibit.of((*described, Column("units", "Units"), Column("notes", "Notes")), files()),
        "Dropped or changed": Exhibit.of((what, number, Column("why", "Why")), data.get("dropped", [])),
        "Suspect values, kept": Exhibit.of(
            (what, number, Column("example", "Example")), data.get("suspect", [])
        ),
        "Filters not applied": Exhibit.of(
            [Column("filter", "Filter")], ({"filter": name} for name in data.get("filters_not_applied", []))
        ),
        "Stocks through each filter": Exhibit.of((Column("year", "Year"), *steps), universe),
        "Coverage of each variable": Exhibit.of(
            (Column("variable", "Variable"), Column("share", "Share of the universe", whole_percent)),
            ({"variable": name, "share": share} for name, share in data.get("coverage", {}).items()),
        ),
    }
    return {title: table for title, table in tables.items() if table.rows}


def inputs(summary: Summary) -> Exhibit:
    columns = (
        Column("role", "Role"),
        Column("name", "Name"),
        Column("bytes", "Bytes", count),
        Column("rows", "Rows", count),
        Column("digest", "Digest (XXH3)"),
    )
    return Exhibit.of(
        columns,
        ({"role": role} | source for role, sources in summary.inputs.items() for source in sources),
    )


def show_setting(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)


def settings(chosen: Settings) -> Exhibit:
    """The settings that differ from their defaults come first."""
    defaults, fields = Settings().model_dump(mode="json"), Settings.model_fields
    rows = [
        {
            "setting": key,
            "value": show_setting(value),
            "default": None if value == defaults[key] else show_setting(defaults[key]),
            "meaning": fields[key].description,
        }
        for key, value in chosen.model_dump(mode="json").items()
    ]
    columns = (
        Column("setting", "Setting"),
        Column("value", "Value"),
        Column("default", "Default"),
        Column("meaning", "Meaning"),
    )
    return Exhibit.of(columns, sorted(rows, key=lambda row: row["default"] is None))
