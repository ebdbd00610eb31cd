"""A finished run, opened for reading."""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from alphasieve.errors import AlphasieveWarning, RunFolderError
from alphasieve.run_folder import layout
from alphasieve.run_folder.files import RunFiles

# What needs pandas, pydantic or numba is imported where it is used: a query needs none of them.
if TYPE_CHECKING:
    import pandas as pd

    from alphasieve.run_folder.stored import StoredRun


class Run:
    """The results of `run` or `screen`. Tables are read from the folder when first used.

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
    >>> list(result.portfolio("size"))
    ['id', 'signal', 'weight', 'trade']
    """

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path = path
        self.summary = summary
        self._files = RunFiles(path, summary)

    @cached_property
    def strategies(self) -> pd.DataFrame:
        """A row a signal."""
        return self._files.table(layout.STRATEGIES).to_pandas()

    @cached_property
    def discoveries(self) -> pd.DataFrame:
        """The strategies on any list, best first, with the further evidence on each."""
        return self._files.table(layout.LISTED).to_pandas()

    @cached_property
    def anomalies(self) -> pd.DataFrame:
        """The few strategies that span the alphas of all the others, in order of entry."""
        if self.summary.get("anomaly_search") is None:
            message = (
                f"{self.path} holds no search for anomalies, so this table says nothing. The search needs "
                "return series, and draws or anomaly_t. `screen` adds it to a run of an earlier version."
            )
            warnings.warn(AlphasieveWarning(message), stacklevel=3)
        return self._files.anomalies.to_pandas()

    @cached_property
    def robustness(self) -> pd.DataFrame:
        """Each anomaly's alpha when it is built in other ways. Signs are those of the signal as named."""
        return self._files.robustness.to_pandas()

    @cached_property
    def track_record(self) -> pd.DataFrame:
        """Every anomaly that this run or, through `previous`, an earlier one listed, and how it did since."""
        return self._files.table_or_empty(layout.TRACK_RECORD, layout.TRACK_COLUMNS).to_pandas()

    @cached_property
    def walk(self) -> pd.DataFrame:
        """What each rule's lists earned in each month that they were held. Empty without `walk_from`."""
        return self._files.table_or_empty(layout.WALK, layout.WALK_COLUMNS).to_pandas()

    @cached_property
    def walk_record(self) -> pd.DataFrame:
        """The `track_record` that a run at each screen of the walk would have built up."""
        return self._files.table_or_empty(layout.WALK_RECORD, layout.TRACK_COLUMNS).to_pandas()

    @cached_property
    def curves(self) -> dict[str, Any]:
        """The histogram, fitted densities and tail probabilities behind the figures."""
        return self._files.curves

    def returns(self, signals: str | Iterable[str]) -> pd.DataFrame:
        """Monthly long-short returns in decimals: a row a month, a column a signal.

        Parameters
        ----------
        signals : the name of a strategy, or several names.
        """
        import pandas as pd

        names = [signals] if isinstance(signals, str) else list(signals)
        return pd.DataFrame(self._stored.returns(names).T, self._stored.month_index(), names)

    def portfolio(self, signals: str | Iterable[str] | None = None, *, combine: bool = False) -> pd.DataFrame:
        """What to hold in the month after the data end: `id`, `signal`, `weight` and `trade`.

        Each signal is traded in the direction of its alpha, and its legs sum to 1 and −1. A stock that is to
        be sold off has a weight of 0. The frame's ``attrs`` say from which months its data are.

        Parameters
        ----------
        signals : the name of a strategy, or several names. By default, the anomalies.
        combine : net them into one book, with an equal share of capital in each.
        """
        from alphasieve.run_folder.portfolio import portfolio_of

        names = None if signals is None else [signals] if isinstance(signals, str) else list(signals)
        found = portfolio_of(self._stored, names, combine)
        for warning in found.warnings:
            warnings.warn(warning, stacklevel=2)
        frame = found.holdings.to_pandas()
        frame.attrs |= asdict(found.vintage)
        return frame

    def query(self, sql: str) -> pd.DataFrame:
        """One read-only SQL query over the run's tables, such as strategies, anomalies and discoveries.

        Parameters
        ----------
        sql : one ``SELECT`` in DuckDB's dialect.
        """
        return self._files.query(sql).to_pandas()

    def __repr__(self) -> str:
        found = ["anomalies"] if self.summary.get("anomaly_search") else []
        keys = ("signals", "tested", *found, "discoveries", "confirmed")
        counts = ", ".join(f"{key}={self.summary[key]}" for key in keys)
        return f"Run({str(self.path)!r}, {counts})"

    def _repr_html_(self) -> str:
        columns = ["signal", "months", "alpha", "t", "z", "lfdr", "discovery", "confirmed"]
        anomalies = self._files.anomalies
        rows = anomalies if len(anomalies) else self._files.table(layout.LISTED).select(columns)
        best = rows.head(10).to_pandas().dropna(axis=1, how="all")
        notes = "".join(f"<li>{html.escape(text)}</li>" for text in self.summary["warnings"])
        table = best.to_html(index=False, float_format="{:.3g}".format) if len(best) else ""
        # The class keeps a notebook from reading dollar signs in labels as mathematics.
        content = f"<p>{html.escape(repr(self))}</p><ul>{notes}</ul>{table}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'

    @cached_property
    def _stored(self) -> StoredRun:
        from alphasieve.run_folder.stored import StoredRun

        return StoredRun(self.path, self.summary)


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


def stored_run(run: str | Path | Run | StoredRun) -> StoredRun:
    """What the package itself reads of a run."""
    return run if isinstance(run, RunFiles) else open_run(run)._stored
