"""The `universe` setting: a formula that says which stocks may be held."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Formation
from alphasieve.strategies.formulas import FormulaSet
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.signals.operands import CrossSection

UNIVERSE = "the universe"
"""Its name in messages. With a space in it, it is unlike any column or setting."""


def universe_rule(
    text: str, settings: SortSettings
) -> tuple[FormulaSet, Callable[[Formation], NDArray[np.bool_]]]:
    """The study's formulas together with `text`, which may name them, and which stocks meet it."""
    formulas = FormulaSet(settings.formulas | {UNIVERSE: text})

    def holds(formation: Formation) -> NDArray[np.bool_]:
        values = formulas.evaluate(CrossSection(formation), [UNIVERSE], 0, settings.denominators)[0]
        return np.abs(values) > 0  # false where it is missing

    return formulas, holds
