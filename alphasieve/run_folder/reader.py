"""A finished run, opened for reading."""

from __future__ import annotations

import html
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.errors import AlphasieveWarning, InputError, RunFolderError
from alphasieve.run_folder import layout
from alphasieve.run_folder.blocks import StoredReturns
from alphasieve.run_folder.query import run_query

# What needs pandas, pydantic or numba is imported where it is used: a query needs none of them.
if TYPE_CHECKING:
    import pandas as pd

    from alphasieve.factor_models.sample import Sample
    from alphasieve.run_folder import panel_files
    from alphasieve.run_folder.sheets import Sheet
    from alphasieve.run_folder.summary import Summary
    from alphasieve.settings import Settings
    from alphasieve.strategies.signals.grid import SignalGrid
    from alphasieve.strategies.signals.names import FoundSignal
    from alphasieve.strategies.sorts import Sorter

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
SeriesSource = Callable[[NDArray[np.int64]], NDArray[np.floating]]
"""Row numbers of strategies → their returns, strategies × months."""


class Run:
    """The results of `run` or `screen`. Tables are read from the folder when first used.

    Names that start with an underscore serve the rest of this package, and may change.

    Attributes
    ----------
    path : the run folder.
    summary : the counts, settings and warnings, as in its ``summary.json``.

    Examples
    --------
    >>> import alphasieve
    >>> market = alphasieve.simulate_market(firms=200, years=6, variables=10)
    >>> result = alphasieve.run(returns=market.returns, formulas={"size": "me"}, model="raw", draws=0)
    >>> result.returns("size").shape
    (72, 1)
    >>> result.query("select signal, months from strategies").values.tolist()
    [['size', 72]]
    """

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path = path
        self.summary = summary

    @cached_property
    def strategies(self) -> pd.DataFrame:
        """A row a signal."""
        return self._table(layout.STRATEGIES).to_pandas()

    @cached_property
    def discoveries(self) -> pd.DataFrame:
        """The strategies on any list, best first, with the further evidence on each."""
        return self._table(layout.LISTED).to_pandas()

    @cached_property
    def anomalies(self) -> pd.DataFrame:
        """The few strategies that span the alphas of all the others, in order of entry."""
        if self.summary.get("anomaly_search") is None:
            message = (
                f"{self.path} holds no search for anomalies, so this table says nothing. The search needs "
                f"return series, and draws or anomaly_t. `screen` adds it to a run that an earlier version "
                f"stored."
            )
            warnings.warn(AlphasieveWarning(message), stacklevel=3)
        return self._anomalies.to_pandas()

    @cached_property
    def curves(self) -> dict[str, Any]:
        """The histogram, fitted densities and tail probabilities behind the figures."""
        return layout.read_json(self._file(layout.CURVES))

    def returns(self, signals: str | Iterable[str]) -> pd.DataFrame:
        """Monthly long-short returns in decimals: a row a month, a column a signal.

        Parameters
        ----------
        signals : the name of a strategy, or several names.
        """
        import pandas as pd

        names = [signals] if isinstance(signals, str) else list(signals)
        months = pd.PeriodIndex(self._sample.months.astype(str), freq="M", name="month")
        return pd.DataFrame(self._series_named(names).T, index=months, columns=names)

    def _series_named(self, names: list[str]) -> NDArray[np.floating]:
        found = np.array([self._find(name) for name in names], np.int64).reshape(-1, 2)
        return self._series(found[:, 0]) * np.where(found[:, 1:], -1.0, 1.0)

    def query(self, sql: str) -> pd.DataFrame:
        """One read-only SQL query over strategies, anomalies, discoveries, grid, factors and changes.

        Parameters
        ----------
        sql : one ``SELECT`` in DuckDB's dialect.
        """
        return self._query(sql).to_pandas()

    def __repr__(self) -> str:
        found = ["anomalies"] if self.summary.get("anomaly_search") else []
        keys = ("signals", "tested", *found, "discoveries", "confirmed")
        counts = ", ".join(f"{key}={self.summary[key]}" for key in keys)
        return f"Run({str(self.path)!r}, {counts})"

    def _repr_html_(self) -> str:
        columns = ["signal", "months", "alpha", "t", "z", "lfdr", "discovery", "confirmed"]
        rows = self._anomalies if len(self._anomalies) else self._table(layout.LISTED).select(columns)
        best = rows.head(10).to_pandas().dropna(axis=1, how="all")
        notes = "".join(f"<li>{html.escape(text)}</li>" for text in self.summary["warnings"])
        table = best.to_html(index=False, float_format="{:.3g}".format) if len(best) else ""
        # The class keeps a notebook from reading dollar signs in labels as mathematics.
        content = f"<p>{html.escape(repr(self))}</p><ul>{notes}</ul>{table}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'

    @cached_property
    def _manifest(self) -> dict[str, str]:
        try:
            return dict(layout.read_json(self.path / layout.MANIFEST))
        except (OSError, ValueError, TypeError):
            raise self._damaged(layout.MANIFEST) from None

    def _damaged(self, name: str) -> RunFolderError:
        return RunFolderError(
            f"{self.path / name} is missing or damaged. Repeat the run's command to rebuild it."
        )

    def _file(self, name: str) -> Path:
        """The path of one of the run's files, checked against its digest."""
        path = self.path / name
        if ".." in name or not path.is_file() or layout.digest_file(path) != self._manifest.get(name):
            raise self._damaged(name)
        return path

    def _is_intact(self) -> bool:
        try:
            return all(self._file(name) for name in self._manifest)
        except RunFolderError:
            return False

    def _table(self, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.read_parquet(self._file(name), columns=columns, glob=False)

    def _query(self, sql: str) -> pl.DataFrame:
        names = (layout.STRATEGIES, layout.ANOMALIES, layout.LISTED, layout.FACTORS, layout.CHANGES)
        files = [self._file(name) for name in names if name in self._manifest]
        return run_query(sql, files, grid=self.summary["grid"])

    @cached_property
    def _settings(self) -> Settings:
        from alphasieve.settings import make_settings

        return make_settings(self.summary["settings"], str(self.path / layout.SUMMARY))

    @cached_property
    def _summary(self) -> Summary:
        from alphasieve.run_folder.summary import Summary

        return Summary.model_validate(self.summary | {"settings": self._settings})

    @cached_property
    def _anomalies(self) -> pl.DataFrame:
        stored = layout.ANOMALIES in self._manifest
        return self._table(layout.ANOMALIES) if stored else pl.DataFrame(schema=layout.ANOMALY_COLUMNS)

    @cached_property
    def _sheets(self) -> list[Sheet]:
        from alphasieve.run_folder.sheets import Sheet

        stored = layout.read_json(self._file(layout.SHEETS)) if layout.SHEETS in self._manifest else []
        return [Sheet.model_validate(sheet) for sheet in stored]

    @property
    def _has_returns(self) -> bool:
        return self.summary["sample"] is not None

    @cached_property
    def _sample(self) -> Sample:
        from alphasieve.run_folder import panel_files

        if not self._has_returns:
            raise InputError(
                f"{self.path} screened bare statistics, so it has no return series. Screen the strategies' "
                "returns (--kind returns) for that."
            )
        return panel_files.read_sample(self._file(layout.FACTORS), self._settings.holdout_from)

    @cached_property
    def _contents(self) -> panel_files.PanelContents | None:
        """None for a panel of format 1, and where there is no panel."""
        from alphasieve.run_folder import panel_files

        return panel_files.read_contents(self._file) if panel_files.CONTENTS in self._manifest else None

    @cached_property
    def _grid(self) -> SignalGrid | None:
        """None where the user brought the strategies' returns or statistics."""
        from alphasieve.strategies.signals.grid import SignalGrid

        if self.summary["kind"] != "mined":
            return None
        return self._contents.grid() if self._contents else SignalGrid(self.summary["variables"])

    @cached_property
    def _sorter(self) -> Sorter:
        from alphasieve.run_folder import panel_files
        from alphasieve.strategies.sorts import Sorter

        if self._contents:
            panel = panel_files.read_panel(self._file, self._contents, self._sample.months)
        else:
            panel = panel_files.read_snapshots(self._file, self.summary["variables"], self._sample.months)
        return Sorter(panel, self._settings, self._grid)

    @cached_property
    def _stored(self) -> StoredReturns | None:
        rows = self.summary["block_rows"]
        return StoredReturns(self.path, rows, len(self._sample.months), self._manifest) if rows else None

    @property
    def _series(self) -> SeriesSource:
        return self._stored or self._sorter.returns

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {label: row for row, label in enumerate(self._table(layout.STRATEGIES, ["signal"])["signal"])}

    def _find(self, name: str) -> FoundSignal:
        from alphasieve.strategies.signals.names import FoundSignal, find_signal, nearest_labels

        if self._grid is not None:
            return find_signal(self._grid, name)
        if name in self._rows:
            return FoundSignal(self._rows[name], False)
        alike = [label for label in self._rows if label.strip().casefold() == name.strip().casefold()]
        if len(alike) == 1:
            return FoundSignal(self._rows[alike[0]], False)
        raise InputError(
            f"{self.path} has no strategy {name!r}. {nearest_labels(name, alike or list(self._rows))}"
        )


def _read_summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary = layout.read_json(folder / layout.SUMMARY)
    except (OSError, ValueError):
        return None
    ours = isinstance(summary, dict) and isinstance(summary.get("format_version"), int)
    # Of a newer format we can expect nothing but its number.
    return (
        summary
        if ours and ("request" in summary or summary["format_version"] > layout.FORMAT_VERSION)
        else None
    )


def is_run(folder: Path) -> bool:
    return _read_summary(folder) is not None


def open_run(path: str | Path | Run) -> Run:
    """Open a finished run folder.

    Parameters
    ----------
    path : the folder that `run` or `screen` wrote. A `Run` is returned as it is.

    Examples
    --------
    >>> import alphasieve
    >>> result = alphasieve.screen([0.001, 0.002, 0.9], kind="lfdr")
    >>> open_run(result.path).summary["discoveries"]
    2
    """
    if isinstance(path, Run):
        return path
    folder = Path(path).expanduser().absolute()
    summary = _read_summary(folder)
    if summary is None:
        if (folder / layout.UNFINISHED).exists():
            raise RunFolderError(
                f"{path} is unfinished. Repeat the command that started it, and it will carry on."
            )
        problem = f"has no readable {layout.SUMMARY}" if folder.exists() else "does not exist"
        raise RunFolderError(
            f"{path} {problem}, so it is not a run. Give a folder that `run` or `screen` wrote."
        )
    if summary["format_version"] > layout.FORMAT_VERSION:
        raise RunFolderError(
            f"{path} has format version {summary['format_version']}, and this alphasieve reads up to "
            f"{layout.FORMAT_VERSION}. Upgrade alphasieve to open it."
        )
    return Run(folder, summary)


def best_first(strategies: Frame) -> Frame:
    return strategies.sort("lfdr", -pl.col("z").abs(), "signal", nulls_last=True)
