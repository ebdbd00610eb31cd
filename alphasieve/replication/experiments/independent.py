"""Independent tests from the two-group model: the paper's Figure 1 and Table 1."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.replication import paper, procedures
from alphasieve.replication.experiment import FDR, FDX, Experiment, Outcome, Scenario, published, score
from alphasieve.reports.canvas import BLUE, INK, ORANGE
from alphasieve.testing import fdx, oracle_lfdr, p_values, sun_cai

TESTS = 5000
DEFAULT_ESTIMATOR = "Procedure 2, spline"
FDR_CONTROL, FDX_CONTROL = "SC, oracle", paper.ORACLE


def two_groups(
    rng: np.random.Generator, size: int, share: float, effect: float
) -> tuple[Floats, Mask, Floats]:
    """The statistics, which of them are non-null, and their true local fdr."""
    real = rng.random(size) < share
    z = rng.standard_normal(size) + effect * real
    return z, real, oracle_lfdr(z, [1 - share, share], [0, effect])


def label(share: float, effect: float) -> str:
    return f"π = {share:g}, μ = {effect:g}" if share else "π = 0"


def _contrast(rng: np.random.Generator) -> Outcome:
    _, real, lfdr = two_groups(rng, TESTS, 0.2, -2)
    return score({FDR_CONTROL: sun_cai(lfdr, 0.1), FDX_CONTROL: fdx(lfdr, 0.1, 0.05)}, real, 0.1)


def _draw_contrast(figure: Figure, repetitions: Mapping[str, pd.DataFrame], _: np.random.Generator) -> None:
    (outcomes,) = repetitions.values()
    panels = (
        (FDR_CONTROL, "FDR control at 0.1", ORANGE),
        (FDX_CONTROL, "FDX control at γ = 0.1, α = 0.05", BLUE),
    )
    for ax, (procedure, title, colour) in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), panels, strict=True
    ):
        ax.hist(outcomes[procedure, FDR], np.linspace(0, 0.18, 55), color=colour)
        ax.axvline(0.1, color=INK)
        exceeded = outcomes[procedure, FDX].mean()
        ax.set(title=f"{title}: {exceeded:.1%} past the line", xlabel="False discovery proportion")
    figure.axes[0].set_ylabel("Repetitions")


def _compare(share: float, effect: float, rng: np.random.Generator) -> Outcome:
    z, real, truth = two_groups(rng, TESTS, share, effect)
    mixture = procedures.fit(z, "mixture")
    lists = procedures.rival_lists(mixture.lfdr_at(z), p_values(z, "less"))
    seed = int(rng.integers(2**31))
    # The paper's oracle lists nothing when it knows that every hypothesis is null.
    lists[paper.ORACLE] = procedures.procedure_2(z, truth, seed if share else None)
    lists |= procedures.estimated_lists(z, mixture, seed)
    lists[DEFAULT_ESTIMATOR] = procedures.procedure_2(
        z, procedures.fit(z, "spline", "theoretical").lfdr_at(z)
    )
    return score(lists, real, procedures.GAMMA)


FDP = Experiment(
    "FDR control against FDX control",
    "5,000 tests from 0.8 N(0, 1) + 0.2 N(−2, 1), ranked by their true local fdr. Sun and Cai's rule holds "
    "the mean false discovery proportion at 0.1; Procedure 2 holds the probability of exceeding 0.1 at "
    "0.05. The paper gives only the figure.",
    [Scenario(label(0.2, -2), _contrast, paper_reps=5000)],
    default_reps=5000,
    draw=_draw_contrast,
    caption="The realised false discovery proportion in each repetition.",
)

TABLE_1 = Experiment(
    "Independent tests (Table 1)",
    "5,000 tests, a share π of them from N(μ, 1); γ = α = 0.05. P-values are one-sided and Procedure 2 ends "
    "with the randomised step; the paper states neither, but its figures imply both. SC and both lfdr "
    "columns use the Gaussian mixture. The last column is not in the paper: it is this package's default "
    "estimator under the theoretical null, not randomised.",
    [
        Scenario(label(*key), partial(_compare, *key), published(paper.TABLE_1_PROCEDURES, block), reps)
        for key, (reps, block) in paper.TABLE_1.items()
    ],
    default_reps=800,
)
