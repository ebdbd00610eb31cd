"""One screen of a walk: the members of each rule, from the months of its window alone."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
import polars as pl

from alphasieve.factor_models.sample import Sample, Window
from alphasieve.numerics.arrays import Integers
from alphasieve.selection.lists import Carried, Selection, select
from alphasieve.selection.measures import Regression, measure
from alphasieve.selection.series import ReturnSeries, Scanner
from alphasieve.settings import Settings
from alphasieve.testing.resampling import ResampledCut

RESAMPLED = 200_000
"""The most strategies that a walk resamples for each screen, on average."""
SEARCHED = 32_768
"""Between resamplings, the anomalies are looked for among this many strategies with the largest |t|."""


class Hurdles(NamedTuple):
    """What the last resampling asked of a strategy's |t|."""

    confirmed: float
    anomaly: float
    age: int
    """In screens."""


@dataclass(frozen=True, eq=False)
class Screen:
    tested: int
    members: dict[str, Integers]
    """Rows of the series, for each rule that could be applied. The anomalies are in order of entry."""
    hurdles: Hurdles | None
    """None without resampling."""

    @property
    def exact(self) -> bool:
        return self.hurdles is None or not self.hurdles.age


@dataclass(frozen=True, eq=False)
class Screener:
    series: ReturnSeries
    sample: Sample
    settings: Settings
    scanner: Scanner

    def measure(self, window: Window) -> pl.DataFrame:
        regression = Regression.of(self.sample.regressors(self.settings.model), window, self.settings)
        return measure(self.series, regression, self.scanner)

    def screen(self, window: Window, measured: pl.DataFrame, last: Screen | None) -> Screen:
        """A very large family may take its hurdles from the `last` screen."""
        tested, hurdles = (measured["status"] == "tested").sum(), last.hurdles if last else None
        if last and hurdles and not self.settings.walk_exact and hurdles.age + 1 < ceil(tested / RESAMPLED):
            hurdles = hurdles._replace(age=hurdles.age + 1)
            carried = Carried(hurdles.confirmed, hurdles.anomaly)
            selection = self._select(window, measured, carried, max_anomalies=0)
            searched = self._select(window, _shortlist(selection, last.members["anomaly"]), carried)
            lists = _lists(selection) | {"anomaly": _lists(searched)["anomaly"]}
        else:
            selection = self._select(window, measured)
            lists, hurdles = _lists(selection), None if self.settings.anomaly_t else _hurdles(selection)
        members = lists | _simple_rules(selection, self.series.precedence)
        return Screen(int(tested), members, hurdles)

    def _select(
        self, window: Window, measured: pl.DataFrame, carried: Carried | None = None, **changes: int
    ) -> Selection:
        return select(
            self.series,
            self.sample.regressors(self.settings.model),
            window,
            self.settings.model_copy(update=changes),
            measured=measured,
            scanner=self.scanner,
            months=self.sample.months,
            carried=carried,
            brief=True,
        )


def _shortlist(selection: Selection, earlier: Integers) -> pl.DataFrame:
    """The strategies table, as if only the largest |t| and the `earlier` anomalies had been tested."""
    tested, abs_t = selection.tested, np.abs(selection.of_tested("t"))
    least = np.partition(abs_t, -SEARCHED)[-SEARCHED] if abs_t.size > SEARCHED else 0.0
    rows = tested[(abs_t >= least) | np.isin(tested, earlier)]
    status = pl.repeat("missing", len(selection.measured), eager=True).scatter(rows, "tested")
    return selection.measured.with_columns(status=status)


def _lists(selection: Selection) -> dict[str, Integers]:
    places = {
        "anomaly": selection.anomalies.entries if selection.anomalies else None,
        "confirmed": selection.confirmed.rejected if selection.confirmed else None,
        "discovery": selection.screening.discovery if selection.screening else None,
    }
    return {rule: selection.tested[found] for rule, found in places.items() if found is not None}


def _hurdles(selection: Selection) -> Hurdles | None:
    """None unless both lists were made by resampling."""
    if not (isinstance(selection.confirmed, ResampledCut) and selection.anomalies):
        return None
    critical = selection.anomalies.critical_values
    return Hurdles(float(min(selection.confirmed.threshold or np.inf, critical[0])), float(critical[-1]), 0)


def _simple_rules(selection: Selection, precedence: Integers) -> dict[str, Integers]:
    """What people do without a multiple test. The top 1% is rounded up, and `precedence` settles a tie."""
    tested, abs_t = selection.tested, np.abs(selection.of_tested("t"))
    top = tested
    if count := -(-tested.size // 100):
        near = np.flatnonzero(abs_t >= np.partition(abs_t, -count)[-count])
        top = np.sort(tested[near[np.lexsort((precedence[tested[near]], -abs_t[near]))[:count]]])
    return {"t2": tested[abs_t > 2], "t3": tested[abs_t > 3], "top1": top}
