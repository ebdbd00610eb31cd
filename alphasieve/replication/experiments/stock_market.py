"""The paper's simulated stock market, and the t-statistics of decile strategies traded on it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.numerics.arrays import Floats, Mask

# Market, size, value, profitability, investment and momentum: monthly moments of 1972 to 2015, rounded.
FACTOR_MEANS = np.array([0.5, 0.2, 0.4, 0.3, 0.3, 0.7]) / 100
FACTOR_SDS = np.array([4.6, 3.0, 2.9, 2.3, 1.9, 4.4]) / 100
FACTOR_CORRELATIONS = np.array(
    [
        [1.0, 0.2, -0.3, -0.3, -0.4, -0.1],
        [0.2, 1.0, -0.1, -0.4, -0.1, 0.0],
        [-0.3, -0.1, 1.0, 0.1, 0.7, -0.2],
        [-0.3, -0.4, 0.1, 1.0, 0.0, 0.1],
        [-0.4, -0.1, 0.7, 0.0, 1.0, 0.0],
        [-0.1, 0.0, -0.2, 0.1, 0.0, 1.0],
    ]
)
# The paper gives no loadings. They add little: a strategy's legs hold them by chance alone.
LOADING_MEANS, LOADING_SD = np.array([1.0, 0, 0, 0, 0, 0]), 0.3
SIGNAL_NOISE = 0.2
DECILES = 10


@dataclass(frozen=True, eq=False)
class StockHistory:
    """One history. ``common`` is the noise that all signals share, and ``own_noise`` the sd of the rest."""

    alphas: Floats
    factors: Floats
    returns: Floats
    common: Floats
    own_noise: float

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        alpha_sd: float,
        correlation: float,
        noise_sd: float,
        stocks: int = 2000,
        months: int = 500,
    ) -> "StockHistory":
        alphas = alpha_sd * rng.standard_normal(stocks)
        root = np.linalg.cholesky(FACTOR_CORRELATIONS)
        factors = FACTOR_MEANS + FACTOR_SDS * (rng.standard_normal((months, len(root))) @ root.T)
        loadings = rng.normal(LOADING_MEANS, LOADING_SD, (stocks, len(root)))
        returns = alphas + factors @ loadings.T + noise_sd * rng.standard_normal((months, stocks))
        common = rng.standard_normal((months, stocks)) if correlation else np.zeros((1, stocks))
        shared, own = SIGNAL_NOISE * np.sqrt([correlation, 1 - correlation])
        return cls(alphas, factors, returns, shared * common, float(own))

    def literal_returns(self, informative: Mask, rng: np.random.Generator) -> Floats:
        """Strategies × months, by drawing every stock's signal every month and sorting on it."""
        leg = self.alphas.size // DECILES
        series = np.empty((informative.size, len(self.returns)))
        for row, knows in enumerate(informative):
            signals = (
                knows * self.alphas + self.common + self.own_noise * rng.standard_normal(self.returns.shape)
            )
            ranked = np.take_along_axis(self.returns, np.argsort(signals, axis=1), axis=1)
            series[row] = ranked[:, -leg:].mean(axis=1) - ranked[:, :leg].mean(axis=1)
        return series

    def shortcut_returns(self, informative: Mask, rng: np.random.Generator) -> Floats:
        """The same in distribution, for one draw a strategy and month instead of one for each stock too.

        Given the market, strategies differ only by their own noise, so they are independent. Each month's
        return averages hundreds of stocks, so it is normal, with moments that depend only on its kind.
        """
        series = rng.standard_normal((informative.size, len(self.returns)))
        for knows in (False, True):
            mean, sd = self._moments(knows * self.alphas + self.common)
            rows = informative == knows
            series[rows] = mean + sd * series[rows]
        return series

    def t_statistics(self, series: Floats) -> Floats:
        return estimate_alphas(series, self.factors, se="ols", min_months=3).t

    def _moments(self, expected_signals: Floats) -> tuple[Floats, Floats]:
        """The mean and sd of each month's long-short return.

        With fixed breakpoints, stocks would join the legs independently. Conditioning on both legs holding
        exactly a tenth of the stocks is then a regression on the two leg sizes.
        """
        leg = self.alphas.size // DECILES
        centred = (expected_signals - expected_signals.mean(axis=1, keepdims=True)) / self.own_noise
        edge = -ndtri(1 / DECILES) * np.sqrt(1 + centred.var(axis=1, keepdims=True))
        long, short = ndtr(centred - edge), ndtr(-centred - edge)
        net, returns = long - short, self.returns

        def total(weights: Floats, values: Floats = returns) -> Floats:
            return (weights * values).sum(axis=1)

        with_sizes = np.stack([total(long * (1 - net)), total(-short * (1 + net))], axis=1)
        both = -total(long, short)
        sizes = np.array([[total(long, 1 - long), both], [both, total(short, 1 - short)]]).transpose(2, 0, 1)
        slopes = np.linalg.solve(sizes, with_sizes[:, :, None])[:, :, 0]
        shortfall = leg - np.stack([long.sum(axis=1), short.sum(axis=1)], axis=1)
        mean = total(net) + total(slopes, shortfall)
        variance = total(long + short - net * net, returns * returns) - total(slopes, with_sizes)
        return mean / leg, np.sqrt(variance) / leg
