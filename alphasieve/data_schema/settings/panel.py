"""Which stocks, months and variables enter the panel."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

HOLDING_MONTHS = {"annual": 12, "quarterly": 3, "monthly": 1}
RECORD_LIFE = 18
"""Months after its period's end until which a record of accounts can be used, unless its lag needs more."""


def split_names(value: Any) -> Any:
    """A list of names, or one text with commas, as a tuple in lower case without repeats."""
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return value
    return tuple(dict.fromkeys(name.strip().lower() for name in names if name.strip()))


def parse_month(value: Any) -> str:
    found = re.fullmatch(r"([12][0-9]{3})-?(0[1-9]|1[0-2])(-[0-3][0-9])?", str(value).strip())
    if not found:
        raise ValueError(f"{value!r} is not a month; write it as YYYY-MM, such as 1972-07")
    return f"{found[1]}-{found[2]}"


def split_mapping(value: Any) -> Any:
    """One text of `key=value` pairs with commas, as a dictionary."""
    if not isinstance(value, str):
        return value
    pairs = [pair.partition("=") for pair in value.split(",") if pair.strip()]
    return {key.strip(): given.strip() for key, _, given in pairs}


Names = Annotated[tuple[str, ...], BeforeValidator(split_names)]
NamesOrAll = Annotated[tuple[str, ...] | None, BeforeValidator(split_names)]


class PanelSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    variables: NamesOrAll = Field(
        default=None,
        description="The grid's variables, market ones and formulas included; by default every numeric one.",
    )
    exclude_variables: Names = Field(default=(), description="Variables to leave out.")
    zero_fill: Names = Field(
        default=(),
        description="Accounting items whose blanks count as zero in a year for which the firm has accounts.",
    )
    min_coverage: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Leave out variables known for a smaller share of the universe than this.",
    )

    rebalance: Literal["annual", "quarterly", "monthly"] = Field(
        default="annual", description="How often portfolios are formed."
    )
    formation_month: int = Field(
        default=6, ge=1, le=12, description="A month at whose end portfolios are formed; 6 is June."
    )

    accounts: Literal["annual", "quarterly"] = Field(
        default="annual", description="Whether a record of accounts covers a year or a quarter."
    )
    accounts_known: Literal["lag", "filed"] = Field(
        default="lag",
        description="When a record is known: `accounts_lag` after its period and never before its filing, or "
        "in the month of its filing.",
    )
    accounts_lag: int = Field(
        default=6,
        ge=0,
        le=RECORD_LIFE,
        description="Months from the end of a period until its accounts are known. At 6, annual June "
        "portfolios use the accounts of the calendar year before.",
    )
    earnings_items: Names = Field(
        default=(),
        description="Items of the earnings release, such as ibq, which are known from the month of `rdq` and "
        "so before the rest of their record.",
    )
    balances: Names = Field(
        default=(), description="Quarterly items that stand as they are: balances, and twelve months' sums."
    )
    flows: Names = Field(
        default=(), description="Quarterly items that are three months' amounts, beside Compustat's own."
    )
    year_to_date: Names = Field(
        default=(), description="Quarterly items that run from the start of the fiscal year."
    )
    year_in_q4: Names = Field(
        default=(), description="Quarterly items that cover three months, but the year in the fourth quarter."
    )
    flow_quarters: int = Field(
        default=4, ge=1, le=4, description="How many consecutive quarters a quarterly flow is summed over."
    )

    start: str | None = Field(default=None, description="First month of the sample, YYYY-MM.")
    end: str | None = Field(default=None, description="Last month of the sample, YYYY-MM.")
    holdout_from: str | None = Field(
        default=None,
        description="First month, YYYY-MM, that is kept out of the screen to judge it afterwards.",
    )

    us_common_only: bool = Field(
        default=True,
        description="Keep only US common stock on NYSE, AMEX or Nasdaq, where the file has the codes.",
    )
    min_price: float = Field(
        default=3.0, ge=0, allow_inf_nan=False, description="Lowest price at formation; 0 for no filter."
    )
    min_size_percentile: float = Field(
        default=20.0,
        ge=0,
        lt=100,
        description="Lowest cap at formation, as a percentile of NYSE common stocks; 0 for no filter.",
    )
    exclude_financials: bool = Field(
        default=False, description="Leave out firms with SIC codes 6000 to 6999."
    )
    min_years_on_file: int = Field(
        default=0,
        ge=0,
        description="Years of accounts that a firm needs by the formation date; 2 guards against backfill.",
    )
    universe: str | None = Field(
        default=None,
        description="A formula that a stock must meet at formation, such as `rank(dollar_volume) > 0.5`.",
    )
    delisting_fill: Literal["shumway", "exchange", "none"] = Field(
        default="shumway",
        description="A missing return of a delisting for cause (codes 500, 520-584): -30% (shumway); "
        "-35%, or -55% on Nasdaq (exchange); or left missing (none).",
    )
    currency: str = Field(
        default="USD", description="Keep accounts in this currency, where the file says; `any` keeps all."
    )

    @field_validator("variables")
    @classmethod
    def _need_a_variable(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if value == ():
            raise ValueError("name at least one, as in at,ni,me")
        return value

    @field_validator("universe")
    @classmethod
    def _blank_is_none(cls, value: str | None) -> str | None:
        return (value or "").strip() or None

    @field_validator("start", "end", "holdout_from", mode="before")
    @classmethod
    def _check_month(cls, value: Any) -> str | None:
        return None if value is None else parse_month(value)

    @model_validator(mode="after")
    def _check_sample(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end})")
        if self.holdout_from and self.start and self.holdout_from <= self.start:
            raise ValueError(f"holdout_from ({self.holdout_from}) must be after start ({self.start})")
        if self.holdout_from and self.end and self.holdout_from > self.end:
            raise ValueError(f"holdout_from ({self.holdout_from}) is after end ({self.end})")
        return self
