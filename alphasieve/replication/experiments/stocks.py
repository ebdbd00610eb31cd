"""The supplement's simulation of 5,000 trading strategies, a tenth of them informative."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.replication import paper, procedures
from alphasieve.replication.experiment import Experiment, Outcome, Scenario, published, score
from alphasieve.replication.experiments.stock_market import StockHistory
from alphasieve.reports.canvas import BLUE, GREY
from alphasieve.testing import oracle_lfdr, p_values

STRATEGIES, SHARE = 5000, 0.1
# The sd of a stock's own monthly return. The second is not the paper's: it is our one adjustment, chosen so
# that informative signals have the mean t, about 2.8, that the paper's power implies at σα = 1.25%.
NOISE = {"as stated": 0.151, "adjusted": 0.2}
CHECKED_STRATEGIES, CHECKED_MARKETS = 20, 8
ORACLE_NAMES = (*(f"{name}, oracle" for name in paper.RIVALS), paper.ORACLE)
ESTIMATED_NAMES = (*paper.RIVALS, paper.ESTIMATED, paper.CAUTIOUS)


def statistics(
    rng: np.random.Generator, percent: float, correlation: float, noise: float
) -> tuple[Floats, Mask]:
    market = StockHistory.draw(rng, percent / 100, correlation, noise)
    informative = np.arange(STRATEGIES) < SHARE * STRATEGIES
    return market.t_statistics(market.shortcut_returns(informative, rng)), informative


def _repeat(percent: float, correlation: float, noise: float, rng: np.random.Generator) -> Outcome:
    t, real = statistics(rng, percent, correlation, noise)
    # The oracle uses the true labels only to fit a normal to each kind of strategy.
    means, sds = [t[~real].mean(), t[real].mean()], [t[~real].std(), t[real].std()]
    truth = oracle_lfdr(t, [1 - SHARE, SHARE], means, sds)
    known = procedures.rival_lists(truth, p_values(t, "greater", mean=means[0], sd=sds[0]))
    lists = dict(zip(ORACLE_NAMES, [*known.values(), procedures.procedure_2(t, truth)], strict=True))

    model = procedures.fit(t, "mixture")
    lists |= procedures.rival_lists(model.lfdr_at(t), p_values(t, "greater", mean=model.mean, sd=model.sd))
    lists |= procedures.estimated_lists(t, model)
    return score(lists, real, procedures.GAMMA) | {("informative signals", "mean t"): float(means[1])}


def _check_shortcut(correlation: float, rng: np.random.Generator) -> Outcome:
    market = StockHistory.draw(rng, 0.0125, correlation, NOISE["as stated"])
    outcome: Outcome = {}
    for kind, knows in (("informative", True), ("null", False)):
        literal = market.t_statistics(market.literal_returns(np.full(CHECKED_STRATEGIES, knows), rng))
        shortcut = market.t_statistics(market.shortcut_returns(np.full(STRATEGIES // 5, knows), rng))
        for moment, of in (("mean", np.mean), ("variance", partial(np.var, ddof=1))):
            pair = {"literal": of(literal), "shortcut": of(shortcut)}
            pair["difference"] = pair["literal"] - pair["shortcut"]
            outcome |= {(name, f"{moment} of {kind} t"): float(value) for name, value in pair.items()}
    return outcome


def _draw(figure: Figure, _: Mapping[str, pd.DataFrame], rng: np.random.Generator) -> None:
    figure.set_figheight(5)
    edges = np.linspace(-4, 10, 71)
    for row, (version, noise) in zip(
        figure.subplots(2, 3, sharex=True, sharey=True), NOISE.items(), strict=True
    ):
        for ax, percent in zip(row, (1.1, 1.25, 1.5), strict=True):
            t, real = statistics(rng, percent, 0, noise)
            ax.hist(t[~real], edges, color=GREY, alpha=0.5, label="Noise")
            ax.hist(t[real], edges, color=BLUE, alpha=0.8, label="Informative")
            ax.set_title(f"σα = {percent:g}%, {version}")
        row[0].set_ylabel("Strategies")
    figure.supxlabel("t-statistic of alpha", fontsize="medium")
    figure.axes[0].legend()


STOCKS = Experiment(
    "The stock-return simulation",
    "2,000 stocks over 500 months, and 5,000 equal-weighted decile strategies of which a tenth see each "
    "stock's alpha through noise; γ = α = 0.05, one-sided p-values. As stated (σε = 15.1%), the signals "
    "are far stronger than the paper's power implies. The adjusted scenarios are ours, not the paper's: "
    "they raise σε to 20% and change nothing else. Returns are drawn by a shortcut, which the last two "
    "scenarios check against literal sorts of the same markets.",
    [
        *(
            Scenario(
                f"{version}: σα = {key[0]:g}%, ρ = {key[1]:g}",
                partial(_repeat, *key, noise),
                published(ORACLE_NAMES, block) | published(ESTIMATED_NAMES, paper.STOCKS_ESTIMATED[key]),
                paper_reps=1000,
            )
            for version, noise in NOISE.items()
            for key, block in paper.STOCKS_ORACLE.items()
        ),
        *(
            Scenario(
                f"shortcut check: σα = 1.25%, ρ = {correlation:g}",
                partial(_check_shortcut, correlation),
                most_reps=CHECKED_MARKETS,
            )
            for correlation in (0, 0.2)
        ),
    ],
    default_reps=100,
    draw=_draw,
    caption="One repetition of each signal strength, with uncorrelated signals.",
)
