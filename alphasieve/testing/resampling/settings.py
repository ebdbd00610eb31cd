"""How the months are resampled."""

import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Bootstrap = Literal["adaptive", "wild", "stationary"]
_MONTH = r"([12][0-9]{3})-?(0[1-9]|1[0-2])(-[0-3][0-9]([ T]00:00:00)?)?"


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
        "By default the cube root of the sample length for 'stationary' and otherwise 1, and at least "
        "LAGS + 1 under nw:LAGS standard errors. Naming it stops 'adaptive' from measuring autocorrelation.",
    )
    looks: tuple[str, str] | None = Field(
        None,
        description="The first and the last month, YYYY-MM, at which the sample will end in a schedule of "
        "screenings. The promises of the anomalies and the confirmed list then cover all of them together.",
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

    @field_validator("looks", mode="before")
    @classmethod
    def _two_months(cls, value: Any) -> tuple[str, ...] | None:
        if value is None or value in ("", [], ()):
            return None
        given = (
            value
            if isinstance(value, list | tuple)
            else re.split(r"\s*(?:,|:|\.\.|\bto\b|\s)\s*", str(value).strip())
        )
        found = [re.fullmatch(_MONTH, str(month).strip()) for month in given]
        months = tuple(f"{month[1]}-{month[2]}" for month in found if month)
        if len(given) != 2 or len(months) != 2:
            raise ValueError(
                'give the first and the last month, as in ["2026-01", "2035-12"] or --looks 2026-01,2035-12'
            )
        if months[0] > months[1]:
            raise ValueError("the first month is after the last")
        return months
