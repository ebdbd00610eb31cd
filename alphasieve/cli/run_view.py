"""A run, a check, a comparison and a stress test in the terminal."""

import os
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import polars as pl

from alphasieve.cli.console import say, show_table
from alphasieve.execution.resources import readable_size
from alphasieve.reports import contents, first_screen, text, verdict
from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.track_record import describe_record, record_exhibit
from alphasieve.reports.vintages import comparison
from alphasieve.run_folder import Run, layout, stored_run
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import LISTS, Changes, Moves
from alphasieve.settings import Settings

SHOWN = 10
FEW = 20
"""A run of so few strategies shows them all."""


def show_run(result: Run, planted: Sequence[Mapping[str, Any]] = ()) -> None:
    run = stored_run(result)
    summary = run.summary
    if (doubts := verdict.doubts_about_the_data(summary)) and not _streams_meet():
        say(*map(str, doubts), "")
    if summary.settings.title:
        say(summary.settings.title, "")
    say(verdict.headline(summary) + ".", verdict.scope(summary))
    if caution := first_screen.caution(summary):
        say(caution)
    if summary.anomalies:
        say("")
        show_table(first_screen.verdicts(run))
    if questions := first_screen.questions(run):
        say("", *(f"{topic}: {answer}" for topic, answer in questions))
    say("")
    for answer in verdict.answers(summary):
        length = "" if answer.length is None else f" {text.count(answer.length)}. {answer.promise}"
        detail = "" if answer.promise and summary.anomalies else f" {answer.detail}"
        say(f"{answer.title}:{length}{detail}")
    if notes := verdict.reading(summary) + verdict.cautions(summary):
        say("", *notes)
    on_a_list = summary.anomalies or summary.confirmed or summary.discoveries
    if on_a_list and (not summary.anomalies or summary.tested <= FEW):
        show_table(contents.listed(run, FEW, evidence=False), "The best")
    if not on_a_list or summary.tested <= FEW:
        show_table(
            contents.nearest_misses(run, FEW if summary.tested <= FEW else SHOWN // 2), "Nearest misses"
        )
    if planted:
        _show_planted(run, planted)
    if summary.changes:
        say("", f"Since {summary.changes.old}:", *comparison.describe(summary.changes))
    say("", f"Report: {run.path / layout.REPORT}")


def _streams_meet() -> bool:
    """Whether the reader of the result has also seen the warnings."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def _show_planted(run: StoredRun, planted: Sequence[Mapping[str, Any]]) -> None:
    strategies = run.table(layout.STRATEGIES)
    rows = []
    for anomaly in planted:
        row = strategies.row(by_predicate=pl.col("signal") == anomaly["signal"], named=True)
        tested = strategies.row(
            by_predicate=pl.col("signal") == (row["duplicate_of"] or row["signal"]), named=True
        )
        rows.append(row | {name: tested[name] for name in LISTS} | {"planted": anomaly["alpha"]})
    alphas = (Column("planted", "Planted alpha", text.percent), Column("alpha", "Measured", text.percent))
    columns = ("signal", *alphas, "t", *LISTS, Column("duplicate_of", "Tested as its mirror"))
    show_table(Exhibit.of(columns, rows), "What was planted, and what was found")
    say("Signals that share a planted one's variables inherit some of its alpha, and are confirmed too.")


def show_check(found: Mapping[str, Any]) -> None:
    for title, table in contents.reading(found["data"]).items():
        show_table(table, title)
    say("")
    if sample := found["sample"]:
        say(f"Sample: {sample['start']} to {sample['end']}, {sample['months']} months.")
    if "kind" in found:
        size = text.count(found["signals"])
        say(f"Strategies: {size}." if sample else f"Statistics: {size} values of {found['kind']}.")
        return
    seconds = found["sorting_seconds"]
    duration = (
        f"{seconds / 60:.0f} minutes" if seconds >= 90 else text.plural(max(round(seconds), 1), "second")
    )
    say(
        f"Signals: {found['signals']:,}, from {len(found['variables'])} variables.",
        f"Disk: about {readable_size(found['disk_bytes'])}, {readable_size(found['returns_bytes'])} of it "
        "monthly returns.",
        f"Memory: about {readable_size(found['memory_bytes'])}.",
        f"Time to sort and regress: about {duration} on {text.plural(found['threads'], 'core')}, "
        "extrapolated from a trial here.",
    )


def show_diff(changes: Changes, table: pl.DataFrame) -> None:
    say(*comparison.describe(changes))
    if record := changes.track_record:
        show_table(record_exhibit(record), f"Track record. {describe_record(record)}")
    for change in Moves.model_fields:
        rows = table.filter((pl.col("discovery") == change) | (pl.col("confirmed") == change))
        title = change.capitalize() + (
            f" (the first {SHOWN} of {len(rows):,}; --json has all)" if len(rows) > SHOWN else ""
        )
        show_table(Exhibit.of(contents.CHANGES, rows.head(SHOWN).to_dicts()), title)


def show_stress(rows: list[dict[str, Any]], settings: Settings) -> None:
    share = partial(text.percent, places=1)

    def interval(row: Mapping[str, Any], key: str) -> str | None:
        if row[key] is None:
            return None
        return f"{share(row[key])} ({share(row[key + '_low'])} to {share(row[key + '_high'])})"

    def judgement(row: Mapping[str, Any]) -> str:
        if row["fdx_low"] > settings.alpha:
            return "broken"
        return "in doubt" if row["fdx"] > settings.alpha else "held"

    names = contents.PROCEDURES | {"procedure2": "Procedure 2", "anomaly": "Anomalies"}
    shown = [
        row
        | {
            "procedure": names[row["procedure"]],
            "fdx": interval(row, "fdx"),
            "power": interval(row, "power"),
            "promise": judgement(row) if row["worlds"] else "not run",
        }
        for row in layout.as_json(rows)
    ]
    say(
        f"{rows[0]['strategies']:,} of the run's strategies, in {rows[-1]['worlds']:,} simulated worlds a "
        "row, with 95% intervals.",
        f"The promise: a list is more than {text.level(settings.gamma)} false in at most "
        f"{text.level(settings.alpha)} of worlds. For the anomalies: once they span every alpha, one more is "
        f"added in at most that share.",
        "",
    )
    columns = (Column("cell", "Planted"), "procedure", Column("fdx", "Worlds in error"), "power", "promise")
    show_table(Exhibit.of(columns, shown))
