"""Settings that are formulas: which stocks may be held, in which groups, and at what cost."""

from alphasieve.data_schema.panel.formation import Formation
from alphasieve.numerics.arrays import Floats
from alphasieve.strategies.formulas import FormulaSet, Needs
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.signals.operands import CrossSection

RULES = ("universe", "sort_within", "cost")


def own_grouping(settings: SortSettings) -> str | None:
    """`sector` or `industry`, if that is all of `sort_within`. A column of that name then comes first."""
    name = (settings.sort_within or "").lower()
    return name if name in ("sector", "industry") and name not in map(str.lower, settings.formulas) else None


def grouping_rule(settings: SortSettings, formation: Formation) -> "Rule":
    own = own_grouping(settings)
    text = f"`{own}`" if own and formation.known.has(own) else settings.sort_within
    assert text is not None
    return Rule("sort_within", text, settings)


class Rule:
    """The formula of one `setting`. It may name the study's own formulas."""

    def __init__(self, setting: str, text: str, settings: SortSettings) -> None:
        self.name = f"{setting} (the setting)"  # unlike any formula or column
        self.formulas = FormulaSet(settings.formulas | {self.name: text})
        self.needs: Needs = self.formulas.needs([self.name])
        self._denominators = settings.denominators

    def __call__(self, formation: Formation) -> Floats:
        """A value for each of its stocks."""
        return self.formulas.evaluate(CrossSection(formation), [self.name], 0, self._denominators)[0]
