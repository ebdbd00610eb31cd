"""The base of the records that a run stores as JSON."""

from typing import Any

from pydantic import BaseModel, ConfigDict

Json = dict[str, Any]
"""Stored and shown as it is: nothing is computed from it."""


class JsonModel(BaseModel):
    """A figure that does not exist is NaN when it is computed, and None once it has been stored."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def stored(self) -> Json:
        return self.model_dump(exclude_unset=True, by_alias=True)
