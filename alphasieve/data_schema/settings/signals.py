"""What signals are made of: which given ones are used and when they count, and two of CRSP's conventions."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from alphasieve.data_schema.settings.panel import Names, NamesOrAll, split_mapping


class SignalSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    signal_names: NamesOrAll = Field(
        default=None, description="The given signals to use; by default every numeric one."
    )
    exclude_signals: Names = Field(default=(), description="Given signals to leave out.")
    signal_lag: int = Field(
        default=0, ge=0, le=120, description="Months after its date's month end that a given signal is known."
    )
    signal_life: int | None = Field(
        default=None,
        ge=1,
        le=120,
        description="Most months that a given signal's value stands; by default that signal's usual spacing.",
    )
    signal_lives: dict[str, Annotated[int, Field(ge=1, le=120)]] = Field(
        default_factory=dict, description="`signal_life` for single signals, as in `sue=3,accruals=12`."
    )
    shift_signals: int | None = Field(
        default=None,
        ge=-12,
        le=12,
        description="Months to add to the dates of given signals; by default `shift_returns`, where that is "
        "positive and the files are dated alike.",
    )
    share_classes: Literal["company", "class"] = Field(
        default="company",
        description="Whose cap `me` is in signals, where the returns have `permco`. Weights use the class's.",
    )
    nasdaq_volume: Literal["reported", "corrected"] | None = Field(
        default=None,
        description="Whether Nasdaq's volume before 2004, which counts dealers' trades twice, is scaled "
        "down. Left out, it is as reported, with a note.",
    )

    @field_validator("signal_lives", mode="before")
    @classmethod
    def _split_lives(cls, value: Any) -> Any:
        value = split_mapping(value)
        return {str(k).strip().lower(): v for k, v in value.items()} if isinstance(value, dict) else value

    @field_validator("signal_names")
    @classmethod
    def _need_a_signal(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if value == ():
            raise ValueError("name at least one, as in momentum,value")
        return value
