"""What `prepare` can be told."""

from datetime import date
from typing import Literal

from pydantic import Field, field_validator

from alphasieve.data_schema.settings import DataSettings
from alphasieve.sources.arguments import split_names

READING = (
    "columns",
    "date_order",
    "date_numbers",
    "century_start",
    "time_zone",
    "decimal",
    "encoding",
    "factor_units",
)
"""The settings of a study that say how files are read, and so apply here too."""


class PrepareSettings(DataSettings):
    close_is: Literal["traded", "splits", "total"] | None = None
    prices_as_of: date | None = None
    mend: bool = True
    keep: tuple[str, ...] = ()
    all_tickers: bool = False
    extra_tags: float | None = Field(None, gt=0, le=1)
    jobs: int | None = Field(None, ge=1)

    _split = field_validator("keep", mode="before")(split_names)

    @property
    def download_day(self) -> int | None:
        """Counted from 1970."""
        return (self.prices_as_of - date(1970, 1, 1)).days if self.prices_as_of else None
