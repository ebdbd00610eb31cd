"""How often a clean synthetic market with heavy tails draws `InfluenceWarning` or `TooGoodWarning`.

    python -m benchmarks.doubts [--markets 300] [--first-seed 7000]

Each has 300 to 800 firms, 6 to 20 years, a grid on 10 variables, 10 given signals and 3 formulas. The
calendar, the weighting and the volatility vary. Seeds below 1,000 were used to set the bars.
"""

import argparse
import warnings
from collections import Counter

import numpy as np

import alphasieve

FORMULAS = {"momentum": "past_return(12, 2)", "reversal": "ret", "size": "log(me)"}


def doubts(seed: int) -> str:
    rng = np.random.default_rng(seed)
    market = alphasieve.simulate_market(
        firms=int(rng.integers(300, 801)),
        years=int(rng.integers(6, 21)),
        variables=10,
        seed=seed,
        heavy_tails=True,
        changing_volatility=bool(rng.integers(2)),
        signals=10,
    )
    result = alphasieve.run(
        returns=market.returns,
        fundamentals=market.fundamentals,
        signals=market.signals,
        factors=market.factors,
        formulas=FORMULAS,
        rebalance=str(rng.choice(["annual", "quarterly", "monthly"], p=[0.6, 0.2, 0.2])),
        weighting=str(rng.choice(["value", "equal"])),
        draws=99,
        max_anomalies=0,
        max_traced=0,
        jobs=1,
    )
    evidence, planted = result.summary["evidence"], {anomaly["signal"] for anomaly in market.planted}
    too_good = set(evidence.get("too_good", ()))
    found = {
        "InfluenceWarning": any(text.startswith("InfluenceWarning") for text in result.summary["warnings"]),
        "TooGoodWarning of a planted signal": too_good & planted,
        "TooGoodWarning of another": too_good - planted,
    }
    return ", ".join(name for name, given in found.items() if given) or "quiet"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--markets", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=7000)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", alphasieve.AlphasieveWarning)
    seeds = range(chosen.first_seed, chosen.first_seed + chosen.markets)
    for outcome, count in Counter(map(doubts, seeds)).most_common():
        print(f"{count:5,}  {outcome}")


if __name__ == "__main__":
    main()
