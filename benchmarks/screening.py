"""Speed and calibration of the screen, on synthetic statistics.

python -m benchmarks.screening [--large]        times, as ratios to a stable argsort and beside peers
python -m benchmarks.screening --calibration    realised exceedance and power, as in docs/statistics.md
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
from scipy.stats import poisson_binom

from alphasieve.testing import fdx, local_fdr, oracle_lfdr
from alphasieve.testing.screening import confirm_statistics, screen_statistics
from alphasieve.testing.settings import ScreenSettings

SCIPY_VALUES = 20_000
# The share of effects and their mean.
TABLE_1 = ((0.2, -1.5), (0.2, -2.0), (0.2, -2.5), (0.1, -2.0), (0.3, -2.0))
SPARSE = ((0.02, 4.0), (0.05, 6.0))


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of a few calls; the first may include compilation."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def time_screen(size: int, peers: bool) -> None:
    rng = np.random.default_rng(106)
    effects = rng.random(size) < 0.3
    z = rng.standard_normal(size) - 2 * effects
    lfdr = oracle_lfdr(z, [0.7, 0.3], [0, -2])
    cut = fdx(lfdr)
    settings = ScreenSettings(null="theoretical")
    screening = screen_statistics(z, settings, symmetric=False)

    def whole_screen() -> None:
        result = screen_statistics(z, settings, symmetric=False)
        result.summary()
        result.curves()

    work: dict[str, Callable[[], object]] = {
        "cut-off": lambda: fdx(lfdr),
        "spline fit, theoretical null, and cut-off": lambda: fdx(local_fdr(z, null="theoretical").lfdr),
        "spline fit, empirical null, symmetric, and cut-off": lambda: fdx(local_fdr(z, symmetric=True).lfdr),
        "screen with both nulls, the grid and the curves": whole_screen,
        "confirmation of that screen": lambda: confirm_statistics(z, screening, settings),
    }
    if peers:
        work |= peer_work(z, np.sort(lfdr)[: cut.k])
    sort = seconds(lambda: np.argsort(lfdr, kind="stable"))
    print(f"\n{size:,} values: K = {cut.k:,}; a stable argsort takes {sort:.2f} s")
    for name, call in work.items():
        taken = seconds(call, 3 if peers else 1)
        print(f"  {name:<62}{taken:7.2f} s{taken / sort:7.2f} x argsort", flush=True)


def peer_work(z: np.ndarray, listed: np.ndarray) -> dict[str, Callable[[], object]]:
    """The peers give one tail a call, where the paper's search needs one for every k from K2 down to K."""
    from fast_poibin import PoiBin
    from statsmodels.stats.multitest import local_fdr as statsmodels_fdr

    some = listed[-SCIPY_VALUES:]
    return {
        "statsmodels local_fdr, theoretical null, no cut-off": lambda: statsmodels_fdr(z),
        f"fast-poibin, one tail of {listed.size:,} values": lambda: PoiBin(listed).cdf[listed.size // 10],
        f"scipy poisson_binom, one tail of only {some.size:,} values": lambda: poisson_binom.sf(
            some.size // 5, some
        ),
    }


def realised(share: float, effect: float, size: int, settings: ScreenSettings, reps: int) -> str:
    """The exceedance rate and power (%) of the discoveries, then of the confirmed list. Effects above 0 get
    either sign."""
    rng = np.random.default_rng([settings.seed, size])
    outcomes = []
    for _ in range(reps):
        real = rng.random(size) < share
        z = rng.standard_normal(size) + effect * real * (rng.choice([-1, 1], size) if effect > 0 else 1)
        screening = screen_statistics(z, settings, symmetric=False)
        lists = [screening.discovery]
        if settings.draws:
            lists.append(confirm_statistics(z, screening, settings).rejected)
        outcomes.append(
            [
                (
                    (listed & ~real).sum() > settings.gamma * listed.sum(),
                    listed[real].sum() / max(real.sum(), 1),
                )
                for listed in lists
            ]
        )
    return " | ".join(f"{exceeded:.3f}, {power:.1%}" for exceeded, power in np.mean(outcomes, axis=0))


def calibrate(reps: int, draws: int, seed: int) -> None:
    print(f"Exceedance and power in {reps} samples of 5,000: discoveries | confirmed ({draws} refits)")
    for method, null in (("spline", "theoretical"), ("spline", "empirical")):
        settings = ScreenSettings(gamma=0.05, lfdr=method, null=null, draws=draws, seed=seed)
        for share, effect in TABLE_1 + SPARSE:
            print(method, null, share, effect, realised(share, effect, 5000, settings, reps), flush=True)
    for method in ("locfdr", "mixture", "kernel"):
        settings = ScreenSettings(gamma=0.05, lfdr=method, draws=0, seed=seed)
        for share, effect in (TABLE_1[1], *SPARSE):
            print(
                method, "empirical", share, effect, realised(share, effect, 5000, settings, reps), flush=True
            )
    print(f"Share of {2 * reps} pure-null samples with a discovery, empirical null")
    for method in ("spline", "locfdr"):
        settings = ScreenSettings(lfdr=method, draws=0, seed=seed)
        for size in (100, 200, 1000, 5000, 20_000):
            print(method, size, realised(0, 0, size, settings, 2 * reps), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--large", action="store_true", help="also time 24 million values (about 4 GB)")
    parser.add_argument("--calibration", action="store_true")
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--draws", type=int, default=25)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    if options.calibration:
        calibrate(options.reps, options.draws, options.seed)
        return
    time_screen(2_400_000, peers=True)
    if options.large:
        time_screen(24_000_000, peers=False)


if __name__ == "__main__":
    main()
