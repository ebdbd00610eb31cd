"""Checking the arguments of `fetch` and `prepare`."""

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
