"""What a study held up to some month, seen through the public interface alone."""

from dataclasses import dataclass

import pandas as pd
from pandas.testing import assert_frame_equal

import alphasieve
from tests.look_ahead.layouts import month_ends

# With two quantiles every stock that has a value is held.
SMALL = {"quantiles": 2, "min_leg": 2, "min_months": 6, "model": "raw", "null": "theoretical"}
QUICK = {"draws": 0, "max_traced": 0, "jobs": 1, "families": []}


@dataclass
class Holdings:
    earlier: pd.DataFrame
    """Each strategy's returns up to the month. They are random, so any other stock or weight shows."""
    last: pd.DataFrame
    """The stocks chosen at the month's end, with a number that depends on all their variables."""
    warnings: list

    def assert_same(self, other):
        assert_frame_equal(self.last, other.last, rtol=1e-6, obj="the last holdings")
        assert_frame_equal(self.earlier, other.earlier, rtol=1e-5, atol=1e-7, obj="earlier returns")
        assert len(self.last) >= 8, "too few stocks to compare"
        assert self.earlier.count().min() >= 6, f"too few months to compare: {self.earlier.count().to_dict()}"


def holdings_until(month, variables, study=None, **arguments):
    formed = f"{month_ends([month])[0]:%Y-%m}"
    formulas = {f"f{n}": text for n, text in enumerate(variables)}
    formulas["mixture"] = " + ".join(f"coalesce(log(abs({name}) + 0.001), -9)" for name in formulas)
    run = alphasieve.run(study, formulas=formulas, **SMALL | QUICK | arguments)
    earlier = run.returns(sorted(run.strategies["signal"])).loc[:formed]
    last = alphasieve.explain(run, "mixture", formed=formed).holdings
    last = last.set_index("id")[["leg", "value"]].sort_index()
    return Holdings(earlier, last, run.summary["warnings"])
