"""The paper's experiments, with the same cluster and progress arguments as a run."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from alphasieve import replication
from alphasieve.execution.machines import dask_client, watched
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

    `names` are some of fdp, table1, table2, shortcuts, counterexample, stocks and strategies: by default all,
    the last only if its `run` is given. `reps` sets the repetitions of each scenario, and `full` takes the
    paper's.
    """
    shown = Progress(progress)
    with dask_client(scheduler) as client, shown.stages() as report:
        return replication.replicate(
            names,
            out,
            reps=reps,
            full=full,
            seed=seed,
            jobs=jobs,
            run=run,
            client=watched(client, shown),
            progress=report,
        )
