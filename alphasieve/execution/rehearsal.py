"""On a first run, compile the last stages' kernels in a second process, while this one compiles the first.

numba compiles one function at a time in a process. The second process tests a few random series, which leaves
its kernels in the shared cache. That takes about as long as the sort kernel does here. Nothing depends
on it: a kernel that it has not finished in time is compiled here.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from alphasieve.factor_models.hedging import hedged_returns
from alphasieve.factor_models.sample import Window
from alphasieve.numerics.kernel_store import can_store
from alphasieve.numerics.least_squares import fit_intercepts
from alphasieve.numerics.ranks import rank_correlations
from alphasieve.selection.measures import Regression
from alphasieve.settings import Settings
from alphasieve.strategies.legs import weighted_means
from alphasieve.testing.resampling.plan import plan_resampling
from alphasieve.testing.screening import screen_statistics
from alphasieve.trading.ledger import charge_to_months_held, trade_leg, with_band

_SCRIPT = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); import {__name__} as r; r.rehearse()"


def rehearse() -> None:
    """Call the kernels of the stages after the sorts, with the types that a run gives them."""
    settings, random = Settings(), np.random.default_rng(0)
    series, factors = random.standard_normal((1000, 120), np.float32), random.standard_normal((120, 2))
    t, dof = random.standard_normal(1000), np.full(1000, 117, np.int32)
    t[:100] += 5
    Regression.of(factors, Window(0, 120), settings).measure(series)
    plan = plan_resampling(
        t, dof, factors, draws=199, seed=0, settings=settings, se=settings.se, read=series.__getitem__
    )
    plan.decide(plan.count(series, t), settings.gamma, settings.alpha)
    screen_statistics(t, settings, symmetric=True)
    hedged_returns(series, factors, 108)
    rank_correlations(factors.T, factors.T)
    fit_intercepts(series.astype(np.float64), factors)
    members, held = np.ones((1, 1), bool), np.ones((1, 1, 1))
    weighted_means(members, held, held)
    stocks = np.zeros((1, 1), np.int64)
    charge_to_months_held(
        trade_leg(with_band(members, members, stocks), stocks, held, held, held[0])[0], members
    )


class _FirstCompilation(event.Listener):
    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._seen = stack, False

    def on_start(self, compilation: Any) -> None:
        """numba calls this when the cache has failed it, and holds its lock meanwhile."""
        if not self._seen and compilation.data["dispatcher"].py_func.__module__.startswith("alphasieve."):
            self._seen = True
            with suppress(OSError):
                if can_store():
                    self._stack.enter_context(rehearsal())

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def compiling_ahead(threads: int) -> Iterator[None]:
    """Starts a rehearsal if a kernel turns out to need compiling, and the run may use a second core."""
    with ExitStack() as stack:
        # Where Python is embedded or frozen, the executable is some other program.
        if threads > 1 and Path(sys.executable or "").name.lower().startswith("python"):
            stack.enter_context(event.install_listener("numba:compile", _FirstCompilation(stack)))
        yield


@contextmanager
def rehearsal() -> Iterator[subprocess.Popen[bytes]]:
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    command = [sys.executable, "-P", "-c", _SCRIPT, json.dumps(list(map(str, sys.path)))]
    with subprocess.Popen(command, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()
