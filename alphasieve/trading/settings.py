"""What trading costs, and whether the lists allow for it."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator


class TradingSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    cost: str | None = Field(
        None,
        description="A formula for the cost of a purchase or a sale, as a decimal of the amount, such as "
        "`spread / 2`.",
    )
    cost_bps: float = Field(
        0.0, ge=0, le=10_000, description="A cost in basis points that is the same for all, added to `cost`."
    )
    screen_on: Literal["gross", "net"] = Field(
        "gross",
        description="With net, an anomaly or a confirmed strategy must have an alpha beyond its cost.",
    )

    @property
    def has_costs(self) -> bool:
        return bool(self.cost or self.cost_bps)

    @field_validator("cost", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        is_plain = isinstance(value, str | int | float) and not isinstance(value, bool)
        return str(value).strip() or None if is_plain else value

    @model_validator(mode="after")
    def _net_needs_costs(self) -> Self:
        if self.screen_on == "net" and not self.has_costs:
            raise ValueError('screen_on = "net" needs a cost. Set cost or cost_bps')
        return self
