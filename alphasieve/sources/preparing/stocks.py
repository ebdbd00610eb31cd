"""The table of stock-months, and how much of the market it leaves out."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import polars as pl

from alphasieve.data_schema.findings import SurvivorshipWarning
from alphasieve.data_schema.panel.survivorship import BIAS, warn_of_survivors
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.errors import InputError
from alphasieve.sources.preparing.corrections import SHARE_KIND, STOCK, Corrections
from alphasieve.sources.prices.adjustment import Security
from alphasieve.sources.prices.bars import bars_of, close_holds_dividends
from alphasieve.sources.prices.daily import COLUMNS, daily_columns
from alphasieve.sources.prices.monthly import PART_MONTH, MarketCalendar, last_day_of, month_ends
from alphasieve.sources.sec.archive import Filers
from alphasieve.sources.sec.caps import PASSED_OVER, market_caps

_LARGE_RETURN, _LARGE_JUMP = 3.0, 1.8
_SILENT_DAYS = 548
_TOLERABLE_SHARE_UNPRICED = 0.1


@dataclass(frozen=True)
class StockMonths:
    frame: pl.DataFrame
    """`ticker`, `date`, `ret`, `prc`; with accounts, `cik` and perhaps `me`; and what daily bars tell."""
    prices_are_traded: bool
    span: tuple[int, int]
    """The first and last month with a return, counted from January 1970."""


class _Reasons:
    """Counts by reason, and the tickers that each reason applies to."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.tickers: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, ticker: str, counts: Counter[str]) -> None:
        for why, count in (+counts).items():
            self.counts[why] += count
            self.tickers[why].append(ticker)

    def pop(self, why: str) -> tuple[int, str]:
        return self.counts.pop(why, 0), listing(self.tickers[why], 5)


def stock_months(
    securities: list[Security],
    stocks: dict[int, str],
    filers: Filers | None,
    corrections: Corrections,
    log: ReadingLog,
) -> StockMonths:
    """`stocks` gives each filer's ticker."""
    ciks = {ticker: cik for cik, ticker in stocks.items() if filers and cik in filers.shares}
    no_return, no_cap, no_price = _Reasons(), _Reasons(), _Reasons()
    pieces: defaultdict[str, list[np.ndarray]] = defaultdict(list)
    out = corrections.left_out(
        {s.history.ticker: int(s.history.days[0]) for s in securities}, set(stocks.values())
    )
    calendar = MarketCalendar([security.history for security in securities])
    for security, given in zip(securities, bars_of(securities), strict=True):
        bars = corrections.apply(given, calendar)
        no_return_here: Counter[str] = Counter()
        no_cap_here: Counter[str] = Counter()
        ends = month_ends(bars, calendar, no_return_here)
        traded, caps = bars.traded[ends.rows], np.full(len(ends.rows), np.nan)
        if filers and bars.ticker in ciks and bars.splits is not None:
            reports = filers.shares[ciks[bars.ticker]]
            caps = market_caps(reports, bars.days, bars.traded, bars.splits, ends.rows, no_cap_here)
        if security.lacks and (bars.ticker in ciks or not filers):
            unknown = len(traded) if bars.splits is None else int(np.isnan(traded).sum())
            no_price.add(bars.ticker, Counter({security.lacks: unknown}))
        no_return.add(bars.ticker, no_return_here)
        no_cap.add(bars.ticker, no_cap_here)
        found = {"month": ends.months, "ret": ends.returns, "traded": traded, "me": caps}
        found["given"] = bars.given[ends.rows]
        found |= dict.fromkeys(COLUMNS, np.full(len(caps), np.nan)) | daily_columns(bars, ends)
        for name, values in found.items():
            pieces[name].append(values)

    tickers = pl.Series("ticker", [security.history.ticker for security in securities])
    owners = np.repeat(np.arange(len(tickers)), [len(months) for months in pieces["month"]])
    frame = pl.DataFrame({name: np.concatenate(found) for name, found in pieces.items()}, nan_to_null=True)
    frame = frame.with_columns(tickers.gather(owners))
    frame = frame.with_columns(date=pl.Series(last_day_of(frame["month"].to_numpy())).cast(pl.Date))
    months = frame.filter(pl.col("ret").is_not_null())["month"].to_numpy()
    if not len(months):
        if (blanked := corrections.table().filter(action="blanked")).height:
            raise InputError(
                f"No monthly return can be believed: {blanked['ticker'][0]} has {blanked['fault'][0]}. Give "
                "its plain close with --actions FILE, or use --no-mend to take the prices as they are."
            )
        raise InputError(
            "No ticker has prices at the ends of two months in a row, so there is no monthly return. Give "
            "daily or month-end prices over a longer time."
        )
    span = int(months.min()), int(months.max())
    warn_of_survivors(frame.select("month", "ret", stock="ticker"), *span, log)
    idle = tickers.filter(~tickers.is_in(frame.drop_nulls("ret")["ticker"].unique().to_list()))
    log.doubt("tickers without a monthly return, perhaps new or misspelled", len(idle), listing(idle, 8))
    corrections.report(log)
    low = [s.history.ticker for s in securities if "volume" in s.history.fields and close_holds_dividends(s)]
    what = "tickers whose dollar volume is too low by later dividends, which --actions would put back"
    log.doubt(what, len(low), listing(low, 5))
    _report_returns(frame, no_return, log)

    # A price filter would drop the stocks without a traded price. With caps, they are out already.
    has_caps = frame["me"].count() > 0
    are_traded = has_caps or not frame["traded"].has_nulls()
    columns = [pl.col("ticker", "date", "ret"), pl.col("traded" if are_traded else "given").alias("prc")]
    if filers:
        columns.append(
            pl.col("ticker").replace_strict(ciks, default=None, return_dtype=pl.Int64).alias("cik")
        )
        _report_caps(no_cap, no_price, has_caps, log)
        _doubt_jumps(frame, log)
    else:
        for why in list(no_price.counts):
            log.doubt(f"months whose traded price is unknown, since {why}", *no_price.pop(why))
    columns += [pl.col(name) for name in ("me", *COLUMNS) if frame[name].count()]
    if out:
        columns.append(pl.col("ticker").replace_strict(out, default=STOCK).alias(SHARE_KIND))
    return StockMonths(frame.select(columns), are_traded, span)


