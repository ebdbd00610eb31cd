"""How often the checks on meaning speak up about clean synthetic inputs.

    python -m benchmarks.quiet [--inputs 1000] [--first-seed 0]

Each input is 1 to 40 long-short series of 36 to 600 months with their factors. Tails go down to 2.5
degrees of freedom and autocorrelation up to 0.8; some have clustered volatility, late starts, holes or
percent units. Every fifth is also read as a panel of stocks, and as a table of t-statistics.
"""

import argparse
from collections import Counter

import numpy as np
import pandas as pd

import alphasieve
from alphasieve.data_schema import DataSettings, ReadingLog
from alphasieve.data_schema.findings import Finding
from alphasieve.data_schema.readers.stocks import read_stocks
from alphasieve.data_schema.tables import open_table
from alphasieve.run_folder.warnings import StoredWarning
from tests.data_schema.simulated import clean_input


def findings(seed: int) -> list[str]:
    returns, factors = clean_input(seed)
    stored = alphasieve.check(returns, factors=factors, model="ff3", min_months=12)["warnings"]
    found = [StoredWarning.parse(text).kind for text in stored]
    if seed % 5 == 0:
        stocks = returns.unstack().rename("ret").rename_axis(["ticker", "date"]).reset_index()
        units = "percent" if stocks["ret"].abs().median() > 0.15 else "decimal"
        log = ReadingLog()
        table = open_table(stocks, "returns", DataSettings(return_units=units), log)
        read_stocks(table, "ticker", "ticker", need_caps=False)
        t = np.random.default_rng(seed).standard_t(3, len(returns)).round(2)
        stored = alphasieve.check(pd.DataFrame({"t": t}))["warnings"]
        found += [*map(type, log.warnings), *(StoredWarning.parse(text).kind for text in stored)]
    return sorted({kind.__name__ for kind in found if issubclass(kind, Finding)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--inputs", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    asked = parser.parse_args()
    outcomes: Counter[str] = Counter()
    for seed in range(asked.first_seed, asked.first_seed + asked.inputs):
        try:
            outcomes[", ".join(findings(seed)) or "quiet"] += 1
        except alphasieve.AlphasieveError as error:
            outcomes[f"refused: {error}"] += 1
    for outcome, count in outcomes.most_common():
        print(f"{count:5,}  {outcome}")


if __name__ == "__main__":
    main()
