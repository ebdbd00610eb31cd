"""How many threads to use when the user does not say."""

import os


def available_cores() -> int:
    """The cores that this process may use, which a batch scheduler can set below the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
