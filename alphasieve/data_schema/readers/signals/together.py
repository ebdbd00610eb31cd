"""The files of signals of one study: opening them, aligning them with the returns, and making them one."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from alphasieve.data_schema.matrix import Matrix
from alphasieve.data_schema.panel.ledger import NONE
from alphasieve.data_schema.readers.signals.files import SignalFile
from alphasieve.data_schema.readers.streaming import require_names
from alphasieve.data_schema.reading_log import listing
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Integers

_CELLS_AT_ONCE = 1 << 22


def check_choice(files: Sequence[SignalFile]) -> list[SignalFile]:
    """Refuse settings that name no signal, and names that two files share. Returns the files in use."""
    settings, names = files[0].table.settings, listing(file.table.name for file in files)
    known = {name for file in files for name in file.choice.known}
    for setting in ("signal_names", "exclude_signals", "signal_lives"):
        require_names(setting, getattr(settings, setting) or (), known, f"a signal of {names}")
    owners: dict[str, SignalFile] = {}
    for file in files:
        for name in file.names:
            if (owner := owners.setdefault(name.lower(), file)) is not file:
                raise InputError(
                    f"{owner.table.name} and {file.table.name} both have a signal {name!r}. If they hold "
                    "different stocks or years, put them in one file. Otherwise rename one."
                )
    if not owners:
        table = files[0].table
        raise InputError(
            f"{table.name} has no column of signals. Its columns are {table.headers}. One that is named like "
            "a key or a future return is used only if signal_names lists it."
        )
    return [file for file in files if file.names]


def load_together(
    files: Sequence[SignalFile],
    latest: Sequence[Integers],
    months: Integers,
    last_month: int,
    folder: Path | None,
) -> tuple[dict[str, int], Matrix, Integers]:
    """As `SignalFile.load`, with the files' columns side by side."""
    if len(files) == 1:
        return files[0].load(latest[0], months, last_month, folder)
    parts = [file.load(own, months, last_month, None) for file, own in zip(files, latest, strict=True)]
    rows = np.array([standing for _, _, standing in parts])
    stands = (rows >= 0).any(axis=0)
    is_new = stands & (np.diff(rows, axis=1, prepend=NONE) != 0).any(axis=0)
    order = np.argsort(months[is_new], kind="stable")
    standing = np.where(stands, np.append(np.argsort(order), NONE)[np.cumsum(is_new) - 1], NONE)
    rows, names = rows[:, is_new][:, order], [name for columns, _, _ in parts for name in columns]
    matrix, step = Matrix.sized((order.size, len(names)), folder), max(_CELLS_AT_ONCE // len(names), 1)
    for start in range(0, order.size, step):
        blocks = [
            values.take(own[start : start + step], list(columns.values()))
            for (columns, values, _), own in zip(parts, rows, strict=True)
        ]
        matrix.put(np.arange(start, min(start + step, order.size)), np.vstack(blocks))
    return {name: place for place, name in enumerate(names)}, matrix, standing
