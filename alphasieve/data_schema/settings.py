"""The settings of the input stage."""

import codecs
from typing import Any, Literal

from pydantic import Field, field_validator

from alphasieve.data_schema.columns import ALIASES
from alphasieve.data_schema.findings import CHECKS
from alphasieve.data_schema.panel.settings import PanelSettings

Units = Literal["auto", "decimal", "percent"]


class DataSettings(PanelSettings):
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
    date_order: Literal["auto", "dmy", "mdy"] = Field(
        default="auto",
        description="Whether 01/02/2000 has the day or the month first, where the column does not show it.",
    )
    date_numbers: Literal["auto", "excel", "sas", "stata_months", "unix_days"] = Field(
        default="auto",
        description="What a date stored as a bare count, such as 14791, counts (sas: days since 1960).",
    )
    century_start: int | None = Field(
        default=None,
        ge=1800,
        le=2100,
        description="The earliest year that a two-digit year can mean, such as 1950.",
    )
    decimal: Literal["auto", "point", "comma"] = Field(
        default="auto",
        description="The decimal mark of numbers stored as text, where the file does not show it.",
    )
    encoding: str | None = Field(
        default=None,
        description="The code page of text that is neither UTF-8 nor marked by a byte-order mark.",
    )
    strict: bool = Field(
        default=False, description="Refuse data that would draw a named warning about their meaning."
    )
    overrule: tuple[str, ...] = Field(
        default=(), description=f"Checks that are wrong about your data, from {', '.join(CHECKS)}."
    )

    @field_validator("overrule", mode="before")
    @classmethod
    def _known_checks(cls, value: Any) -> Any:
        names = value.split(",") if isinstance(value, str) else value
        if not isinstance(names, list | tuple):
            return value
        names = sorted({str(name).strip().lower() for name in names} - {""})
        if unknown := [name for name in names if name not in CHECKS]:
            raise ValueError(f"there is no check {unknown[0]!r}; choose from {', '.join(CHECKS)}")
        return tuple(names)

    @field_validator("columns", mode="before")
    @classmethod
    def _split_mapping(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        pairs = [pair.partition("=") for pair in value.split(",") if pair.strip()]
        return {ours: theirs for ours, _, theirs in pairs}

    @field_validator("columns")
    @classmethod
    def _check_mapping(cls, value: dict[str, str]) -> dict[str, str]:
        mapping = {ours.strip().lower(): theirs.strip() for ours, theirs in value.items()}
        for ours, theirs in mapping.items():
            if ours not in ALIASES or not theirs:
                raise ValueError(
                    f"write each entry as OURS=YOURS, where OURS is one of {', '.join(ALIASES)}; got {ours!r}"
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
