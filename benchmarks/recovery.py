"""Are the anomalies those that were planted? Whole runs on the demo's synthetic market, one for each seed.

python -m benchmarks.recovery [--seeds 20] [--empty 20]
"""

import argparse

import alphasieve


def trial(seed: int, strength: float) -> tuple[set[str], set[str]]:
    """The anomalies that were listed, and the names under which the planted ones were tested."""
    market = alphasieve.simulate_market(seed=seed, strength=strength)
    run = alphasieve.run(
        returns=market.returns, fundamentals=market.fundamentals, factors=market.factors, max_traced=0
    )
    twins = run.strategies.set_index("signal")["duplicate_of"].dropna()
    planted = {twins.get(anomaly["signal"], anomaly["signal"]) for anomaly in market.planted}
    return set(run.anomalies["signal"]), planted if strength else set()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20, help="markets with the three planted anomalies")
    parser.add_argument("--empty", type=int, default=20, help="markets with nothing planted")
    options = parser.parse_args()
    for strength, markets, first in ((1, options.seeds, 0), (0, options.empty, 1000)):
        exact = 0
        for seed in range(first, first + markets):
            listed, planted = trial(seed, strength)
            exact += listed == planted
            if listed != planted:
                print(f"seed {seed}: missed {sorted(planted - listed)}, added {sorted(listed - planted)}")
        print(
            f"{3 * strength} planted: the list is exactly those in {exact} of {markets} markets", flush=True
        )


if __name__ == "__main__":
    main()
