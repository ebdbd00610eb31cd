"""The panel and the factors in a run folder, so that a run can explain itself without the user's files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic import TypeAdapter

from alphasieve.data_schema.matrix import MOST_IN_MEMORY, Matrix
from alphasieve.data_schema.panel.calendar import Calendar, month_from_name
from alphasieve.data_schema.panel.formation import Formation, Panel, Snapshot
from alphasieve.data_schema.panel.history import AsOf, GivenSignals, History
from alphasieve.data_schema.panel.ledger import Ledger
from alphasieve.data_schema.timing import month_name
from alphasieve.factor_models.sample import Months, Sample
from alphasieve.run_folder import layout
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.vintage import FormationDigests, PanelDigests

DIGESTS = f"{layout.PANEL}/digests.json"
CONTENTS = f"{layout.PANEL}/contents.json"
"""A panel of format 1 has none, also where a later screen of it shares its files."""
STOCKS = f"{layout.PANEL}/stocks.npz"
ACCOUNTS = f"{layout.PANEL}/accounts.npy"
SIGNALS = f"{layout.PANEL}/signals.npy"
_MONTH, _MARKET, _UPCOMING = "month", "market_", "upcoming_"
_OF_A_FORMATION = ("stocks", "records", "sic", "exchange")
_DIGESTS = TypeAdapter(dict[str, FormationDigests])

File = Callable[[str], Path]
"""Gives the path of a name in the folder, having checked it."""


@dataclass(frozen=True)
class PanelContents:
    """The names that go with a stored panel's arrays, and the signals that were built on it."""

    calendar: Calendar
    variables: tuple[str, ...]
    formula_variables: tuple[str, ...]
    families: tuple[str, ...]
    formulas: dict[str, str]
    given: dict[str, int]
    """Each given signal's column."""
    given_strategies: int
    """The others serve formulas only."""
    items: dict[str, int] | None
    """Each item's kind, in the order of their columns; None without accounts."""
    flow_quarters: int
    has_exchanges: bool
    has_industries: bool

    def grid(self) -> SignalGrid:
        variables = sorted([*self.variables, *self.formula_variables])
        return SignalGrid(variables, self.families, tuple(self.given)[: self.given_strategies], self.formulas)


def save_panel(folder: Path, panel: Panel, grid: SignalGrid, digests: PanelDigests) -> None:
    history = panel.history
    assert history is not None
    ledger, given = history.accounts, history.given
    views = [formation.known for formation in panel.formations]
    arrays: dict[str, Any] = {
        **{name: getattr(history, name) for name in ("ids", "first", "starts")},
        **{_MARKET + name: values for name, values in history.market.items()},
        "cap_limits": np.array(sorted(history.cap_limits.items()), float).reshape(-1, 2),
        "formations": np.array([formation.month for formation in panel.formations]),
        "sizes": np.array([len(formation.ids) for formation in panel.formations]),
        **{name: np.concatenate([getattr(view, name) for view in views]) for name in _OF_A_FORMATION},
    }
    if panel.upcoming:
        arrays |= {_UPCOMING + name: getattr(panel.upcoming.known, name) for name in _OF_A_FORMATION}
    if ledger:
        arrays |= ledger.arrays()
        _save_matrix(folder / ACCOUNTS, ledger.values)
    if given:
        arrays["standing"] = given.standing
        _save_matrix(folder / SIGNALS, given.values)
    with layout.replacing(folder / STOCKS) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)
    contents = PanelContents(
        calendar=panel.calendar,
        variables=panel.variables,
        formula_variables=panel.formula_variables,
        families=tuple(family.name for family in grid.chosen),
        formulas=grid.formulas,
        given=dict(zip(given.names, given.columns, strict=True)) if given else {},
        given_strategies=len(panel.given),
        items=dict(zip(ledger.items, ledger.kinds, strict=True)) if ledger else None,
        flow_quarters=ledger.flow_quarters if ledger else 0,
        has_exchanges=history.has_exchanges,
        has_industries=history.has_industries,
    )
    layout.write_json(folder / CONTENTS, asdict(contents))
    with layout.replacing(folder / DIGESTS) as partial:
        partial.write_bytes(
            _DIGESTS.dump_json({month_name(month): found for month, found in digests.items()})
        )


