"""How the months are resampled."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Bootstrap = Literal["wild", "stationary"]


class ResamplingSettings(BaseModel):
    """The bootstrap behind the confirmed list. γ, α, the draws and the seed belong to the screen."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    bootstrap: Bootstrap = Field(
        "wild",
        description="How months are resampled, jointly for all series: 'wild' flips their signs, "
        "'stationary' draws runs of consecutive months with replacement.",
    )
    block_months: int | None = Field(
        None,
        ge=1,
        description="Consecutive months that are resampled together (for 'stationary', on average). "
        "By default 1 for 'wild' and the cube root of the sample length for 'stationary', "
        "and at least LAGS + 1 under nw:LAGS standard errors.",
    )
