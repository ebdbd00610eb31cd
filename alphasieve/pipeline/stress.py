"""Test the promise on a run's own strategies, in simulated worlds where the truth is known."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from alphasieve.errors import SettingsError
from alphasieve.execution.job import thread_count
from alphasieve.execution.progress import Progress
from alphasieve.run_folder import Run, layout, open_run
from alphasieve.settings import Settings
from alphasieve.testing.stress import experiment


def stress(
    run: Run | str | Path,
    *,
    worlds: int = 200,
    strategies: int = 3000,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Each procedure's realised exceedance and power, with 95% intervals, at the run's own settings.

    Up to `strategies` of the tested ones are drawn at random. Each world keeps their factor residuals,
    flips the sign of whole months, and plants alphas. The run is not changed.
    """
    run = open_run(run)
    sample, settings = run._sample, run._settings
    if strategies < 1 or seed < 0:
        raise SettingsError("--strategies must be 1 or more, and --seed 0 or more.")
    table = run._table(layout.STRATEGIES, ["signal", "status"]).with_row_index("row")
    tested = table.filter(status="tested").sort("signal")["row"].to_numpy().astype(np.int64)
    chosen = np.random.default_rng(seed).choice(tested, min(strategies, tested.size), replace=False)
    with Progress(progress).stages() as report:
        rows = experiment.stress(
            run._series(chosen)[:, : sample.selecting],
            sample.selection_regressors(settings.model),
            gamma=settings.gamma,
            alpha=settings.alpha,
            draws=settings.draws or Settings().draws,
            seed=seed,
            worlds=worlds,
            settings=settings,
            screen=settings,
            symmetric=run._grid is not None,
            jobs=thread_count(jobs),
            progress=partial(report, "Simulating worlds"),
        )
    return pd.DataFrame(rows).assign(strategies=chosen.size)
