"""What `prepare` does about false prices and securities other than stocks, and how a user undoes it."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl

from alphasieve.data_schema.readers.identifiers import identifier_key
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.timing import month_name
from alphasieve.errors import SettingsError
from alphasieve.sources.preparing.settings import PrepareSettings
from alphasieve.sources.prices.bars import Bars
from alphasieve.sources.prices.faults import Fault, Kind, corrected
from alphasieve.sources.prices.judging import find_faults
from alphasieve.sources.prices.monthly import MarketCalendar, month_ends, month_of
from alphasieve.sources.prices.share_kinds import other_than_common

CORRECTIONS = "corrections.csv"
SHARE_KIND, STOCK = "share_kind", "stock"
_SCHEMA = {
    "ticker": pl.String,
    "month": pl.String,
    "action": pl.String,
    "fault": pl.String,
    "return_as_given": pl.Float64,
    "return_used": pl.Float64,
    "first_day": pl.String,
    "last_day": pl.String,
    "evidence": pl.String,
}


class Corrections:
    """A row for each fault and month, and for each ticker that is no common stock."""

    def __init__(self, tickers: Sequence[str], settings: PrepareSettings) -> None:
        self._settings = settings
        self._rows: list[tuple[object, ...]] = []
        self._kept: defaultdict[str, set[str | None]] = defaultdict(set)
        self._unused: dict[tuple[str, str | None], str] = {}
        known = set(map(identifier_key, tickers if settings.keep else ()))
        for entry in settings.keep:
            dated = re.fullmatch(r"(.+?)\s*[: ]\s*(\d{4}-(?:0[1-9]|1[0-2]))", entry)
            key, month = (identifier_key(dated[1]), dated[2]) if dated else (identifier_key(entry), None)
            if key not in known:
                raise SettingsError(
                    f"--keep {entry}: the prices have no such ticker. Write TICKER or TICKER:YYYY-MM, or "
                    "use --no-mend and --all-tickers for all."
                )
            self._kept[key].add(month)
            self._unused[key, month] = entry

    def _is_kept(self, ticker: str, months: Collection[str]) -> bool:
        if not self._kept:
            return False
        key = identifier_key(ticker)
        named = [month for month in self._kept.get(key, ()) if month is None or month in months]
        for month in named:
            self._unused.pop((key, month), None)
        return bool(named)

    def left_out(self, tickers: Mapping[str, int], common: Collection[str]) -> dict[str, str]:
        """The kind of each ticker that the study should not hold. The SEC's map vouches for `common`."""
        kinds = {ticker: kind for ticker, kind in other_than_common(tickers).items() if ticker not in common}
        # A file of nothing but preferred shares was chosen on purpose.
        keeps_all = self._settings.all_tickers or sum(k.is_sure for k in kinds.values()) == len(tickers)
        out = {}
        for ticker, kind in kinds.items():
            action = "kept"
            if kind.is_sure:
                action = "undone" if self._is_kept(ticker, ()) or keeps_all else "left out"
            if action == "left out":
                out[ticker] = kind.name
            self._rows.append((ticker, None, action, f"a {kind.name}", None, None, None, None, kind.evidence))
        return out

    def apply(self, bars: Bars, calendar: MarketCalendar) -> Bars:
        faults = find_faults(bars)
        if not faults:
            return bars
        months = [_months(bars, fault) for fault in faults]
        undone = [
            fault.action != "kept" and (self._is_kept(bars.ticker, its) or not self._settings.mend)
            for fault, its in zip(faults, months, strict=True)
        ]
        mended = corrected(bars, [fault for fault, no in zip(faults, undone, strict=True) if not no])
        given, used = (_returns(version, calendar) for version in (corrected(bars, []), mended))
        for fault, its, is_undone in zip(faults, months, undone, strict=True):
            days = [str(np.datetime64(int(bars.days[row]), "D")) for row in (fault.first, fault.last)]
            action = "undone" if is_undone else fault.action
            self._rows += [
                (bars.ticker, m, action, fault.kind.value, given.get(m), used.get(m), *days, fault.evidence)
                for m in its
            ]
        return mended

    def table(self) -> pl.DataFrame:
        table = pl.DataFrame(self._rows, _SCHEMA, orient="row").fill_nan(None)
        return table.sort("ticker", "month", maintain_order=True)

    def report(self, log: ReadingLog) -> None:
        table = self.table()
        tickers, prices = table.filter(pl.col("month").is_null()), table.drop_nulls("month")
        for (action, kind), rows in tickers.sort("fault").group_by("action", "fault", maintain_order=True):
            names = listing(rows["ticker"], 8)
            if action == "left out":
                why = f"each looks like {kind} (--all-tickers keeps them): {names}"
                log.drop("tickers of the study", rows.height, why)
            else:
                log.doubt(f"tickers that are kept, though each may be {kind}", rows.height, names)

        given, used = pl.col("return_as_given"), pl.col("return_used")
        is_changed = ((given - used).abs() > 1e-9).fill_null(given.is_null() != used.is_null())
        prices = prices.with_columns(changed=is_changed, size=given.log1p().abs())
        prices = prices.sort("changed", "size", descending=True, nulls_last=True, maintain_order=True)
        for (action, kind), rows in sorted(prices.partition_by("action", "fault", as_dict=True).items()):
            months = rows.unique(["ticker", "month"], keep="first", maintain_order=True)
            if action in ("mended", "blanked"):
                log.mend("months of prices", months.height, f"{action} ({kind}): {_examples(months)}")
            else:
                months = months.filter(~pl.col("changed"))
                log.doubt(f"months kept as given, with {kind}", months.height, _examples(months))
        changed = prices.filter("changed", pl.col("action").is_in(["mended", "blanked"]))
        if changed.height:
            log.warn(_warning(changed))
        if self._unused:
            log.warn(f"--keep {listing(self._unused.values())} undoes nothing: see {CORRECTIONS}.")


def _months(bars: Bars, fault: Fault) -> list[str]:
    months = np.unique(month_of(bars.days[fault.first : fault.reach + 1]))
    return list(map(month_name, months))


def _returns(bars: Bars, calendar: MarketCalendar) -> dict[str, float]:
    ends = month_ends(bars, calendar, Counter())
    months = ends.months.astype("datetime64[M]").astype(str)
    return dict(zip(months.tolist(), ends.returns.tolist(), strict=True))


def _examples(rows: pl.DataFrame) -> str:
    """The first of each ticker, so that one broken series does not hide the others."""
    firsts = rows.unique("ticker", keep="first", maintain_order=True)
    shown = firsts.select("ticker", "month", "return_as_given").rows()
    return listing((f"{t} {month}" + ("" if r is None else f" ({r:+,.0%})") for t, month, r in shown), 5)


def _warning(changed: pl.DataFrame) -> str:
    months = changed.unique(["ticker", "month"], keep="first", maintain_order=True)
    blank = months["return_used"].null_count()
    warning = (
        f"Prices that are very likely false: {months.height - blank:,} monthly return(s) are mended and "
        f"{blank:,} left blank, of {_examples(months)}. {CORRECTIONS} has each with its evidence. To undo, "
        "use --keep TICKER, --keep TICKER:YYYY-MM or --no-mend."
    )
    if Kind.LIKE_A_SPLIT.value in changed["fault"]:
        warning += " Where a move looks like a split, give the splits as --actions FILE."
    return warning
