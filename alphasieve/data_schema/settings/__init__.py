"""The settings of the input stage."""

import codecs
from collections.abc import Collection
from typing import Any, Literal

from pydantic import Field, field_validator

from alphasieve.data_schema.columns import ALIASES, FACTORS
from alphasieve.data_schema.findings import CHECKS
from alphasieve.data_schema.settings.panel import PanelSettings, split_mapping, split_names
from alphasieve.data_schema.settings.signals import SignalSettings

Units = Literal["auto", "decimal", "percent"]
Reading = Literal["total", "excess"]
Form = Literal["simple", "log", "gross", "prices", "cumulative", "summed"]

# The settings that apply to some kinds of file only. The panel's apply to stock returns unless they are here.
_APPLY_TO = {
    ("returns",): "cap_units exchanges share_classes nasdaq_volume",
    ("returns", "strategies"): "start end holdout_from return_units returns_from shift_returns",
    ("returns", "strategies", "factors"): "drop_padding",
    ("strategies",): "returns_are",
    ("factors",): "factor_units factors_from market_is shift_factors",
    ("fundamentals",): "zero_fill accounts accounts_known accounts_lag flows flow_quarters min_years_on_file",
    ("statistics",): "parentheses",
}


class DataSettings(SignalSettings, PanelSettings):
    """How files are read, and which stocks, months and variables enter the panel."""

    identifier: str | None = Field(
        default=None,
        description="The column that joins returns to accounts; by default the first known one in both.",
    )
    columns: dict[str, str] = Field(
        default_factory=dict,
        description="Your names for our columns, as in `ret=TotalReturn,me=MarketValue`.",
    )
    return_units: Units = Field(
        default="auto", description="Whether stock or strategy returns are decimals or percent."
    )
    factor_units: Units = Field(default="auto", description="Whether factor returns are decimals or percent.")
    cap_units: Literal["auto", "units", "thousands", "millions", "billions"] = Field(
        default="auto",
        description="Units of the market cap column; auto is thousands for `mthcap`, else millions.",
    )
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = Field(
        default="auto",
        description="Whether 01/02/03 has the day, month or year first, where the column does not show it.",
    )
    date_numbers: Literal["auto", "excel", "excel_1904", "sas", "stata_months", "unix_days"] = Field(
        default="auto",
        description="What a date stored as a bare count, such as 14791, counts (sas: days since 1960).",
    )
    century_start: int | None = Field(
        default=None,
        ge=1800,
        le=2100,
        description="The earliest year that a two-digit year can mean, such as 1950.",
    )
    time_zone: str = Field(
        default="auto",
        description="The market's zone, such as Asia/Tokyo, for dates saved in UTC; UTC keeps their days.",
    )
    decimal: Literal["auto", "point", "comma"] = Field(
        default="auto",
        description="The decimal mark of numbers stored as text, where the file does not show it.",
    )
    encoding: str | None = Field(
        default=None,
        description="The code page of text that is neither UTF-8 nor marked by a byte-order mark.",
    )
    keep_rows: dict[str, tuple[str, ...]] = Field(
        default_factory=dict,
        description="Read only the rows with these values, as in `port=LS` or `port=LS,country=usa|can`.",
    )
    returns_are: Reading | None = Field(
        default=None,
        description="What `screen` is given. Total returns have the factors' `rf` taken off; long-short "
        "returns are excess returns. Left out, it is excess, with a warning if the series look long-only.",
    )
    market_is: Reading | None = Field(
        default=None, description="Whether the market factor still holds `rf`, which is then taken off."
    )
    returns_from: Form = Field(
        default="simple",
        description="What the stock or strategy returns are made from: simple returns, log returns, gross "
        "returns (1.01), prices, or cumulative returns that were compounded (cumulative) or added (summed).",
    )
    factors_from: Form = Field(default="simple", description="As `returns_from`, for the factor files.")
    shift_returns: int = Field(
        default=0, ge=-12, le=12, description="Months to add to the dates of stock or strategy returns."
    )
    shift_factors: int = Field(default=0, ge=-12, le=12, description="Months to add to the factors' dates.")
    missing_values: tuple[float, ...] = Field(
        default=(), description="Your own codes for a missing return or statistic, such as `-66,0`."
    )
    drop_padding: bool = Field(
        default=False,
        description="Take a run of zeros, or of one value, at either end of a series for missing.",
    )
    parentheses: Literal["auto", "negative", "typeset"] = Field(
        default="auto", description="Whether a statistic written (2.1) is −2.1, or 2.1 as journals print it."
    )
    exchanges: dict[str, Literal["nyse", "amex", "nasdaq", "other"]] = Field(
        default_factory=dict, description="Your names for exchanges, as in `Main=nyse,Tech=nasdaq`."
    )
    strict: bool = Field(
        default=False, description="Refuse data that would draw a named warning about their meaning."
    )
    overrule: tuple[str, ...] = Field(
        default=(), description=f"Checks that are wrong about your data, from {', '.join(CHECKS)}."
    )

    def shift_of(self, role: str) -> int:
        """The months to add to the dates of a file that is given as this `role`."""
        if role in ("returns", "strategies"):
            return self.shift_returns
        return self.shift_factors if role == "factors" else 0

    def without_effect(self, roles: Collection[str]) -> list[str]:
        """The settings that were changed, and apply to none of the files with these `roles`."""
        needs: dict[str, tuple[str, ...]] = dict.fromkeys(PanelSettings.model_fields, ("returns",))
        needs |= dict.fromkeys(SignalSettings.model_fields, ("signals",))
        needs |= {name: needed for needed, names in _APPLY_TO.items() for name in names.split()}
        changed = [
            name
            for name in needs
            if getattr(self, name) != type(self).model_fields[name].get_default(call_default_factory=True)
        ]
        return [name for name in changed if not set(needs[name]).intersection(roles)]

    @field_validator("time_zone")
    @classmethod
    def _check_zone(cls, value: str) -> str:
        if value.lower() in ("auto", "utc"):
            return "auto" if value.lower() == "auto" else "UTC"
        import polars as pl

        try:
            pl.Series([0], dtype=pl.Datetime).dt.convert_time_zone(value)
        except pl.exceptions.PolarsError:
            raise ValueError(f"{value!r} is not a time zone; write one such as Asia/Tokyo, or UTC") from None
        return value

    @field_validator("overrule", mode="before")
    @classmethod
    def _known_checks(cls, value: Any) -> Any:
        if not isinstance(names := split_names(value), tuple):
            return value
        if unknown := [name for name in names if name not in CHECKS]:
            raise ValueError(f"there is no check {unknown[0]!r}; choose from {', '.join(CHECKS)}")
        return tuple(sorted(names))

    _split_mappings = field_validator("columns", "exchanges", mode="before")(split_mapping)

    @field_validator("keep_rows", mode="before")
    @classmethod
    def _split_values(cls, value: Any) -> Any:
        if not isinstance(mapping := split_mapping(value), dict):
            return value
        chosen = {}
        for column, given in mapping.items():
            values = given if isinstance(given, list | tuple) else str(given).split("|")
            chosen[column] = tuple(str(value).strip() for value in values)
            if not any(chosen[column]):
                raise ValueError("write each entry as COLUMN=VALUE, such as port=LS")
        return chosen

    @field_validator("missing_values", mode="before")
    @classmethod
    def _split_numbers(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [number for number in value.split(",") if number.strip()]
        return [value] if isinstance(value, int | float) else value

    @field_validator("columns")
    @classmethod
    def _check_mapping(cls, value: dict[str, str]) -> dict[str, str]:
        mapping = {ours.strip().lower(): theirs.strip() for ours, theirs in value.items()}
        for ours, theirs in mapping.items():
            if ours not in (*ALIASES, *FACTORS) or not theirs:
                known = ", ".join([*ALIASES, *FACTORS])
                raise ValueError(
                    f"write each entry as OURS=YOURS, where OURS is one of {known}; got {ours!r}"
                )
        return mapping

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            "a".encode(value)
        except LookupError:
            raise ValueError(f"{value!r} is not a known text encoding; try cp1252 or shift_jis") from None
        return codecs.lookup(value).name
