"""Trying again after a failure that may pass."""

import time
from collections.abc import Callable
from typing import TypeVar

from alphasieve.errors import ResourceError
from alphasieve.execution.progress import Progress
from alphasieve.sources.fetching.settings import ServiceSettings

KEPT = "The last good files are kept."
_LONGEST_PAUSE = 60.0
_LONGEST_WAIT = 660.0

_Result = TypeVar("_Result")


class ServiceError(ResourceError):
    """A data service is out of reach, refuses us, or sends something other than the data."""


class PassingError(Exception):
    """A failure that is worth another try."""

    def __init__(self, cause: str, *, wait: float = 0.0, advanced: bool = False) -> None:
        super().__init__(cause)
        self.wait = wait
        """Seconds that the server asked for."""
        self.advanced = advanced
        """Whether the next try can start further on. Such a failure does not use up a retry."""


def with_retries(attempt: Callable[[], _Result], settings: ServiceSettings, progress: Progress) -> _Result:
    """The pause doubles after each failure in a row."""
    failures = 0
    while True:
        try:
            return attempt()
        except PassingError as error:
            failures = 1 if error.advanced else failures + 1
            if failures > settings.retries or error.wait > _LONGEST_WAIT:
                tries = f" (tried {failures} times)" if failures > 1 else ""
                when = f"in {error.wait / 60:.0f} minutes" if error.wait > 90 else "later"
                raise ServiceError(
                    f"{error}{tries}. {KEPT} Run the command again {when}: it goes on from where it stopped."
                ) from None
            pause = max(error.wait, min(settings.pause * 2 ** (failures - 1), _LONGEST_PAUSE))
            progress.say(f"{error}. Trying again in {pause:.0f} s.")
            time.sleep(pause)
