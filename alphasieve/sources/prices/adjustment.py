"""From whatever a file calls its close to two things: a total-return index, and the price as traded."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np

from alphasieve.data_schema.readers.identifiers import identifier_key
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.errors import SettingsError
from alphasieve.numerics.arrays import Floats
from alphasieve.sources.prices.actions import Actions, Events, true_split
from alphasieve.sources.prices.evidence import (
    dividends_as_paid,
    downloaded_later,
    holds_dividends,
    jumps_at_splits,
    last_day_before_missing_split,
    splits_between,
)
from alphasieve.sources.prices.history import PriceHistory
from alphasieve.sources.prices.layouts import PRICES, Basis

_NO_SPLITS = "the splits are missing; give them as --actions FILE"
_NOT_AS_TRADED = {
    "total": "the close includes dividends; download Close beside Adj Close (in yfinance, auto_adjust=False)",
    "unknown": "the file does not show whether its close is adjusted; say so with --close-is",
}
_LATER_SPLIT = (
    "a split came after the last price, perhaps before the download; give its day as --prices-as-of"
)
_UNLISTED_SPLIT = "earlier prices are adjusted for a split that the actions lack; add it to them"


@dataclass(frozen=True)
class Security:
    history: PriceHistory
    growth: Floats
    """An index with dividends reinvested, where they are known."""
    traded: Floats
    """NaN where it cannot be known."""
    splits: Events | None
    dividends: Events | None
    """For each share of the file's last day. None where unknown, or not needed."""
    may_hold_splits: bool
    """Nothing says that the splits have been taken out of `growth`."""
    lacks: str | None
    """Why a market cap cannot be made, for some or all days, and the remedy."""


def adjust(
    histories: list[PriceHistory],
    actions: Actions,
    close_is: Basis | None,
    as_of: int | None,
    log: ReadingLog,
) -> list[Security]:
    """`as_of` is the day of the download, up to which a close is adjusted. By default, its file's last."""
    splits = [_splits(history, actions) for history in histories]
    histories = _with_bases(histories, splits, close_is, log)
    late = as_of is None and downloaded_later(histories)
    as_paid = dividends_as_paid(actions)
    securities = []
    for history, events in zip(histories, splits, strict=True):
        traded, lacks = _traded(history, events, as_of, late)
        dividends = _dividends(history, events, actions, as_paid)
        growth, basis = _growth(history, events, dividends, as_of), _close(history)[1]
        if dividends and events:
            dividends = Events(dividends.days, dividends.amounts * events.product_after(history.file_end))
        # A ticker that the actions do not list may still have split.
        unsafe = "total" not in history.fields and basis in ("unknown", "traded") and not events
        securities.append(Security(history, growth, traded, events, dividends, unsafe, lacks))
    _report(securities, actions, late, as_paid, log)
    return securities


def _in_file(history: PriceHistory, field: str) -> Events:
    amounts = history.fields[field]
    return Events(history.days, amounts).where((amounts > 0) & ((amounts != 1) | (field != "split")))


def _splits(history: PriceHistory, actions: Actions) -> Events | None:
    """None if nothing says when the stock split, which is not the same as no splits."""
    listed = (actions.splits or {}).get(identifier_key(history.ticker))
    fields = history.fields
    if listed:
        return listed
    if "split" in fields:
        return _in_file(history, "split")
    if "traded" in fields and len(fields.keys() & PRICES) > 1:
        return splits_between(
            history.days, fields["traded"], fields["close" if "close" in fields else "total"]
        )
    return None if actions.splits is None else Events.none()


def _with_bases(
    histories: list[PriceHistory], splits: list[Events | None], close_is: Basis | None, log: ReadingLog
) -> list[PriceHistory]:
    """What the user says; else what the close does on the days of splits; else what the layout implies."""
    shown = [jumps_at_splits(history, events) for history, events in zip(histories, splits, strict=True)]
    votes: defaultdict[str, Counter[bool | None]] = defaultdict(Counter)
    for history, jumps in zip(histories, shown, strict=True):
        votes[history.layout][jumps] += 1
    settled, contrary = [], []
    for history, jumps in zip(histories, shown, strict=True):
        basis, vote = history.basis, votes[history.layout]
        if jumps is None and vote[True] != vote[False]:
            jumps = vote[True] > vote[False]
        elif close_is and jumps is not None and jumps != (close_is == "traded"):
            contrary.append(history.ticker)
        if jumps:
            basis = "traded"
        elif jumps is not None and basis == "traded":
            basis = "splits"
        settled.append(_with_basis(history, basis, close_is))
    if contrary:
        log.warn(
            f"--close-is {close_is} is at odds with what the close of {listing(contrary, 5)} does on the "
            "days of splits. Returns and caps around those days are wrong unless the splits are."
        )
    return settled


def _with_basis(history: PriceHistory, shown: Basis, close_is: Basis | None) -> PriceHistory:
    fields = history.fields
    if "close" not in fields:
        # The user's word is then about the only price that there is.
        if close_is and len(fields.keys() & PRICES) == 1:
            fields = {("close" if field in PRICES else field): values for field, values in fields.items()}
            return replace(history, fields=fields, basis=close_is)
        return history
    if "traded" in fields:
        if close_is == "traded" and not np.allclose(fields["close"], fields["traded"], 1e-3, equal_nan=True):
            raise SettingsError(
                f"--close-is traded: the close of {history.ticker} differs from the unadjusted close beside "
                f"it in {history.file}. Leave --close-is out, or say splits or total."
            )
        if close_is is None and "total" not in fields and holds_dividends(fields["close"], fields["traded"]):
            shown = "total"
        if (close_is or shown) == "total" and "total" not in fields:
            history = replace(history, fields=fields | {"total": fields["close"]})
    return replace(history, basis=close_is or shown)


