"""The settings of the screen."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

FEWEST_VALUES = 100
"""With fewer statistics, no null can be fitted."""

Estimator = Literal["spline", "locfdr", "mixture", "kernel"]
NullKind = Literal["empirical", "theoretical"]


class ScreenSettings(BaseModel):
    """How statistics become a list of discoveries."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    gamma: float = Field(0.1, gt=0, lt=1, description="Largest tolerated share of false discoveries.")
    alpha: float = Field(0.05, gt=0, lt=1, description="Largest probability of exceeding that share.")
    null: NullKind = Field(
        "empirical", description="The null distribution: fitted to the centre of the z-values, or N(0, 1)."
    )
    lfdr: Estimator = Field("spline", description="The estimator of the local false discovery rate.")
    symmetric: bool | None = Field(
        None,
        description="Fit the local fdr symmetrically about zero, so that signs do not matter. "
        "Unset: yes for mined signals, no for your own statistics or returns.",
    )
    central_matching: bool = Field(
        False, description="Fit the empirical null by central matching, not likelihood (lfdr = locfdr only)."
    )
    cautious: bool = Field(False, description="Set the share of true nulls to 1 instead of estimating it.")
    randomised: bool = Field(
        False, description="List one more hypothesis at random, so that the exceedance is exactly alpha."
    )
    draws: int = Field(1000, ge=0, description="Resampling draws for the confirmed list; 0 skips it.")
    seed: int = Field(0, ge=0, description="Seed of every random draw.")

    @model_validator(mode="after")
    def _central_matching_needs_locfdr(self) -> Self:
        if self.central_matching and self.lfdr != "locfdr":
            raise ValueError(f"central_matching needs lfdr = 'locfdr', not {self.lfdr!r}")
        return self
