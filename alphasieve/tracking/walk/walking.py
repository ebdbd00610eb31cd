"""A walk from its first screen to its summary. It needs no folder."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from alphasieve.errors import SettingsError
from alphasieve.factor_models.sample import Window
from alphasieve.run_folder.summary import RULES, ScreenMade, WalkSummary
from alphasieve.selection.series import ReturnSeries
from alphasieve.tracking.walk.holding import MOST_COSTED, hold
from alphasieve.tracking.walk.results import judge_rule
from alphasieve.tracking.walk.schedule import Step
from alphasieve.tracking.walk.screens import Screen, Screener

_NOBODY = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Held:
    """A screen, and its rows of the walk's table."""

    screen: Screen
    months: pl.DataFrame


def walk_on(
    steps: Sequence[Step],
    screener: Screener,
    last: Screen | None = None,
    series_in: Callable[[Window], ReturnSeries] | None = None,
    in_turn: Callable[..., Iterable[tuple[Screener, pl.DataFrame]]] = map,
) -> Iterator[Held]:
    """`last` is the screen before these. `series_in` gives the series, where a window sets some aside.

    `in_turn` is a `map`. It may measure the next window while the lists of this one are being made.
    """

    def measure(step: Step) -> tuple[Screener, pl.DataFrame]:
        among = replace(screener, series=series_in(step.screened)) if series_in else screener
        return among, among.measure(step.screened)

    for step, (among, measured) in zip(steps, in_turn(measure, steps), strict=True):
        try:
            last = among.screen(step.screened, measured, last)
        except SettingsError as error:
            month = screener.sample.months[step.held.start]
            raise SettingsError(f"In the walk's screen before {month}: {error}") from None
        # A rule that could not be applied in this window holds nothing.
        every = replace(last, members={rule: last.members.get(rule, _NOBODY) for rule in RULES})
        yield Held(last, hold(every, measured["alpha"].to_numpy(), step, among))


def summarise_walk(
    steps: Sequence[Step], walked: Sequence[Held], screener: Screener
) -> tuple[pl.DataFrame, WalkSummary]:
    """A rule that no screen could apply, such as `confirmed` without draws, is left out."""
    months, labels = screener.sample.months.astype(str), screener.series.labels
    table, screens = pl.concat(one.months for one in walked), [one.screen for one in walked]
    tables = {rule: table.filter(rule=rule) for rule in RULES if any(rule in one.members for one in screens)}
    longest = max(members.size for one in screens for members in one.members.values())
    held = Window(steps[0].held.start, steps[-1].held.stop)
    factors = screener.sample.regressors(screener.settings.model, held)
    summary = WalkSummary(
        start=months[held.start],
        end=months[held.stop - 1],
        rules={
            rule: judge_rule(rows, [one.members.get(rule, _NOBODY) for one in screens], factors)
            for rule, rows in tables.items()
        },
        screens=[
            ScreenMade(
                start=months[step.screened.start],
                held_from=months[step.held.start],
                tested=one.tested,
                listed={rule: members.size for rule, members in one.members.items()},
                anomalies=labels.gather(one.members.get("anomaly", _NOBODY)).to_list(),
                exact=one.exact,
            )
            for step, one in zip(steps, screens, strict=True)
        ],
        costed=MOST_COSTED if screener.series.costs and longest > MOST_COSTED else None,
    )
    return pl.concat(tables.values()), summary
