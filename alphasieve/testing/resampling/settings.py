"""How the months are resampled."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Bootstrap = Literal["adaptive", "wild", "stationary"]


class ResamplingSettings(BaseModel):
    """For the confirmed list and the anomalies. γ, α, the draws and the seed belong to the screen."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    bootstrap: Bootstrap = Field(
        "adaptive",
        description="How months are resampled, jointly for all series: 'wild' flips their signs, 'adaptive' "
        "also allows for skewness and autocorrelation, and 'stationary' draws runs of consecutive months "
        "with replacement.",
    )
    block_months: int | None = Field(
        None,
        ge=1,
        description="Consecutive months that are resampled together (for 'stationary', on average). "
        "By default chosen from the residuals for 'adaptive', 1 for 'wild' and the cube root of the sample "
        "length for 'stationary', and at least LAGS + 1 under nw:LAGS standard errors.",
    )
    max_anomalies: int = Field(
        30,
        ge=0,
        le=1000,
        description="Most anomalies to list, and never more than a tenth of the months; 0 skips the search.",
    )
    anomaly_t: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="A fixed |t| that an anomaly must beat, such as 3, in place of the resampled critical "
        "value. The list then carries no promise.",
    )
