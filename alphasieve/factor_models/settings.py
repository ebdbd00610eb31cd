"""Which regression measures an alpha."""

import re
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

MODELS: dict[str, tuple[str, ...]] = {
    "raw": (),
    "capm": ("mkt",),
    "ff3": ("mkt", "smb", "hml"),
    "carhart": ("mkt", "smb", "hml", "mom"),
    "ff5": ("mkt", "smb", "hml", "rmw", "cma"),
    "ff6": ("mkt", "smb", "hml", "rmw", "cma", "mom"),
    "q4": ("q_mkt", "q_me", "q_ia", "q_roe"),
    "q5": ("q_mkt", "q_me", "q_ia", "q_roe", "q_eg"),
}


class ModelSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    model: str | tuple[str, ...] = Field(
        "ff6", description=f"One of {', '.join(MODELS)}, or a list of factor names."
    )
    se: str = Field("hc1", description="Standard errors: hc1, ols, hc3, or nw:LAGS for Newey-West.")
    min_months: int = Field(60, ge=1, description="Fewest monthly returns with which a strategy is tested.")

    @field_validator("model", mode="before")
    @classmethod
    def _name_or_factors(cls, model: Any) -> Any:
        if not isinstance(model, str):
            return model
        if model.strip().lower() in MODELS:
            return model.strip().lower()
        factors = tuple(name.strip() for name in model.split(",") if name.strip())
        if not factors:
            raise ValueError(f"give one of {', '.join(MODELS)}, or factor names")
        return factors

    @field_validator("se")
    @classmethod
    def _known_error(cls, se: str) -> str:
        se = se.strip().lower()
        if not re.fullmatch(r"hc1|ols|hc3|nw:[0-9]{1,3}", se):
            raise ValueError("use hc1, ols, hc3, or nw:LAGS such as nw:6")
        return se
