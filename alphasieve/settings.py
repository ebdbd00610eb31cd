"""Every setting of a study in one flat, validated object. A study file and flags both fill it."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.settings.panel import parse_month
from alphasieve.errors import SettingsError
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.strategies.settings import SortSettings
from alphasieve.testing.resampling.settings import ResamplingSettings
from alphasieve.testing.settings import ScreenSettings
from alphasieve.trading.settings import TradingSettings

STUDY_PATHS = ("returns", "fundamentals", "signals", "links", "delistings", "factors", "out", "previous")
"""The keys of a study file that name files, relative to it."""


class OutputSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    title: str = Field("", description="A line of your own above the result.")
    keep_returns: bool = Field(
        True,
        description="Store every monthly series. Without them a run is small, but confirmation sorts again "
        "and a later vintage has nothing to reuse.",
    )
    max_signals: int = Field(10_000_000, ge=1, description="A larger grid is refused.")
    max_traced: int = Field(
        1000,
        ge=0,
        description="How many listed strategies, best first, get turnover, leg sizes and a Fama-MacBeth t.",
    )
    group_correlation: float = Field(
        0.5, gt=0, le=1, description="Absolute correlation with a group's representative that a member needs."
    )
    max_groups: int = Field(200, ge=1, description="Listed strategies that fit none of these stay ungrouped.")


class WalkSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    walk_from: str | None = Field(
        None,
        description="Screen anew before this month and at intervals after it, and hold each list until the "
        "next: YYYY-MM, 'auto' to start where the sample allows, or 'none'.",
    )
    walk_every: int = Field(12, ge=1, description="Months between the screens of a walk.")
    walk_window: int | None = Field(
        None, ge=1, description="Each screen of a walk reads only so many months back; by default, all."
    )
    walk_exact: bool = Field(
        False,
        description="Resample at every screen of a walk, even above 200,000 strategies, where most screens "
        "otherwise take their hurdles from an earlier one.",
    )

    @field_validator("walk_from", mode="before")
    @classmethod
    def _month_or_word(cls, value: Any) -> str | None:
        word = str(value).strip().lower()
        return None if word in ("none", "") else word if word == "auto" else parse_month(value)


class Settings(
    OutputSettings,
    WalkSettings,
    TradingSettings,
    ResamplingSettings,
    ScreenSettings,
    ModelSettings,
    SortSettings,
    DataSettings,
):
    """All stages' settings, side by side."""

    def part(self, stage: type[BaseModel]) -> dict[str, Any]:
        """One stage's settings, as a summary stores them."""
        return self.model_dump(mode="json", include=set(stage.model_fields))


def make_settings(values: Mapping[str, Any], origin: str = "") -> Settings:
    """Validate settings. `origin` names the file that they came from."""
    try:
        return Settings.model_validate(dict(values))
    except ValidationError as error:
        raise SettingsError((f"{origin}: " if origin else "") + _explain(error.errors()[0])) from None


def _explain(problem: Mapping[str, Any]) -> str:
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not problem["loc"]:
        return f"{reason}."
    key = str(problem["loc"][0])
    if problem["type"] != "extra_forbidden":
        return f"The setting {key} cannot be {problem['input']!r}: {reason[0].lower()}{reason[1:]}."
    if isinstance(problem["input"], dict):
        return f"There is no section [{key}]. Settings stand at the top level, one `key = value` a line."
    return unknown_setting(key)


def unknown_setting(key: str) -> str:
    near = difflib.get_close_matches(key.lower(), [*Settings.model_fields, *STUDY_PATHS], n=1)
    hint = f"Did you mean {near[0]}?" if near else "`alphasieve settings` lists them."
    return f"There is no setting {key!r}. {hint}"


def parse_assignment(text: str) -> tuple[str, Any]:
    """``KEY=VALUE``. The value is TOML if it is a list, a table or quoted; otherwise the setting reads it."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise SettingsError(f"--set {text!r} is not of the form KEY=VALUE, as in --set min_price=5.")
    key = key.replace("-", "_")
    if not value.startswith(("[", "{", '"', "'")):
        return key, value
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f'--set {text!r}: {error}. Write a list as ["a", "b"].') from None


def _refuse_settings_among_formulas(formulas: Any, path: Path) -> None:
    """In TOML a section runs to the next one, so a setting added at the file's end would become a formula."""
    if (
        strays := [name for name in formulas if name in (*Settings.model_fields, *STUDY_PATHS)]
        if isinstance(formulas, dict)
        else []
    ):
        raise SettingsError(
            f"{path}: {strays[0]} is a setting, but stands under [formulas]. Move it above that line, or "
            "give the formula another name."
        )


def read_study(path: str | Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """A study file's paths, made relative to the file's folder, and its settings."""
    path = Path(path).expanduser()
    try:
        raw = path.read_bytes()
        values = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}. Check the study file's path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(
            f"{path} is not a study file in TOML, saved as UTF-8: {error}. Data files go after --returns, "
            "--fundamentals and --factors; in a study file, write Windows paths in 'single quotes'."
        ) from None

    def beside(key: str, name: Any) -> Path:
        if not isinstance(name, str):
            raise SettingsError(f'{path}: {key} must be a path in quotes, as in {key} = "data/{key}.csv".')
        return path.parent / Path(name).expanduser()

    paths: dict[str, Any] = {key: values.pop(key) for key in STUDY_PATHS if key in values}
    for key, given in paths.items():
        if key == "signals" and isinstance(given, dict):
            paths[key] = {signal: beside(key, name) for signal, name in given.items()}
        elif key in ("factors", "signals") and isinstance(given, list):
            paths[key] = [beside(key, name) for name in given]
        else:
            paths[key] = beside(key, given)
    _refuse_settings_among_formulas(values.get("formulas"), path)
    make_settings(values, str(path))
    return paths, values
