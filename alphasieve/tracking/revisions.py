"""What changed in the data between two runs, in sentences."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from alphasieve.data_schema.panel.calendar import Calendar
from alphasieve.reports.text import percent, plural, some
from alphasieve.run_folder import panel_files
from alphasieve.run_folder.stored import StoredRun

BATCH = 8192
ROUNDING = 1e-7
"""A return that moved by less than this was only stored differently."""


def data_changes(old: StoredRun, new: StoredRun, both: pl.DataFrame) -> list[str]:
    """`both` has a row a strategy of either run, with its `row_old` and `row_new`."""
    sentences = list(_inputs(old, new))
    if old.has_returns and new.has_returns:
        sentences += _months_and_factors(old, new)
    if old.grid is not None and new.grid is not None:
        return [*sentences, *_panel(old, new)]
    for absent, verb in (("row_old", "added"), ("row_new", "removed")):
        if names := both.filter(pl.col(absent).is_null())["signal"].sort().to_list():
            sentences.append(
                f"{plural(len(names), 'strategy was', 'strategies were')} {verb}: {some(names)}."
            )
    if old.has_returns and new.has_returns:
        sentences += _series(old, new, both.drop_nulls(["row_old", "row_new"]).sort("row_new"))
    return sentences


def _inputs(old: StoredRun, new: StoredRun) -> Iterator[str]:
    before, after = old.summary.inputs, new.summary.inputs
    for role in dict.fromkeys([*before, *after]):
        then, now = ([source["digest"] for source in run.get(role, [])] for run in (before, after))
        if sorted(then) != sorted(now):
            was, has = (
                ", ".join(source["name"] for source in run.get(role, [])) or "none" for run in (before, after)
            )
            yield f"The {role} input differs ({was if was == has else f'{was}, now {has}'})."


def _months_and_factors(old: StoredRun, new: StoredRun) -> Iterator[str]:
    before, after = old.sample, new.sample
    if not np.array_equal(before.months, after.months):
        yield (
            f"The sample was {before.months[0]} to {before.months[-1]}, and is {after.months[0]} to "
            f"{after.months[-1]}."
        )
    _, then, now = np.intersect1d(before.months, after.months, return_indices=True)
    shared = [name for name in after.factors if name in before.factors]
    moves = {
        name: np.nan_to_num(np.abs(after.factors[name][now] - before.factors[name][then])) for name in shared
    }
    if revised := [name for name in shared if (moves[name] > ROUNDING).any()]:
        largest = max(moves[name].max() for name in revised)
        yield f"Past factor returns were revised, by up to {percent(largest)} in a month: {some(revised)}."


def _panel(old: StoredRun, new: StoredRun) -> Iterator[str]:
    assert old.grid is not None and new.grid is not None
    for what, part in (("Variables", "variables"), ("Signals", "named")):
        had, has = (set(getattr(grid, part)) for grid in (old.grid, new.grid))
        for names, verb in ((has - had, "added"), (had - has, "removed")):
            if names:
                yield f"{what} {verb}: {some(sorted(names))}."
    calendar = Calendar.of(new.settings)
    if Calendar.of(old.settings) != calendar:
        yield "Portfolios are formed on another calendar, so the stocks and their values are not compared."
        return
    before, after = (panel_files.read_digests(run.file) for run in (old, new))
    months = [month for month in after if month in before]
    if moved := [month for month in months if before[month].market != after[month].market]:
        formed = calendar.describe(moved)
        yield f"The stocks, or their returns or caps, differ for the portfolios formed in {formed}."
    for verb, parts in (("Restated", ("values", "lagged")), ("Signals revised", ("named",))):
        changes = [
            (month, name)
            for month in set(months) - set(moved)
            for then, now in ((getattr(before[month], part), getattr(after[month], part)) for part in parts)
            for name in then.keys() & now.keys()
            if then[name] != now[name]
        ]
        if changes:
            formations, changed = (sorted(set(part)) for part in zip(*changes, strict=True))
            yield f"{verb}: {some(changed)}, as used in {calendar.describe(formations)}."


def _series(old: StoredRun, new: StoredRun, common: pl.DataFrame) -> Iterator[str]:
    _, then, now = np.intersect1d(old.sample.months, new.sample.months, return_indices=True)
    revised: list[str] = []
    for batch in common.iter_slices(BATCH):
        before = old.series(batch["row_old"].to_numpy())[:, then]
        after = new.series(batch["row_new"].to_numpy())[:, now]
        moved = (~np.isclose(before, after, rtol=0, atol=ROUNDING, equal_nan=True)).sum(axis=1)
        revised += batch["signal"].filter(moved > 0).to_list()
    if revised:
        yield (
            f"Past returns were revised for {len(revised):,} of the {len(common):,} strategies in both: "
            f"{some(sorted(revised))}."
        )
