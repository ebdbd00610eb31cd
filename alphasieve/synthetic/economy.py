"""The synthetic economy: firms that list, report, earn factor returns and delist. No layout is chosen yet."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.readers.listing_codes import AMEX, NASDAQ, NYSE
from alphasieve.data_schema.readers.market_variables import MARKET_VARIABLES
from alphasieve.data_schema.settings import DataSettings
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.synthetic.accounts import ANOMALIES, Anomaly, Books, decile_alphas, item_names
from alphasieve.synthetic.dates import last_days
from alphasieve.synthetic.filings import as_quarters, quarterly_name, with_filing_dates
from alphasieve.synthetic.signals import NEWS, NEWS_ALPHA, News

FACTORS = {
    # Monthly mean and standard deviation.
    "mkt": (0.0055, 0.044),
    "smb": (0.0015, 0.029),
    "hml": (0.0030, 0.028),
    "rmw": (0.0025, 0.021),
    "cma": (0.0025, 0.019),
    "mom": (0.0060, 0.040),
}
FIRST_PERMNO = 10_001
_PASS_RATE = 0.475
_DELISTING_HAZARD = 0.005
_MERGER, _DROPPED = 233, 552
_WARM_UP_YEARS = 2


@dataclass(frozen=True)
class MarketDesign:
    """The arguments of `simulate_market`."""

    firms: int
    years: int
    variables: int
    seed: int
    first_year: int
    strength: float
    heavy_tails: bool
    changing_volatility: bool
    signals: int
    quarterly: bool
    filing_dates: bool

    @property
    def traded_monthly(self) -> bool:
        return bool(self.signals or self.quarterly or self.filing_dates)


@dataclass(frozen=True)
class Economy:
    """Stock-months as legacy CRSP would hold them, accounts and signals by `permno`, and factors."""

    design: MarketDesign
    stocks: pl.DataFrame
    accounts: pl.DataFrame
    factors: pl.DataFrame
    signals: pl.DataFrame | None
    planted: dict[str, float]
    """Alphas, by signal."""


class _Firms:
    """A fixed number of places. When a firm delists, a new one takes its place in the next month."""

    def __init__(self, places: int, rng: np.random.Generator) -> None:
        self._rng, self._listed = rng, 0
        self.permno, self.exchcd, self.shrcd, self.siccd, self.fyr = np.zeros((5, places), np.int64)
        self.size, self.price, self.shares, self.alpha = np.zeros((4, places))
        self.loadings = np.zeros((places, len(FACTORS)))
        self.value, self.profit = np.zeros((2, places))
        self.replace(np.ones(places, bool))

    def replace(self, gone: Mask) -> None:
        rng, count = self._rng, int(gone.sum())
        self.permno[gone] = FIRST_PERMNO + self._listed + np.arange(count)
        self._listed += count
        size, value, profit, other = rng.standard_normal((4, count))
        self.size[gone], self.value[gone], self.profit[gone], self.alpha[gone] = size, value, profit, 0.0
        junior = rng.choice([AMEX, NASDAQ, 4], count, p=[0.18, 0.8, 0.02])
        self.exchcd[gone] = np.where(size + other > 0.45, NYSE, junior)
        self.shrcd[gone] = rng.choice([10, 11, 31, 73], count, p=[0.15, 0.79, 0.03, 0.03])
        self.siccd[gone] = rng.choice([1311, 2834, 3571, 3714, 4911, 5411, 6021, 7372], count)
        self.fyr[gone] = rng.choice([12, 3, 6, 9], count, p=[0.7, 0.08, 0.12, 0.1])
        self.price[gone] = np.exp(2.9 + 0.5 * size + 0.6 * rng.standard_normal(count))
        self.shares[gone] = np.ceil(self.usual_cap[gone] * 1000 / self.price[gone])
        centres = [
            np.ones(count),
            0.7 - 0.35 * size,
            0.3 * value,
            0.25 * profit,
            0.15 * value,
            np.zeros(count),
        ]
        self.loadings[gone] = np.column_stack(centres) + 0.2 * rng.standard_normal((count, len(FACTORS)))

    @property
    def usual_cap(self) -> Floats:
        return np.exp(5.8 + 1.5 * self.size)

    @property
    def quote(self) -> Floats:
        """Prices in sixteenths, which every container stores exactly."""
        return np.maximum(np.round(self.price * 16), 1) / 16

    @property
    def cap(self) -> Floats:
        return self.quote * self.shares / 1000

    def issue_and_split(self) -> None:
        """Issues and buybacks keep the sizes from drifting apart for ever; splits keep prices in range."""
        split = np.select([self.price > 150, self.price < 0.5], [3.0, 0.1], 1.0)
        self.shares = np.ceil(self.shares * split * (self.usual_cap / self.cap) ** 0.25)
        self.price /= split

    def in_universe(self) -> Mask:
        defaults, common = DataSettings(), (self.shrcd <= 11) & (self.exchcd <= NASDAQ)
        nyse = self.cap[common & (self.exchcd == NYSE)]
        floor = np.percentile(nyse, defaults.min_size_percentile) if nyse.size else 0.0
        return common & (self.quote >= defaults.min_price) & (self.cap >= floor)


def simulate_economy(design: MarketDesign) -> Economy:
    market_rng, books_rng, news_rng, filing_rng = np.random.default_rng(design.seed).spawn(4)
    places, heavy_tails = round(design.firms / _PASS_RATE), design.heavy_tails
    names = item_names(design.variables - len(MARKET_VARIABLES))
    anomalies = tuple(
        Anomaly(a.numerator, a.denominator, a.alpha * design.strength)
        for a in ANOMALIES
        if design.strength and {a.numerator, a.denominator or a.numerator} <= set(names)
    )
    first, last = design.first_year - _WARM_UP_YEARS, design.first_year + design.years
    months = np.arange(f"{first}-12", f"{last}-07", dtype="datetime64[M]")
    volatility = _volatility(len(months), market_rng) if design.changing_volatility else np.ones(len(months))
    means, spreads = np.array(list(FACTORS.values())).T
    shocks = _shocks(market_rng, (len(months), len(FACTORS)), heavy_tails)
    factors = np.round(means + spreads * volatility[:, None] * shocks, 4)
    risk_free = np.round(0.003 + 0.002 * np.sin(np.arange(len(months)) / 40), 4)

    listed, books = _Firms(places, market_rng), Books(names, places, books_rng)
    news = News(places, NEWS_ALPHA * design.strength, news_rng)
    reports: list[tuple[NDArray[np.int64], Floats]] = []
    stock_months, firm_years = [], []
    for step, month in enumerate(months):
        noise = np.clip(0.10 - 0.02 * listed.size, 0.05, 0.16) * volatility[step]
        returns = risk_free[step] + listed.loadings @ factors[step] + listed.alpha + news.drift
        returns = np.round(
            np.maximum(returns + noise * _shocks(market_rng, (places,), heavy_tails), -0.95), 6
        )
        listed.price *= 1 + returns
        gone = market_rng.random(places) < _DELISTING_HAZARD
        stock_months.append(_stock_month(listed, month, returns, gone, market_rng))
        if design.signals:
            news.next_month(listed.in_universe(), gone)
        listed.replace(gone)
        year, calendar_month = month.item().year, month.item().month
        if calendar_month == 12:
            is_new = listed.permno != reports[-1][0] if reports else np.ones(places, bool)
            # December's cap would tell the future to whoever reads a March year-end's accounts in the autumn.
            scale = listed.usual_cap if design.traded_monthly else listed.cap
            values = books.next_year(scale, listed.value, listed.profit, is_new)
            reports = [*reports[-1:], (listed.permno.copy(), values)]
            firm_years.append(_firm_year(listed, year, names, values))
            listed.issue_and_split()
        elif calendar_month == 6:
            listed.alpha = _planted_alpha(listed, anomalies, names, reports)

    # The first accounts serve only as the base of growth rates; without their June the sample starts on time.
    stocks = pl.concat(stock_months).with_row_index("cell")
    stocks = stocks.filter(pl.col("date") > pl.date(design.first_year - 1, 6, 30)).sort("permno", "date")
    signals = None
    if design.signals:
        columns = news.columns(design.signals, stocks["cell"].to_numpy())
        signals = pl.DataFrame([stocks["permno"], stocks["date"], *columns])
    accounts = pl.concat(firm_years).sort("permno", "datadate")
    if design.quarterly:
        accounts = as_quarters(accounts, filing_rng)
    if design.filing_dates:
        accounts = with_filing_dates(accounts, filing_rng)
    factor_table = pl.DataFrame(factors, schema=list(FACTORS), orient="row").with_columns(rf=risk_free)
    factor_table.insert_column(0, pl.Series("date", last_days(months)))
    return Economy(design, stocks.drop("cell"), accounts, factor_table, signals, _planted(design, anomalies))


def _planted(design: MarketDesign, anomalies: tuple[Anomaly, ...]) -> dict[str, float]:
    spell = quarterly_name if design.quarterly else str
    planted = {
        Anomaly(spell(a.numerator), a.denominator and spell(a.denominator), a.alpha).signal: a.alpha
        for a in anomalies
    }
    return planted | ({NEWS: NEWS_ALPHA * design.strength} if design.signals and design.strength else {})


def _shocks(rng: np.random.Generator, shape: tuple[int, ...], heavy_tails: bool) -> Floats:
    """Unit variance: normal, or Student's t with four degrees of freedom."""
    return rng.standard_t(4, shape) / np.sqrt(2) if heavy_tails else rng.standard_normal(shape)


