"""The sort kernel beside its peers, on one thread and the same synthetic panel.

python -m benchmarks.sorts              the peers, awkward data, scaling, and again without AVX-512
python -m benchmarks.sorts --brief      the kernel and batched NumPy alone
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

os.environ.update(POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np
from llvmlite.binding import get_host_cpu_features

import alphasieve
from alphasieve.data_schema import DataSettings, Formation, Panel, load_panel
from alphasieve.data_schema.panel.formation import Snapshot
from alphasieve.run_folder.blocks import MAX_BLOCK
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.sorts import Sorter
from benchmarks import peers

FIRMS, YEARS, VARIABLES = 3500, 10, 169
NUMPY_PEERS = (peers.batched_numpy, peers.tuned_numpy)


def synthetic_panel(firms: int = FIRMS, years: int = YEARS, variables: int = VARIABLES) -> Panel:
    market = alphasieve.simulate_market(firms, years, variables)
    panel = load_panel(market.returns, market.fundamentals, settings=DataSettings())[0]
    return with_values(panel, lambda values: values)


def _per_stock_year(panel: Panel, signals: int, work: Callable[[], object]) -> float:
    """Nanoseconds of CPU per signal, firm and year: the better of two."""
    seconds = []
    for _ in range(2):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return 1e9 * min(seconds) / signals / sum(len(formation.ids) for formation in panel.formations)


def _blocks(sorter: Sorter) -> list[np.ndarray]:
    """Four blocks of a real run, spread over the grid's differences."""
    first = sorter.grid.n * (sorter.grid.n + 1)
    starts = np.linspace(first, len(sorter.grid) - MAX_BLOCK, 6, dtype=int)[1:-1]
    return [np.arange(start, start + MAX_BLOCK) for start in starts]


def time_kernel(sorter: Sorter) -> float:
    blocks = _blocks(sorter)
    return _per_stock_year(sorter.panel, 4 * MAX_BLOCK, lambda: [sorter.returns(block) for block in blocks])


def time_peer(sorter: Sorter, peer: Callable[[Formation, peers.Triples], object], signals: int) -> float:
    """On an even sample of the kernel's signals."""
    chosen = np.concatenate(_blocks(sorter))[:: 4 * MAX_BLOCK // signals][:signals]
    triples, formations = sorter.grid.variables_of(chosen), sorter.panel.formations
    if peer in NUMPY_PEERS:
        theirs = np.hstack([peer(formation, triples[: peers.BATCH]) for formation in formations])
        np.testing.assert_allclose(sorter.returns(chosen[: peers.BATCH]), theirs, atol=1e-6)
    return _per_stock_year(
        sorter.panel, signals, lambda: [peer(formation, triples) for formation in formations]
    )


def beside_numpy(sorter: Sorter, ours: float) -> str:
    times = {peer.__name__: time_peer(sorter, peer, 2000) for peer in NUMPY_PEERS}
    return "; ".join(f"{name} {theirs:.1f} ns, {theirs / ours:.1f} times" for name, theirs in times.items())


def against_numpy(name: str, panel: Panel) -> tuple[Sorter, float]:
    sorter = Sorter(panel, SortSettings())
    ours = time_kernel(sorter)
    print(f"{name:<42} kernel {ours:.2f} ns; {beside_numpy(sorter, ours)}", flush=True)
    return sorter, ours


def with_values(panel: Panel, change: Callable[[np.ndarray], np.ndarray]) -> Panel:
    """Snapshots, so that no peer is timed reading the history."""
    formations = (
        Snapshot(f.month, f.variables, change(f.values), f.lagged, f.returns, f.caps).formation(f.ids, f.nyse)
        for f in panel.formations
    )
    return replace(panel, formations=tuple(formations), history=None)


def without_avx512() -> None:
    """Our kernel, NumPy's sort and BLAS are all held to AVX2."""
    features = get_host_cpu_features()
    if not features.get("avx512f"):
        print("This CPU has no AVX-512, so the figures above are without it.")
        return
    kept = ",".join(("+" if on and "512" not in name else "-") + name for name, on in features.items())
    held = {
        "NUMBA_CPU_NAME": "skylake",
        "NUMBA_CPU_FEATURES": kept,
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "OPENBLAS_CORETYPE": "Haswell",
    }
    print("With AVX-512 turned off:", flush=True)
    subprocess.run([sys.executable, "-m", "benchmarks.sorts", "--brief"], env=os.environ | held, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--brief", action="store_true")
    brief = parser.parse_args().brief
    panel, rng = synthetic_panel(), np.random.default_rng(0)
    sorter, ours = against_numpy(f"{FIRMS:,} firms, {YEARS} years", panel)
    if brief:
        return
    warnings.simplefilter("ignore")  # the peers warn of tied breakpoints
    for peer, signals in ((peers.tidyfinance, 8), (peers.pandas_qcut, 16), (peers.arithmetic_alone, 8192)):
        theirs = time_peer(sorter, peer, signals)
        print(f"{peer.__name__:<42} {theirs:,.2f} ns: {theirs / ours:,.1f} times the kernel", flush=True)

    awkward = {
        "70% of all values zero": lambda x: np.where(rng.random(x.shape) < 0.7, 0.0, x),
        "every variable one of five whole numbers": lambda x: rng.integers(1, 6, x.shape).astype(float),
        "60% of all values missing": lambda x: np.where(rng.random(x.shape) < 0.6, np.nan, x),
    }
    for name, change in awkward.items():
        against_numpy(name, with_values(panel, change))
    for firms, years in ((500, YEARS), (1000, YEARS), (10_000, YEARS), (FIRMS, 2), (FIRMS, 30)):
        against_numpy(f"{firms:,} firms, {years} years", synthetic_panel(firms, years))
    without_avx512()


if __name__ == "__main__":
    main()