def _report_returns(frame: pl.DataFrame, no_return: _Reasons, log: ReadingLog) -> None:
    log.doubt(PART_MONTH, *no_return.pop(PART_MONTH))
    for why in sorted(no_return.counts):
        count, tickers = no_return.pop(why)
        log.drop("monthly returns", count, f"{why}: {tickers}")
    large = frame.filter(pl.col("ret") > _LARGE_RETURN).sort("ret", descending=True, maintain_order=True)
    log.doubt(f"monthly returns above {_LARGE_RETURN:.0%}, kept", large.height, _examples(large))


def _report_caps(no_cap: _Reasons, no_price: _Reasons, has_caps: bool, log: ReadingLog) -> None:
    count, tickers = no_cap.pop(PASSED_OVER)
    log.drop("share counts", count, f"{PASSED_OVER}: {tickers}")
    for why in sorted(no_price.counts):
        count, tickers = no_price.pop(why)
        log.drop("market caps", count, f"{why}: {tickers}")
        log.warn(f"No market caps for {count:,} months of {tickers}: {why}.")
    for why in sorted(no_cap.counts):
        count, tickers = no_cap.pop(why)
        log.drop("market caps", count, f"{why}: {tickers}")
    if not has_caps:
        log.warn("There are no market caps at all, so the study file weights stocks equally.")


def _doubt_jumps(frame: pl.DataFrame, log: ReadingLog) -> None:
    """Named but not mended: which side of a jump is wrong shows only afterwards."""
    change = pl.col("me") / pl.col("me").shift().over("ticker") / (1 + pl.col("ret"))
    jumps = frame.filter(~change.is_between(1 / _LARGE_JUMP, _LARGE_JUMP))
    what = "caps that double or halve beyond their return: a merger, a spin-off, or a split not listed"
    log.doubt(what, jumps.height, _examples(jumps))


def _examples(rows: pl.DataFrame) -> str:
    return listing((f"{ticker} {day:%Y-%m}" for ticker, day in rows.select("ticker", "date").rows()), 5)


def count_unpriced(filers: Filers, span: tuple[int, int], log: ReadingLog) -> int:
    """The filers of these months that have no prices. Most that failed or were bought are among them."""
    first, last = last_day_of(np.array(span)).tolist()
    active = {
        cik: days[1] for cik, days in filers.filing_days.items() if days[0] <= last and days[1] >= first
    }
    unpriced = [day for cik, day in active.items() if cik not in filers.shares]
    latest = max(active.values(), default=0)
    gone = sum(latest - day > _SILENT_DAYS for day in unpriced)
    log.drop("filers", len(unpriced), f"no prices; {gone:,} of them have stopped filing")
    if len(unpriced) > _TOLERABLE_SHARE_UNPRICED * len(active):
        said = any(isinstance(warning, SurvivorshipWarning) for warning in log.warnings)
        log.flag(
            SurvivorshipWarning,
            f"{len(unpriced):,} of the {len(active):,} companies that filed in these years have no prices, "
            f"and {gone:,} of those have stopped filing." + ("" if said else f" {BIAS}"),
        )
    return len(unpriced)