def _close(history: PriceHistory) -> tuple[Floats, Basis]:
    if "traded" in history.fields:
        return history.fields["traded"], "traded"
    return history.fields.get("close", history.fields.get("total", np.zeros(0))), history.basis


def _undo_splits(history: PriceHistory, splits: Events, as_of: int | None) -> Floats:
    close, basis = _close(history)
    applied = splits.where(splits.days <= max(as_of or history.file_end, history.file_end))
    return close if basis == "traded" else close * applied.product_after(history.days)


def _traded(
    history: PriceHistory, splits: Events | None, as_of: int | None, late: bool
) -> tuple[Floats, str | None]:
    close, basis = _close(history)
    unknown = np.full(len(close), np.nan)
    if basis in _NOT_AS_TRADED:
        return unknown, _NOT_AS_TRADED[basis]
    if splits is None:
        return close if basis == "traded" else unknown, _NO_SPLITS
    if basis == "traded":
        return close, None
    if late and (splits.days > history.file_end).any():
        return unknown, _LATER_SPLIT
    traded = _undo_splits(history, splits, as_of)
    if (day := last_day_before_missing_split(history, splits, max(as_of or 0, history.file_end))) is not None:
        return np.where(history.days > day, traded, np.nan), _UNLISTED_SPLIT
    return traded, None


def _dividends(
    history: PriceHistory, splits: Events | None, actions: Actions, as_paid: bool | None
) -> Events | None:
    """For each share as it is after the last split. None where the close needs none, or none are known."""
    basis = _close(history)[1]
    if "total" in history.fields or basis == "unknown":
        return None
    splits = splits or Events.none()
    if "dividend" in history.fields:
        dividends, as_paid = _in_file(history, "dividend"), basis == "traded"
        if not as_paid:  # adjusted with the close, and so not for the splits that came later
            return Events(dividends.days, dividends.amounts / splits.product_after(history.file_end))
    elif actions.dividends is not None:
        dividends = actions.dividends.get(identifier_key(history.ticker), Events.none())
    else:
        return None
    if as_paid or (as_paid is None and basis == "traded"):
        return Events(dividends.days, dividends.amounts / splits.product_after(dividends.days))
    return dividends


def _growth(
    history: PriceHistory, splits: Events | None, dividends: Events | None, as_of: int | None
) -> Floats:
    days, (price, basis) = history.days, _close(history)
    if "total" in history.fields or basis == "total":
        return history.fields.get("total", price)
    if basis != "unknown" and splits:
        price = _undo_splits(history, splits, as_of) / splits.product_after(days)
    if not dividends:
        return price
    paid = np.bincount(np.searchsorted(days, dividends.days), dividends.amounts, len(days) + 1)[: len(days)]
    paid[0] = 0
    return price * np.cumprod(1 + paid / price)


def _report(
    securities: list[Security], actions: Actions, late: bool, as_paid: bool | None, log: ReadingLog
) -> None:
    closes = [s.history for s in securities if "total" not in s.history.fields]

    def name(histories: list[PriceHistory]) -> str:
        return f"{len(histories):,} ticker(s) ({listing((history.ticker for history in histories), 5)})"

    if unknown := [history for history in closes if history.basis == "unknown"]:
        log.warn(
            f"The files of {name(unknown)} cannot show whether the close is adjusted for splits and "
            "dividends. It is used as it stands, so returns may lack dividends. Say what it is with "
            "--close-is traded, splits or total."
        )
    needy = [h for h in closes if h.basis in ("traded", "splits") and "dividend" not in h.fields]
    if needy and actions.dividends is None:
        log.warn(
            f"The returns of {name(needy)} leave out dividends, which makes payers look worse than they "
            "were. Give prices with an adjusted close, or the dividends as --actions FILE."
        )
    elif needy and as_paid is not None:
        log.files[-1].notes.append(
            "dividends are as paid" if as_paid else "dividends are adjusted for splits"
        )
    if late:
        log.warn(
            "The adjusted close is below the close on the last day, so the prices were downloaded later and "
            "may be adjusted for later splits. Give the day of the download as --prices-as-of."
        )
    if stooq := [history for history in closes if history.layout == "Stooq bulk"]:
        log.warn(f"Stooq's close, used for {name(stooq)}, misses some dividends and spin-offs.")
    if actions.splits is not None:
        listed = actions.splits.keys() | (actions.dividends or {}).keys()
        absent = [s.history.ticker for s in securities if identifier_key(s.history.ticker) not in listed]
        if 2 * len(absent) > len(securities):
            log.warn(
                f"The actions have no row for most tickers ({listing(absent, 5)}), which are taken never to "
                "have split. If they did, their prices and caps are wrong: give actions that cover them."
            )
    later, spin_offs = [], []
    for security in securities:
        history, splits = security.history, security.splits or Events.none()
        later += [history.ticker for day in splits.days if day > history.file_end]
        inside = splits.where((splits.days > history.days[0]) & (splits.days <= history.file_end))
        spin_offs += [f"{history.ticker} {r:g}" for r in inside.amounts.tolist() if not true_split(r)]
    log.doubt("splits after the last price", len(later), listing(later, 5))
    log.doubt(
        "odd splits, taken as spin-offs that leave the shares alone", len(spin_offs), listing(spin_offs, 5)
    )
