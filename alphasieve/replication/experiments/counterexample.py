"""Ranking by local fdr need not be best when tests are not exchangeable."""

from functools import cache, partial
from itertools import product

import numpy as np
from scipy.special import softmax

from alphasieve.numerics.arrays import Floats
from alphasieve.replication import paper
from alphasieve.replication.experiment import Experiment, Outcome, Scenario

BLOCKS, BLOCK = 2, 5
SHARE, EFFECT, EXTRA_VARIANCE = 0.3, -1.5, 0.01
# Every assignment of null (0) and non-null (1) to the ten tests.
STATES = np.array(list(product((0.0, 1.0), repeat=BLOCKS * BLOCK)))
PROCEDURE, LOWER, EXCESS = "best of each block", "has the lower tail (%)", "lower by, if so (%)"


@cache
def _covariances(correlation: float) -> tuple[Floats, Floats, Floats]:
    """For each state: the covariance's root, its inverse, and the log of the prior over its determinant."""
    block = np.full((BLOCK, BLOCK), correlation) + (1 - correlation) * np.eye(BLOCK)
    root = np.linalg.cholesky(
        np.kron(np.eye(BLOCKS), block) + EXTRA_VARIANCE * STATES[:, :, None] * np.eye(BLOCKS * BLOCK)
    )
    log_prior = STATES.sum(axis=1) * np.log(SHARE / (1 - SHARE))
    return root, np.linalg.inv(root), log_prior - np.log(np.einsum("sii->si", root)).sum(axis=1)


def posterior(z: Floats, correlation: float) -> Floats:
    """The exact probability of each of the 1,024 states."""
    _, whiten, log_weight = _covariances(correlation)
    return softmax(
        log_weight - np.square(np.einsum("sij,sj->si", whiten, z - EFFECT * STATES)).sum(axis=1) / 2
    )


def _repeat(correlation: float, rng: np.random.Generator) -> Outcome:
    real = rng.random(BLOCKS * BLOCK) < SHARE
    root = _covariances(correlation)[0][(real == STATES).all(axis=1).argmax()]
    probability = posterior(EFFECT * real + root @ rng.standard_normal(real.size), correlation)
    lfdr = probability @ (1 - STATES)
    best_two = np.argsort(lfdr)[:2]
    one_of_each = lfdr.reshape(BLOCKS, BLOCK).argmin(axis=1) + BLOCK * np.arange(BLOCKS)
    # At γ = 0.5 a list of two exceeds its bound only if both are null.
    ranked, spread = (probability[~STATES[:, pair].any(axis=1)].sum() for pair in (best_two, one_of_each))
    return {
        (PROCEDURE, LOWER): 100.0 * (spread < ranked),
        (PROCEDURE, EXCESS): 100 * (1 - spread / ranked) if spread < ranked else np.nan,
    }


COUNTEREXAMPLE = Experiment(
    "The ranking counterexample",
    "Ten tests in two blocks, each with correlation ρ inside it; 30% have mean −1.5. From the exact "
    "posterior, the two tests of lowest local fdr are set against the best test of each block, by the "
    "probability that both of the pair are null (γ = 0.5).",
    [
        Scenario(
            f"ρ = {correlation:g}",
            partial(_repeat, correlation),
            {
                (PROCEDURE, LOWER): share,
                (PROCEDURE, EXCESS): paper.COUNTEREXAMPLE_EXCESS.get(correlation, np.nan),
            },
            paper_reps=200,
        )
        for correlation, share in paper.COUNTEREXAMPLE.items()
    ],
    default_reps=2000,
)
