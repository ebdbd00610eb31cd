"""The paper's experiments, with the same cluster and progress arguments as a run."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from alphasieve import replication
from alphasieve.execution.connecting import dask_client, watched
from alphasieve.execution.progress import Progress
from alphasieve.run_folder import Run


def replicate(
    names: str | Iterable[str] | None = None,
    *,
    out: str | Path,
    reps: int | None = None,
    full: bool = False,
    seed: int = 0,
    run: Run | str | Path | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> dict[str, pd.DataFrame]:
    """Repeat the paper's experiments. Writes ``NAME.csv`` and ``replication.html``, and returns the tables.

    Parameters
    ----------
    names : Some of ``fdp``, ``table1``, ``table2``, ``shortcuts``, ``counterexample``, ``stocks`` and
        ``strategies``. By default all, the last only if `run` is given.
    out : The folder to write.
    reps : Repetitions of each scenario, in place of each experiment's default.
    full : Use the paper's repetitions.
    seed : The seed of every draw.
    run : The `Run`, or its folder, from which ``strategies`` is made.
    jobs, scheduler : Cores to use (all), or a Dask address or `Client`.
    progress : Whether to show it; by default, where a person is watching.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     tables = replicate("counterexample", out=out, reps=2)
    >>> tables["counterexample"].columns.tolist()
    ['scenario', 'procedure', 'measure', 'value', 'se', 'paper']
    """
    shown = Progress(progress)
    with dask_client(scheduler) as client, shown.stages() as report:
        client = watched(client, shown)
        return replication.replicate(
            names, out, reps=reps, full=full, seed=seed, jobs=jobs, run=run, client=client, progress=report
        )
