"""The panel and the factors in a run folder, so that a run can explain itself without the user's files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from alphasieve.data_schema.panel.formation import Formation, Panel
from alphasieve.factor_models.sample import Months, Sample
from alphasieve.run_folder import layout
from alphasieve.strategies.vintage import PanelDigests

DIGESTS = f"{layout.PANEL}/digests.json"
_MONTH = "month"


def save_panel(folder: Path, panel: Panel, digests: PanelDigests) -> None:
    for formation in panel.formations:
        arrays = {name: array for name, array in vars(formation).items() if isinstance(array, np.ndarray)}
        path = folder / layout.PANEL / f"{formation.year}.npz"
        with layout.replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
    layout.write_json(folder / DIGESTS, digests, indent=None)


def read_panel(file: Callable[[str], Path], variables: Sequence[str], months: Months) -> Panel:
    """`file` gives the path of a name in the folder, having checked it."""
    formations = []
    for year in layout.read_json(file(DIGESTS)):
        with np.load(file(f"{layout.PANEL}/{year}.npz")) as arrays:
            fields: dict[str, Any] = {"year": int(year), "nyse": None, **arrays}
            formations.append(Formation(**fields))
    return Panel(tuple(variables), tuple(formations), months)


def save_sample(folder: Path, sample: Sample) -> None:
    frame = pl.DataFrame({_MONTH: sample.months.astype(str), **sample.factors})
    frame.fill_nan(None).write_parquet(folder / layout.FACTORS)


def read_sample(path: Path, holdout_from: str | None) -> Sample:
    frame = pl.read_parquet(path, glob=False)
    months = np.array(frame[_MONTH].to_list(), "datetime64[M]")
    factors = {column.name: column.to_numpy() for column in frame.drop(_MONTH)}
    return Sample(months, factors, len(months)).holding_out(holdout_from)
