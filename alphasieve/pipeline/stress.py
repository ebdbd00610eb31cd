"""Test the promise on a run's own strategies, in simulated worlds where the truth is known."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from alphasieve.errors import SettingsError
from alphasieve.execution.job import thread_count
from alphasieve.execution.progress import Progress
from alphasieve.run_folder import Run, layout, stored_run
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

    Each simulated world keeps the strategies' factor residuals, flips the sign of whole months, and plants
    alphas. The run is not changed.

    Parameters
    ----------
    run : A `Run` that has return series, or its folder.
    worlds : How many worlds of each kind to simulate.
    strategies : The most to use. They are drawn at random from the tested ones.
    seed : The seed of that draw and of the worlds.
    jobs, progress : Cores to use (all), and whether to show progress (where a person is watching).

    Returns
    -------
    DataFrame
        A row for each kind of world and procedure. ``fdx`` is the share of worlds in which the promise was
        broken, and ``power`` the mean share of the planted alphas that were found.

    Examples
    --------
    >>> import numpy as np
    >>> import alphasieve
    >>> import pandas as pd
    >>> months = pd.period_range("2001-01", periods=60, freq="M")
    >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.02, (60, 40)), months).add_prefix("s")
    >>> run = alphasieve.screen(returns, kind="returns", draws=39)
    >>> table = stress(run, worlds=2)  # far too few to learn from
    >>> sorted(set(table["procedure"]))
    ['anomaly', 'confirmed', 'procedure2', 'rsw']
    """
    stored = stored_run(run)
    sample, settings = stored.sample, stored.settings
    if strategies < 1 or seed < 0:
        raise SettingsError("--strategies must be 1 or more, and --seed 0 or more.")
    table = stored.table(layout.STRATEGIES, ["signal", "status"]).with_row_index("row")
    tested = table.filter(status="tested").sort("signal")["row"].to_numpy().astype(np.int64)
    chosen = np.random.default_rng(seed).choice(tested, min(strategies, tested.size), replace=False)
    with Progress(progress).stages() as report:
        rows = experiment.stress(
            sample.window.of(stored.series(chosen)),
            sample.selection_regressors(settings.model),
            gamma=settings.gamma,
            alpha=settings.alpha,
            draws=settings.draws or Settings().draws,
            seed=seed,
            worlds=worlds,
            settings=settings,
            screen=settings,
            symmetric=bool(stored.grid and stored.grid.mined),
            jobs=thread_count(jobs),
            progress=partial(report, "Simulating worlds"),
        )
    return pd.DataFrame(rows).assign(strategies=chosen.size)
