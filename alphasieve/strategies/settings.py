"""How signals are built and sorted."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class SortSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    denominators: Literal["nonzero", "positive"] = Field(
        "nonzero", description="Which denominators, and which bases of a growth rate, give a value."
    )
    quantiles: int = Field(10, ge=2, le=1000, description="Each leg is one in this many of the stocks.")
    min_leg: int = Field(10, ge=1, description="Fewest stocks that a quantile must hold to form a portfolio.")
    breakpoints: Literal["all", "nyse"] = Field("all", description="The stocks that set the two cuts.")
    weighting: Literal["value", "equal"] = Field(
        "value", description="Weights within a leg: last month's cap, or equal."
    )
