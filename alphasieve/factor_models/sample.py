"""The months of a study, with the factor returns of each."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema import canonical_factor
from alphasieve.data_schema.columns import FACTORS, THREE_FACTOR_SMB
from alphasieve.errors import DataWarning, InputError, SettingsError
from alphasieve.factor_models.settings import MODELS
from alphasieve.numerics.arrays import AnyFloats, Floats
from alphasieve.numerics.least_squares import usable_months

Months = NDArray[np.datetime64]
Model = str | tuple[str, ...]


def model_factors(model: Model) -> tuple[str, ...]:
    return MODELS[model] if isinstance(model, str) else tuple(dict.fromkeys(map(canonical_factor, model)))


def model_name(model: str | Sequence[str]) -> str:
    return model if isinstance(model, str) else ", ".join(model)


@dataclass(frozen=True)
class Window:
    """Consecutive months of a sample, by position: from `start`, and before `stop`."""

    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def of(self, series: NDArray) -> NDArray:
        """These months of an array whose last axis is the sample's months. It is a view."""
        return series[..., self.start : self.stop]


@dataclass(frozen=True, eq=False)
class Sample:
    months: Months
    """Consecutive."""
    factors: dict[str, Floats]
    """Every factor that was given, used or not; NaN in a month without it."""
    holdout_start: int
    """A position in `months`; their number, if nothing is held out."""

    @property
    def window(self) -> Window:
        """The months before the holdout. Only they may affect what is listed."""
        return Window(0, self.holdout_start)

    @property
    def holdout(self) -> Window:
        return Window(self.holdout_start, len(self.months))

    @classmethod
    def aligned(cls, months: Months, factor_months: Months, factors: dict[str, Floats]) -> "Sample":
        _, ours, theirs = np.intersect1d(months, factor_months, return_indices=True)
        columns = {name: np.full(len(months), np.nan) for name in factors}
        for name, values in factors.items():
            columns[name][ours] = values[theirs]
        return cls(months, columns, len(months))

    def holding_out(self, first: str | None) -> "Sample":
        start = len(self.months) if first is None else int((self.months < np.datetime64(first, "M")).sum())
        if first is not None and start in (0, len(self.months)):
            raise SettingsError(
                f"The holdout starts in {first}, but the sample runs from {self.months[0]} to "
                f"{self.months[-1]}. Give --holdout-from a month inside it."
            )
        return replace(self, holdout_start=start)

    def without_holdout(self) -> "Sample":
        factors = {name: self.window.of(values) for name, values in self.factors.items()}
        return replace(self, months=self.window.of(self.months), factors=factors)

    def span(self) -> dict[str, str | int]:
        return {"start": str(self.months[0]), "end": str(self.months[-1]), "months": len(self.months)}

    def has(self, model: Model) -> bool:
        return all(name in self.factors for name in model_factors(model))

    def regressors(self, model: Model, window: Window | None = None) -> Floats:
        """The months of `window`, by default all, × the model's factors."""
        names = model_factors(model)
        # French's five-factor SMB is another series than that of his three-factor model.
        if THREE_FACTOR_SMB in self.factors and not {"rmw", "cma", THREE_FACTOR_SMB} & set(names):
            names = tuple(THREE_FACTOR_SMB if name == "smb" else name for name in names)
        rows = np.array([self.factors[name] for name in names]).reshape(len(names), len(self.months))
        return (rows if window is None else window.of(rows)).T

    def selection_regressors(self, model: Model) -> Floats:
        return self.regressors(model, self.window)

    def in_regression(self, series: AnyFloats, model: Model) -> AnyFloats:
        """A copy of series that is missing in the holdout, and in months without the model's factors."""
        used = usable_months(self.regressors(model)) & (np.arange(len(self.months)) < self.holdout_start)
        return np.where(used, series, np.nan)

    def _other_names(self, model: Model, absent: list[str]) -> str:
        """How to use factors that the files have under names of their own."""
        risky = [name for name in self.factors if name != "rf"]
        unknown = [name for name in risky if name not in FACTORS and name not in model_factors(model)]
        if not unknown:
            return ""
        named = f" Or name the factors to use, as in --model {shlex.quote(','.join(risky[:8]))}."
        if len(absent) > 1 or absent[0] not in FACTORS:
            return f" If they go by other names, map them with --set columns=OURS=YOURS.{named}"
        mapping = shlex.quote(f"columns={absent[0]}={unknown[0]}")
        return f" If {unknown[0]} is {absent[0]}, use --set {mapping}.{named}"

    def check(self, model: Model, min_months: int, source: str, *, whole: bool) -> list[DataWarning]:
        """Refuse a model that these factors cannot estimate. If `whole`, they must span the sample."""
        name, span = model_name(model), f"{self.months[0]} to {self.months[-1]}"
        absent = [factor for factor in model_factors(model) if factor not in self.factors]
        if absent:
            given = (
                f"{source} has only {', '.join(self.factors)}" if self.factors else "no factors were given"
            )
            models = ", ".join(filter(self.has, MODELS))
            advice = self._other_names(model, absent)
            if models != "raw" or not advice:
                advice += f" Or choose --model from {models}."
            raise InputError(
                f"The model ({name}) needs the factor {', '.join(absent)}, but {given}. Add a file with "
                f"--factors.{advice}"
            )
        covered = usable_months(self.regressors(model))
        if not covered.any():
            raise InputError(
                f"{source}: the factors do not cover the sample. No month from {span} has all of the model's "
                f"({name}). Use factor files for those years."
            )
        first, last = self.months[covered][[0, -1]]
        if whole and not (covered[0] and covered[-1]):
            remedy = [
                flag for flag, end in ((f"--start {first}", 0), (f"--end {last}", -1)) if not covered[end]
            ]
            raise InputError(
                f"{source}: the factors do not cover the sample. It runs from {span}, and the model's "
                f"factors ({name}) only from {first} to {last}. Use longer factor files, or add "
                f"{' '.join(remedy)}."
            )
        usable = self.regressors(model, self.window)[self.window.of(covered)]
        if len(usable) < min_months:
            raise InputError(
                f"The sample ({span}) has {len(usable)} months to estimate alphas on, and a strategy needs "
                f"{min_months}. Use a longer sample, or lower --set min_months=N."
            )
        if np.linalg.matrix_rank(np.column_stack([np.ones(len(usable)), usable])) <= usable.shape[1]:
            raise InputError(
                f"{source}: one of the model's factors ({name}) is constant or a combination of the others "
                "in this sample. Leave it out with --model and a list of factors."
            )
        if covered.all():
            return []
        message = (
            f"{(~covered).sum():,} of the {len(covered):,} months lack a factor of the model in {source} "
            f"(the first is {self.months[~covered][0]}). They are left out of every regression."
        )
        return [DataWarning(message)]
