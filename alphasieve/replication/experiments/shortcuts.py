"""What the shortcuts of Procedure 2 save: both procedures as the paper states them, beside `fdx`."""

import time
from collections.abc import Callable
from functools import partial
from statistics import fmean

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.replication import paper
from alphasieve.replication.experiment import Experiment, Outcome, Scenario
from alphasieve.replication.experiments.independent import two_groups
from alphasieve.testing import fdp_posterior, fdx
from alphasieve.testing.exceedance import binomial_tail, fdr_bound
from alphasieve.testing.ranking import last_rank, tolerated
from alphasieve.testing.rivals import mean_within

TESTS, SHARE, EFFECT = 10_000, 0.1, -2
GAMMA, ALPHA = 0.1, 0.05
FIRST, SECOND, OURS = "Procedure 1, literal", "Procedure 2, literal", "alphasieve"
SECONDS = "CPU seconds"

Search = Callable[[Floats], dict[str, int]]


def procedure_1(lfdr: Floats) -> dict[str, int]:
    """Shorten the list from all hypotheses, one at a time, with a fresh Poisson binomial for each length."""
    ascending = np.sort(lfdr)
    k = ascending.size
    while k and fdp_posterior(ascending[:k]).exceedance(GAMMA) > ALPHA:
        k -= 1
    return {"K": k}


def procedure_2(lfdr: Floats) -> dict[str, int]:
    """The same search, started where the mean and then a binomial allow."""
    ascending = np.sort(lfdr)
    k1 = mean_within(ascending, fdr_bound(GAMMA, ALPHA))
    k = np.arange(1, k1 + 1)
    geometric = np.exp(np.cumsum(np.log(ascending[:k1])) / k)
    k2 = last_rank(binomial_tail(tolerated(GAMMA, k), k, geometric) <= ALPHA)
    return {"K1": k1, "K2": k2} | procedure_1(ascending[:k2])


def _ours(lfdr: Floats) -> dict[str, int]:
    cut = fdx(lfdr, GAMMA, ALPHA)
    return {"K1": cut.k1 or 0, "K2": cut.k2 or 0, "K": cut.k}


def _repeat(searches: dict[str, Search], timed: bool, rng: np.random.Generator) -> Outcome:
    _, real, lfdr = two_groups(rng, TESTS, SHARE, EFFECT)
    false = ~real[np.argsort(lfdr)]
    outcome: Outcome = {}
    for name, search in searches.items():
        if timed:
            search(lfdr[:100])  # compilation is not part of the time
        start = time.thread_time()
        counts = search(lfdr)
        seconds = time.thread_time() - start
        outcome |= {(name, measure): count for measure, count in counts.items()}
        outcome[name, "FDP"] = float(false[: counts["K"]].sum() / max(counts["K"], 1))
        if timed:
            outcome[name, SECONDS] = seconds
    return outcome


_MEANS = {measure: fmean(runs) for measure, runs in paper.SHORTCUTS.items()}
_TIMED: Outcome = {
    (FIRST, SECONDS): fmean(paper.PROCEDURE_1_SECONDS),
    (SECOND, SECONDS): fmean(paper.PROCEDURE_2_SECONDS),
}

SHORTCUTS = Experiment(
    "The computational shortcuts",
    "10,000 tests from 0.9 N(0, 1) + 0.1 N(−2, 1) with their true local fdr; γ = 0.1, α = 0.05. All three "
    "searches must give the same K. The literal ones use this package's Poisson binomial, and the paper's "
    "times are from R on another machine. The paper's figures are means of its three runs.",
    [
        Scenario(
            "timed",
            partial(_repeat, {FIRST: procedure_1, SECOND: procedure_2, OURS: _ours}, True),
            _TIMED,
            most_reps=3,
        ),
        Scenario(
            "counts",
            partial(_repeat, {OURS: _ours}, False),
            {(OURS, measure): mean for measure, mean in _MEANS.items()},
            paper_reps=3,
        ),
    ],
    default_reps=1000,
)
