"""The tables of a run."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import polars as pl

from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.text import as_written, count, decimal, level, percent
from alphasieve.run_folder import layout
from alphasieve.run_folder.files import best_first
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import LISTS, Summary
from alphasieve.settings import Settings
from alphasieve.strategies.formulas import CLASSICS

NEAREST_MISSES = 25
_WIDEST_NULL = 1.25

CORE = ("signal", "months", "alpha", "t", "z", "lfdr")
_EXPECTED = ("expected_alpha", Column("expected_interval", "95% interval", as_written))
_ENTRY = (
    "entry",
    "signal",
    "alpha",
    *_EXPECTED,
    "t",
    "t_entry",
    "critical_value",
    "explains",
    "model_sharpe",
)
_OF_RETURNS = ("explained_by", "t_after", "group", "expected_alpha", "shrunk_alpha", "sharpe", "beats_market")
_OF_HOLDINGS = ("fama_macbeth_t", "turnover", "break_even_cost", "cost", "net_as_traded")
EVIDENCE = (*_OF_RETURNS, *_OF_HOLDINGS, "holdout_mean_return", "holdout_t")
_MOVES = (Column("confirmed", "Confirmed"), Column("discovery", "Discovery"))
CHANGES = ("signal", *_MOVES, "t_old", "t_new", Column("status_new", "Now"), "later_mean_return")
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
    "factor": "It is itself one of the factors, so measured but not tested.",
    "low_coverage": "One of its variables is below min_coverage in the months before the holdout.",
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
        *("signal", "alpha", "t"),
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
    more = ("net_as_traded", "holdout_t")
    evidence = run.scan(layout.LISTED).select("signal", pl.selectors.by_name(*more, require_all=False))
    rows = run.anomalies.lazy().join(evidence, on="signal", how="left", maintain_order="left")
    return Exhibit.of((*_ENTRY, *more), map(_with_interval, rows.collect().to_dicts()))


def _with_interval(row: dict[str, Any]) -> dict[str, Any]:
    low, high = row.get("expected_alpha_low"), row.get("expected_alpha_high")
    return row | {"expected_interval": None if low is None else f"{percent(low)} to {percent(high)}"}


def null_is_trusted(summary: Summary) -> bool:
    """`shrunk_alpha` rests on the null, which may take real effects for luck, or luck for effects."""
    null = summary.null
    if null is None or any(warning.topic == "fit" for warning in summary.warnings):
        return False
    if null.kind == "theoretical":
        return not summary.variables  # luck among mined signals is often wider than N(0, 1)
    return (null.sd or 0) <= _WIDEST_NULL and abs(null.mean or 0) <= _WIDEST_NULL - 1


def classics_left_out(summary: Summary) -> Exhibit:
    left_out = summary.evidence.classics_left_out.items()
    return Exhibit.of(
        ("classic", "why"), ({"classic": CLASSICS[name].title, "why": why} for name, why in left_out)
    )


def listed(run: StoredRun, most: int, *, evidence: bool = True) -> Exhibit:
    """With the evidence, z is left out beside t to save a column."""
    rows, summary = run.table(layout.LISTED).head(most), run.summary
    core = [key for key in CORE if not (evidence and key == "z" and run.has_returns)]
    made = compress(LISTS, (summary.anomaly_search, summary.confirmation, summary.null))
    more = [key for key in EVIDENCE if evidence and (key != "shrunk_alpha" or null_is_trusted(summary))]
    return Exhibit.of((*core, *made, *more), rows.to_dicts())


def nearest_misses(run: StoredRun, most: int = NEAREST_MISSES) -> Exhibit:
    on_a_list = pl.any_horizontal(pl.selectors.by_name(*LISTS, require_all=False))
    misses = run.scan(layout.STRATEGIES).filter(~on_a_list, status="tested")
    return Exhibit.of((*CORE, "min_gamma"), best_first(misses).head(most).collect().to_dicts())


def groups(summary: Summary) -> Exhibit:
    def shared(variables: Mapping[str, float]) -> str | None:
        return ", ".join(f"{name} ({share:.0%})" for name, share in variables.items()) or None

    counts = ("members", "discoveries", Column("confirmed", "Confirmed", count))
    columns = ("group", "representative", "alpha", "t", *counts, Column("variables", "Shared variables"))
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
    return Exhibit.of(("procedure", "null", *counts), rows.values())


def statuses(summary: Summary) -> Exhibit:
    found = summary.statuses
    rows = (
        {"status": name, "count": found[name], "why": why} for name, why in STATUSES.items() if name in found
    )
    return Exhibit.of(("status", Column("count", "Signals", count), Column("why", "Meaning")), rows)


def reading(data: Mapping[str, Any]) -> dict[str, Exhibit]:
    """What was read, and what was lost on the way to the panel. Empty tables are left out."""

    def described(file: dict[str, Any]) -> dict[str, Any]:
        units = file["units"]
        if isinstance(units, dict):
            units = "; ".join(f"{key}: {value}" for key, value in units.items())
        return file | {"units": units or None, "notes": " ".join(file["notes"]) or None}

    of_files = ("role", Column("name", "File"), Column("layout", "Taken for"), "rows", "units", "notes")
    universe, filters = data.get("universe", []), data.get("filters_not_applied", [])
    steps = [replace(Column.usual(key), format=count) for row in universe[:1] for key in row if key != "year"]
    coverage = ({"variable": name, "share": share} for name, share in data.get("coverage", {}).items())
    share = Column("share", "Share of the universe", partial(percent, places=0))
    tables = {
        "Files": Exhibit.of(of_files, map(described, data["files"])),
        "Dropped or changed": Exhibit.of(("what", "count", "why"), data.get("dropped", [])),
        "Suspect values, kept": Exhibit.of(("what", "count", "example"), data.get("suspect", [])),
        "Filters not applied": Exhibit.of(["filter"], ({"filter": name} for name in filters)),
        "Stocks through each filter": Exhibit.of(("year", *steps), universe),
        "Coverage of each variable": Exhibit.of(("variable", share), coverage),
    }
    return {title: table for title, table in tables.items() if table.rows}


def inputs(summary: Summary) -> Exhibit:
    rows = ({"role": role} | source for role, sources in summary.inputs.items() for source in sources)
    return Exhibit.of(("role", "name", "bytes", "rows", Column("digest", "Digest (XXH3)")), rows)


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
    changed_first = sorted(rows, key=lambda row: row["default"] is None)
    return Exhibit.of(("setting", "value", "default", "meaning"), changed_first)
