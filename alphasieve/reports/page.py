"""The report: one page that needs no network, and beside it the figures and tables for a paper."""

from collections.abc import Callable
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes

from alphasieve.reports import (
    canvas,
    contents,
    figures,
    first_screen,
    text,
    track_record,
    verdict,
    walk_figures,
)
from alphasieve.reports.sheets import sheet_views
from alphasieve.reports.tables import Exhibit
from alphasieve.reports.vintages import comparison
from alphasieve.reports.walk import leading_rule, walk_section
from alphasieve.run_folder import layout
from alphasieve.run_folder.stored import StoredRun

MOST_ROWS = 1000
"""Of any table in the page, which keeps it to a megabyte or two."""
PAPER_ROWS = 40


def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader("alphasieve.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        count=text.count,
        decimal=text.decimal,
        level=text.level,
        percent=text.percent,
        printable=text.printable,
    )
    return templates


def _figures(run: StoredRun) -> dict[str, str]:
    curves, evidence = run.curves, run.summary.evidence
    wanted: dict[str, tuple[Any, Callable[..., Axes]]] = {
        "anomalies": (run.summary.anomalies, figures.plot_anomalies),
        "histogram": (curves.get("edges"), figures.plot_histogram),
        "histogram_log": (curves.get("edges"), partial(figures.plot_histogram, log=True)),
        "lfdr": (curves.get("x"), figures.plot_lfdr),
        "tail": (curves.get("rank"), figures.plot_tail),
        "cumulative_returns": (run.has_returns and run.summary.tested, figures.plot_cumulative_returns),
        "groups": (evidence.groups, figures.plot_groups),
        "variables": (evidence.variables, figures.plot_variables),
    }
    if (walk := run.summary.walk) and leading_rule(walk):
        costs = any(rule.cost is not None for rule in walk.rules.values())
        wanted |= {
            "walk": (True, walk_figures.plot_walk),
            "walk_net": (costs, partial(walk_figures.plot_walk, net=True)),
            "walk_years": (True, walk_figures.plot_years),
            "walk_sizes": (True, walk_figures.plot_sizes),
        }
    return {
        name: canvas.render(partial(plot, run), run.path / "figures" / name)
        for name, (available, plot) in wanted.items()
        if available
    }


def write_report(run: StoredRun) -> None:
    summary = run.summary
    tables = {
        "anomalies": contents.anomalies(run),
        "listed": contents.listed(run, MOST_ROWS),
        "nearest_misses": contents.nearest_misses(run),
        "groups": contents.groups(summary),
        "grid": contents.grid(summary),
    }
    if walk := walk_section(run):
        tables["walk"] = walk.rules
    for name, table in (tables | {"listed": contents.listed(run, PAPER_ROWS, evidence=False)}).items():
        if table.rows:
            table.save(run.path / "tables" / name)
    changes = None
    if summary.changes:
        changed = Exhibit.of(contents.CHANGES, run.table(layout.CHANGES).head(MOST_ROWS).to_dicts())
        changes = {"sentences": comparison.describe(summary.changes), "table": changed}
        changes |= {
            "record": track_record.record_exhibit(summary.changes.track_record),
            "note": track_record.NOTE,
        }
    page = (
        environment()
        .get_template("report.html")
        .render(
            summary=summary,
            verdict=verdict,
            first_screen=first_screen,
            verdicts=first_screen.verdicts(run),
            questions=first_screen.questions(run),
            contents=contents,
            figures=_figures(run),
            tables=tables,
            changes=changes,
            walk=walk,
            listed_in_all=len(run.table(layout.LISTED, ["signal"])),
            doubts=verdict.doubts_about_the_data(summary),
            sheets=sheet_views(run),
        )
    )
    (run.path / layout.REPORT).write_text(page, encoding="utf-8", errors="backslashreplace")
