"""What an experiment is, and how its repetitions become a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from alphasieve.numerics.arrays import Mask
from alphasieve.testing.ranking import Cut

COLUMNS = ["scenario", "procedure", "measure", "value", "se", "paper"]
FDX, FDR, POWER = RATES = ("FDX", "FDR", "power (%)")
# Half of the last digit that the paper prints.
ROUNDING = {FDX: 0.0005, FDR: 0.0005, POWER: 0.05}
STANDARD_ERRORS = 3

# A number for each (procedure, measure). NaN means that it is undefined in this repetition.
Outcome = dict[tuple[str, str], float]
Published = Sequence[Sequence[float | None]]


@dataclass(frozen=True)
class Scenario:
    """``paper_reps`` is 0 if the paper's figures are shown but cannot be expected to match."""

    label: str
    repeat: Callable[[np.random.Generator], Outcome]
    paper: Outcome = field(default_factory=dict)
    paper_reps: int = 0
    most_reps: int | None = None


@dataclass(frozen=True)
class Experiment:
    """``draw`` gets an empty figure, each scenario's repetitions (a row each) and a seeded generator."""

    title: str
    description: str
    scenarios: Sequence[Scenario]
    default_reps: int
    draw: Callable[[Figure, Mapping[str, pd.DataFrame], np.random.Generator], None] | None = None
    caption: str = ""

    def reps_of(self, scenario: Scenario, reps: int | None, full: bool) -> int:
        wanted = reps or (full and scenario.paper_reps) or self.default_reps
        return min(wanted, scenario.most_reps or wanted)


@dataclass(frozen=True)
class Result:
    """``table`` has COLUMNS, ``reps`` and ``differs``: whether a cell misses the paper beyond chance."""

    title: str
    description: str
    table: pd.DataFrame
    draw: Callable[[Figure], None] | None
    caption: str


def score(lists: Mapping[str, Cut | Mask], real: Mask, gamma: float) -> Outcome:
    """For each list: whether its false discovery proportion exceeded γ, that proportion, and its power."""
    outcome = {}
    for procedure, listed in lists.items():
        rejected = listed.rejected if isinstance(listed, Cut) else listed
        proportion = (~real)[rejected].mean() if rejected.any() else 0.0
        outcome[procedure, FDX] = float(proportion > gamma)
        outcome[procedure, FDR] = float(proportion)
        if real.any():
            outcome[procedure, POWER] = float(100 * rejected[real].mean())
    return outcome


def published(procedures: Sequence[str], rows: Published) -> Outcome:
    """A block of one of the paper's tables: its rows are FDX, FDR and power, its columns the procedures."""
    return {
        (procedure, measure): value
        for measure, row in zip(RATES, rows, strict=False)
        for procedure, value in zip(procedures, row, strict=True)
        if value is not None
    }


def tabulate(scenario: Scenario, repetitions: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (procedure, measure), column in repetitions.items():  # type: ignore[has-type,misc]
        values, paper = column.dropna(), scenario.paper.get((procedure, measure), np.nan)
        differs = scenario.paper_reps > 0 and _differs(values, paper, measure, scenario.paper_reps)
        rows.append(
            (scenario.label, procedure, measure, values.mean(), values.sem(), paper, len(column), differs)
        )
    return pd.DataFrame(rows, columns=[*COLUMNS, "reps", "differs"])


def _differs(values: pd.Series, paper: float, measure: str, paper_reps: int) -> bool:
    """The paper's figure is a simulation too, so its error counts along with ours."""
    if len(values) < 2:
        return False
    variance = values.var()
    if measure == FDX or (measure == FDR and variance == 0):
        # A rare event may not have happened in our repetitions at all.
        pooled = (values.sum() + paper * paper_reps) / (len(values) + paper_reps)
        variance = max(variance, pooled * (1 - pooled))
    error = np.sqrt(variance * (1 / len(values) + 1 / paper_reps))
    return bool(abs(values.mean() - paper) > STANDARD_ERRORS * error + ROUNDING.get(measure, 0))
