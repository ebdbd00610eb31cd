"""How signals are built and sorted."""

from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator

from alphasieve.data_schema.settings.panel import split_names

FamilyName = Literal["level", "growth", "ratio", "difference", "change"]
USUAL_FAMILIES: tuple[FamilyName, ...] = ("level", "growth", "ratio", "difference")
CHOICE_OF_SIGNALS = frozenset({"families", "formulas", "classics"})
"""The settings that say which signals there are, and have no effect on the returns of any one."""


class SortSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    families: tuple[FamilyName, ...] = Field(
        USUAL_FAMILIES,
        description="The grid's families, of level, growth, ratio, difference and change; [] for no grid.",
    )
    formulas: dict[str, str] = Field(
        default_factory=dict, description="Signals of your own by name, such as `(sale - cogs) / at`."
    )
    classics: bool = Field(False, description="Add the classic anomalies that the data allow, as formulas.")
    denominators: Literal["nonzero", "positive"] = Field(
        "nonzero", description="Which denominators, and which bases of a growth rate, give a value."
    )
    quantiles: int = Field(10, ge=2, le=1000, description="Each leg is one in this many of the stocks.")
    min_leg: int = Field(10, ge=1, description="Fewest stocks that a quantile must hold to form a portfolio.")
    breakpoints: Literal["all", "nyse"] = Field("all", description="The stocks that set the two cuts.")
    weighting: Literal["value", "equal", "capped"] = Field(
        "value",
        description="Weights in a leg: last month's cap; equal; or the cap up to the 80th NYSE percentile.",
    )
    sort_within: str | None = Field(
        None, description="A formula for groups, such as `sector`. Each group has its own two cuts."
    )
    winsorise: float = Field(
        0.0,
        ge=0,
        le=0.1,
        description="The share of each month's stock returns, in each tail, that is pulled in to the next "
        "most extreme. Jensen, Kelly and Pedersen use 0.001.",
    )

    @field_validator("families", mode="before")
    @classmethod
    def _split_families(cls, value: Any) -> Any:
        return split_names(value)

    @field_validator("sort_within")
    @classmethod
    def _blank_is_none(cls, value: str | None) -> str | None:
        return (value or "").strip() or None

    @field_validator("families")
    @classmethod
    def _in_grid_order(cls, value: tuple[FamilyName, ...]) -> tuple[FamilyName, ...]:
        return tuple(family for family in get_args(FamilyName) if family in value)
