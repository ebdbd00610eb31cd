"""What `fetch` can be told. Every address is a setting, with an environment variable behind it."""

import os
import re
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from alphasieve.sources.arguments import split_names

REGIONS = {
    "us": ("F-F_Research_Data_5_Factors_2x3", "F-F_Momentum_Factor"),
    "developed": ("Developed_5_Factors", "Developed_Mom_Factor"),
    "developed_ex_us": ("Developed_ex_US_5_Factors", "Developed_ex_US_Mom_Factor"),
    "europe": ("Europe_5_Factors", "Europe_Mom_Factor"),
    "japan": ("Japan_5_Factors", "Japan_Mom_Factor"),
    "asia_pacific_ex_japan": ("Asia_Pacific_ex_Japan_5_Factors", "Asia_Pacific_ex_Japan_MOM_Factor"),
    "north_america": ("North_America_5_Factors", "North_America_Mom_Factor"),
    "emerging": ("Emerging_5_Factors", "Emerging_MOM_Factor"),
}
THREE_FACTORS = {
    region: "F-F_Research_Data_Factors" if region == "us" else five.replace("_5_", "_3_")
    for region, (five, _) in REGIONS.items()
    if region != "emerging"
}
"""Their SMB differs from the five factors', which also averages over sorts on profit and investment."""
ADDRESSES = {
    "french": "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp",
    "q": "https://global-q.org/uploads/1/2/2/6/122679606",
    "sec": "https://www.sec.gov",
    "wrds": "wrds-pgdata.wharton.upenn.edu:9737/wrds",
}
SEC_API_ADDRESS = "https://data.sec.gov"


class ServiceSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)
    service: ClassVar[str]
    environment: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    address: str
    timeout: float = Field(60, gt=0, allow_inf_nan=False)
    retries: int = Field(5, ge=0, le=100)
    pause: float = Field(2, ge=0, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _from_environment(cls, given: dict[str, Any]) -> dict[str, Any]:
        variables = {"address": (f"ALPHASIEVE_{cls.service.upper()}_ADDRESS",), **cls.environment}
        found = {
            key: os.environ[n] for key, names in variables.items() for n in names[::-1] if os.environ.get(n)
        }
        return {"address": ADDRESSES[cls.service]} | found | given

    @field_validator("address", "api_address", check_fields=False)
    @classmethod
    def _check_address(cls, value: str) -> str:
        if "@" in value or "?" in value or "=" in value:
            raise ValueError("an address is recorded with the data, so it may hold no user name or password")
        is_web = cls.service != "wrds"
        try:
            parts = urlsplit(value if is_web else f"//{value.removeprefix('postgresql://')}")
            is_sound = (
                parts.hostname and parts.port != 0 and (parts.scheme in ("http", "https") or not is_web)
            )
        except ValueError:
            is_sound = False
        if not is_sound or not value.isprintable() or " " in value:
            raise ValueError(f"write it as {'https://HOST/FOLDER' if is_web else 'HOST:PORT/DATABASE'}")
        return value.removeprefix("postgresql://").rstrip("/")


class FrenchSettings(ServiceSettings):
    service = "french"

    region: str = "us"
    datasets: tuple[str, ...] = ()

    @field_validator("region")
    @classmethod
    def _check_region(cls, value: str) -> str:
        if (name := re.sub(r"[- ]", "_", value.lower())) not in REGIONS:
            raise ValueError(f"choose from {', '.join(REGIONS)}")
        return name

    @field_validator("datasets", mode="before")
    @classmethod
    def _check_datasets(cls, value: Any) -> Any:
        names = [str(name).removesuffix(".zip").removesuffix("_CSV") for name in split_names(value)]
        if not all(re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", name) for name in names):
            raise ValueError("name each as the library's files do, such as F-F_ST_Reversal_Factor")
        return names


class QSettings(ServiceSettings):
    service = "q"

    year: int | None = Field(None, ge=2018, le=2200)


class SecSettings(ServiceSettings):
    service = "sec"
    environment: ClassVar = {
        "contact": ("ALPHASIEVE_SEC_CONTACT",),
        "api_address": ("ALPHASIEVE_SEC_API_ADDRESS",),
    }

    contact: str = Field("", repr=False)
    api_address: str | None = None
    tickers: tuple[str, ...] | None = Field(None, min_length=1)
    submissions: bool = True

    _split = field_validator("tickers", mode="before")(split_names)

    @model_validator(mode="after")
    def _check_contact(self) -> Self:
        if not re.fullmatch(r"[ -~]*[!-~]@[!-~]+\.[!-~][ -~]*", self.contact.strip()):
            raise ValueError(
                "The SEC asks who is downloading. Give your name and e-mail address, without accents, as "
                '--contact "NAME YOU@DOMAIN" or in ALPHASIEVE_SEC_CONTACT'
            )
        return self

    @property
    def api(self) -> str:
        """Whoever points us at a mirror does not mean half the requests to go to the SEC."""
        return self.api_address or (SEC_API_ADDRESS if self.address == ADDRESSES["sec"] else self.address)


class WrdsSettings(ServiceSettings):
    service = "wrds"
    environment: ClassVar = {"user": ("WRDS_USER", "WRDS_USERNAME", "PGUSER")}

    # A login waits for its owner to approve it on a phone, and each new one may ask again.
    timeout: float = Field(120, gt=0, allow_inf_nan=False)
    retries: int = Field(0, ge=0, le=100)
    user: str = ""
    sslmode: Literal["require", "verify-ca", "verify-full", "prefer", "disable"] = "require"
    crsp: Literal["ciz", "legacy"] = "ciz"
    first_year: int = Field(1925, ge=1900, le=2200)
    last_year: int = Field(2200, ge=1900, le=2200)
    items: tuple[str, ...] | None = Field(None, min_length=1)
    quarterly: bool = True
    links: bool = True

    _split = field_validator("items", mode="before")(split_names)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.user:
            raise ValueError("Give your WRDS user name as --user NAME, or in WRDS_USER")
        if self.first_year > self.last_year:
            raise ValueError("--first-year is after --last-year")
        return self
