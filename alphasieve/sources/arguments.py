"""Checking the arguments of `fetch` and `prepare`."""

import os
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from alphasieve.errors import SettingsError

_Model = TypeVar("_Model", bound=BaseModel)


def checked(model: type[_Model], arguments: Mapping[str, Any]) -> _Model:
    """Arguments that are None take their defaults. A message never quotes a value, which may be secret."""
    try:
        return model.model_validate({key: value for key, value in arguments.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
        where = f"{problem['loc'][0]}: " if problem["loc"] else ""
        raise SettingsError(f"{where}{reason[0].lower() if where else reason[0]}{reason[1:]}.") from None


def split_names(value: Any) -> Any:
    """The distinct names of a list, or of one text with commas. Anything else is left for the model."""
    if isinstance(value, os.PathLike):
        return (os.fspath(value),)
    parts = [value] if isinstance(value, str) else value
    if not isinstance(parts, list | tuple | set) or not all(isinstance(part, str) for part in parts):
        return value
    parts = sorted(parts) if isinstance(parts, set) else parts
    return tuple(dict.fromkeys(name.strip() for part in parts for name in part.split(",") if name.strip()))