def _volatility(months: int, rng: np.random.Generator) -> Floats:
    """A persistent multiplier of all risk, with a mean square of one."""
    logs = np.zeros(months)
    for month in range(1, months):
        logs[month] = 0.95 * logs[month - 1] + 0.12 * rng.standard_normal()
    return np.exp(logs) / np.sqrt(np.mean(np.exp(2 * logs)))


def _stock_month(
    listed: _Firms, month: np.datetime64, returns: Floats, gone: Mask, rng: np.random.Generator
) -> pl.DataFrame:
    # Any firm is as likely to delist as another, and premiums offset losses, so delisting earns no alpha.
    places = len(returns)
    merged = rng.random(places) < 0.6
    dlret = np.round(np.where(merged, 0.2, -0.3) + rng.uniform(-0.2, 0.2, places), 6)
    unknown = ~merged & (rng.random(places) < 0.4)
    return pl.DataFrame(
        {
            "permno": listed.permno.copy(),
            "date": np.full(places, last_days(month)),
            "ret": np.where(rng.random(places) < 0.001, np.nan, returns),
            "prc": listed.quote,
            "shrout": listed.shares.copy(),
            "vol": np.round(listed.shares * np.exp(0.8 * rng.standard_normal(places) - 0.5)),
            "shrcd": listed.shrcd.copy(),
            "exchcd": listed.exchcd.copy(),
            "siccd": listed.siccd.copy(),
            "dlstcd": np.where(gone, np.where(merged, _MERGER, _DROPPED), np.nan),
            "dlret": np.where(gone & ~unknown, dlret, np.nan),
        },
        nan_to_null=True,
    )


def _firm_year(listed: _Firms, year: int, names: list[str], values: Floats) -> pl.DataFrame:
    ends = last_days(np.datetime64(f"{year - 1}-12") + listed.fyr.astype("timedelta64[M]"))
    keys = {"permno": listed.permno.copy(), "datadate": ends}
    return pl.DataFrame(keys | dict(zip(names, values, strict=True)), nan_to_null=True)


def _planted_alpha(
    listed: _Firms,
    anomalies: tuple[Anomaly, ...],
    names: list[str],
    reports: list[tuple[NDArray[np.int64], Floats]],
) -> Floats:
    alpha = np.zeros(len(listed.permno))
    if len(reports) < 2:
        return alpha
    prior, latest = (np.where(permno == listed.permno, values, np.nan) for permno, values in reports)
    for anomaly in anomalies:
        top = names.index(anomaly.numerator)
        with np.errstate(all="ignore"):
            signal = latest[top] / (
                latest[names.index(anomaly.denominator)] if anomaly.denominator else prior[top]
            )
        alpha += decile_alphas(signal, listed.in_universe(), anomaly.alpha)
    return alpha