def _save_matrix(path: Path, matrix: Matrix) -> None:
    if isinstance(matrix.content, Path):
        layout.share_file(matrix.content, path)
    else:
        with layout.replacing(path) as partial, partial.open("wb") as file:
            np.save(file, matrix.content)


def read_contents(file: File) -> PanelContents:
    return TypeAdapter(PanelContents).validate_json(file(CONTENTS).read_bytes())


def read_digests(file: File) -> PanelDigests:
    """Format 1 names each June by its year alone."""
    stored = _DIGESTS.validate_json(file(DIGESTS).read_bytes())
    return {month_from_name(name if "-" in name else f"{name}-06"): found for name, found in stored.items()}


def read_panel(file: File, contents: PanelContents, months: Months) -> Panel:
    with np.load(file(STOCKS)) as stored:
        arrays = dict(stored)
    history = _read_history(file, contents, arrays)
    parts = (np.split(arrays[name], np.cumsum(arrays["sizes"])[:-1]) for name in _OF_A_FORMATION)
    views = (AsOf(history, *view) for view in zip(arrays["formations"].tolist(), *parts, strict=True))
    formations = tuple(
        Formation.of(view, contents.calendar.hold, months, contents.variables) for view in views
    )
    upcoming = None
    if _UPCOMING + "stocks" in arrays:
        view = AsOf(
            history, int(months[-1].astype(int)), *(arrays[_UPCOMING + name] for name in _OF_A_FORMATION)
        )
        upcoming = Formation.of(view, contents.calendar.hold, months, contents.variables)
    return Panel(
        contents.variables,
        formations,
        months,
        contents.calendar,
        history,
        contents.formula_variables,
        upcoming,
    )


def _read_history(file: File, contents: PanelContents, arrays: Mapping[str, NDArray]) -> History:
    ledger = given = None
    if contents.items is not None:
        ledger = Ledger.restored(
            contents.items, Matrix(np.load(file(ACCOUNTS))), contents.flow_quarters, arrays
        )
    if contents.given:
        path = file(SIGNALS)
        values = Matrix(path if path.stat().st_size > MOST_IN_MEMORY else np.load(path))
        names, columns = tuple(contents.given), tuple(contents.given.values())
        given = GivenSignals(names, contents.given_strategies, columns, values, arrays["standing"])
    return History(
        ids=arrays["ids"],
        first=arrays["first"],
        starts=arrays["starts"],
        market={name.removeprefix(_MARKET): arrays[name] for name in arrays if name.startswith(_MARKET)},
        cap_limits={int(month): limit for month, limit in arrays["cap_limits"].tolist()},
        has_exchanges=contents.has_exchanges,
        has_industries=contents.has_industries,
        accounts=ledger,
        given=given,
    )


def read_snapshots(file: File, variables: Sequence[str], months: Months) -> Panel:
    """A panel of format 1. Under NumPy 2.0 and 2.1 its files also hold a stray array, `allow_pickle`."""
    formations = []
    for month in read_digests(file):
        with np.load(file(f"{layout.PANEL}/{month // 12 + 1970}.npz")) as arrays:
            numbers = (arrays[name] for name in ("values", "lagged", "returns", "caps"))
            formations.append(
                Snapshot(month, tuple(variables), *numbers).formation(arrays["ids"], arrays.get("nyse"))
            )
    return Panel(tuple(variables), tuple(formations), months)


def save_sample(folder: Path, sample: Sample) -> None:
    frame = pl.DataFrame({_MONTH: sample.months.astype(str), **sample.factors})
    frame.fill_nan(None).write_parquet(folder / layout.FACTORS)


def read_sample(path: Path, holdout_from: str | None) -> Sample:
    frame = pl.read_parquet(path, glob=False)
    months = np.array(frame[_MONTH].to_list(), "datetime64[M]")
    factors = {column.name: column.to_numpy() for column in frame.drop(_MONTH)}
    return Sample(months, factors, len(months)).holding_out(holdout_from)
