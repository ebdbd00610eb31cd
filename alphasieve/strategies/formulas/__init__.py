"""The formula language. Text is parsed (`parser`), turned into instructions (`program`) and run on arrays."""

from alphasieve.strategies.formulas.compustat.classics import (
    CLASSIC_ITEMS,
    CLASSICS,
    Classic,
    ClassicChoice,
    available_classics,
)
from alphasieve.strategies.formulas.compustat.words import in_words, item_name
from alphasieve.strategies.formulas.formula_set import FormulaSet, Needs
from alphasieve.strategies.formulas.operations import GROUPS
from alphasieve.strategies.formulas.program import FormationData
from alphasieve.strategies.formulas.tree import FormulaError
from alphasieve.strategies.formulas.vocabulary import Vocabulary

__all__ = [
    "CLASSICS",
    "CLASSIC_ITEMS",
    "GROUPS",
    "Classic",
    "ClassicChoice",
    "FormationData",
    "FormulaError",
    "FormulaSet",
    "Needs",
    "Vocabulary",
    "available_classics",
    "in_words",
    "item_name",
]
