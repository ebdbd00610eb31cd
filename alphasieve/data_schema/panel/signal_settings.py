"""Which of the user's own signals are used, and from when and for how long each value stands."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

from alphasieve.data_schema.panel.settings import split_names


class SignalSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    signal_names: tuple[str, ...] | None = Field(
        default=None, description="The given signals to use; by default every numeric one."
    )
    exclude_signals: tuple[str, ...] = Field(default=(), description="Given signals to leave out.")
    signal_lag: int = Field(
        default=0, ge=0, le=120, description="Months after its date's month end that a given signal is known."
    )
    signal_life: int | None = Field(
        default=None,
        ge=1,
        le=120,
        description="Most months that a row of given signals stands; by default the file's usual spacing.",
    )

    @field_validator("signal_names", "exclude_signals", mode="before")
    @classmethod
    def _split_signals(cls, value: Any) -> Any:
        return split_names(value)

    @field_validator("signal_names")
    @classmethod
    def _need_a_signal(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if value == ():
            raise ValueError("name at least one, as in momentum,value")
        return value
