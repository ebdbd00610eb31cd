"""What `prepare` can be told."""

from datetime import date
from typing import Any, Literal

from pydantic import Field, field_validator

from alphasieve.data_schema.settings import DataSettings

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

    @field_validator("keep", mode="before")
    @classmethod
    def _split_entries(cls, value: Any) -> Any:
        entries = [value] if isinstance(value, str) else value
        if not isinstance(entries, list | tuple | set) or not all(isinstance(e, str) for e in entries):
            return value
        return sorted({part.strip() for entry in entries for part in entry.split(",") if part.strip()})

    @property
    def download_day(self) -> int | None:
        """Counted from 1970."""
        return (self.prices_as_of - date(1970, 1, 1)).days if self.prices_as_of else None
