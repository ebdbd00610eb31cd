"""Tests that are independent only given a common shift of the nulls: the paper's Figure 2 and Table 2."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import pearsonr

from alphasieve.numerics.arrays import Floats
from alphasieve.replication import paper, procedures
from alphasieve.replication.experiment import Experiment, Outcome, Scenario, published, score
from alphasieve.reports.canvas import BLUE
from alphasieve.testing import fdx, guo_romano, p_values
from alphasieve.testing.resampling import fdp_stepm

TESTS, OBSERVATIONS = 5000, 100
SHARE, EFFECT, LARGEST_SHIFT = 0.1, 0.25, 0.1
GAMMA, ALPHA = 0.1, 0.05
DRAWS = 199
PAIRS, CORRELATION = 100, 0.25


def t_statistics(observations: Floats) -> Floats:
    """One-sample t along the last axis."""
    return observations.mean(axis=-1) / observations.std(axis=-1, ddof=1) * np.sqrt(observations.shape[-1])


def _repeat(rng: np.random.Generator) -> Outcome:
    real = rng.random(TESTS) < SHARE
    means = np.where(real, rng.choice([-EFFECT, EFFECT], TESTS), rng.uniform(-LARGEST_SHIFT, LARGEST_SHIFT))
    observations = means[:, None] + rng.standard_normal((TESTS, OBSERVATIONS))
    t = t_statistics(observations)
    lists = [fdx(procedures.fit(t, "locfdr").lfdr_at(t), GAMMA, ALPHA).rejected]
    for centred in (observations, observations - observations.mean()):
        lists += [
            fdp_stepm(
                centred, GAMMA, ALPHA, draws=DRAWS, bootstrap="wild", seed=int(rng.integers(2**31))
            ).rejected,
            guo_romano(p_values(t_statistics(centred)), GAMMA, ALPHA).rejected,
        ]
    return score(dict(zip(paper.TABLE_2_PROCEDURES, lists, strict=True)), real, GAMMA)


def null_pairs(rng: np.random.Generator, pairs: int) -> dict[str, Floats]:
    """Pairs of null t-statistics under each kind of dependence."""
    own = rng.standard_normal((3, pairs, 2, OBSERVATIONS))
    noise = np.sqrt(CORRELATION / (1 - CORRELATION)) * rng.standard_normal((pairs, 1, OBSERVATIONS))
    shift = rng.uniform(-LARGEST_SHIFT, LARGEST_SHIFT, (pairs, 1, 1))
    return {
        "Independent": t_statistics(own[0]),
        "Common noise": t_statistics(own[1] + noise),
        "Common shift": t_statistics(own[2] + shift),
    }


def _draw(figure: Figure, _: Mapping[str, pd.DataFrame], rng: np.random.Generator) -> None:
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for ax, (title, t) in zip(panels, null_pairs(rng, PAIRS).items(), strict=True):
        ax.scatter(*t.T, s=12, color=BLUE, alpha=0.7, linewidths=0)
        ax.set(
            title=f"{title}: r = {pearsonr(*t.T).statistic:.2f}", xlabel="First t", xlim=(-4, 4), ylim=(-4, 4)
        )
    panels[0].set_ylabel("Second t")


TABLE_2 = Experiment(
    "Conditional dependence (Table 2)",
    "5,000 one-sample t-tests on 100 observations each, a number that the paper omits and its correlation "
    "of 0.25 implies. A tenth have mean ±0.25; the nulls share one mean drawn from U(−0.1, 0.1). γ = 0.1, "
    f"α = 0.05. Procedure 2 uses locfdr's empirical null, and RSW a wild bootstrap of {DRAWS} draws.",
    [Scenario("common shift", _repeat, published(paper.TABLE_2_PROCEDURES, paper.TABLE_2), 10_000)],
    default_reps=1000,
    draw=_draw,
    caption="100 pairs of null statistics. The true correlation is 0 on the left and 0.25 in the other two.",
)
