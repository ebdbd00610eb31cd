"""The comparison of two runs, in words."""

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import polars as pl

from alphasieve.reports.contents import show_setting
from alphasieve.reports.text import count, decimal, plural, some
from alphasieve.reports.track_record import describe_record
from alphasieve.reports.verdict import later_months
from alphasieve.run_folder.summary import Changes

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {"discovery": "Discoveries", "confirmed": "Confirmed"}


@dataclass(frozen=True, eq=False)
class Diff:
    """What changed between two runs. `summary` is what a new run stores under ``changes``."""

    summary: dict[str, Any]
    _table: pl.DataFrame = field(repr=False)

    @property
    def strategies(self) -> "pd.DataFrame":
        """A row for each strategy listed in either run: gained, lost or kept, and its t before and after."""
        return self._table.to_pandas()

    def _sentences(self) -> list[str]:
        changes = Changes.model_validate(self.summary)
        return describe(changes) + ([describe_record(changes.track_record)] if changes.track_record else [])

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        return "<ul>" + "".join(f"<li>{html.escape(line)}</li>" for line in self._sentences()) + "</ul>"


def describe(changes: Changes) -> list[str]:
    sentences = _describe_anomalies(changes) + [
        f"{_TITLES[name]}: {count(moves.gained)} gained, {count(moves.lost)} lost, {count(moves.kept)} kept."
        for name, moves in reversed(changes.lists.items())
    ]
    sentences += changes.data or ["The data are unchanged."]
    sentences += [
        f"The setting {key} went from {show_setting(values['old'])} to {show_setting(values['new'])}."
        for key, values in changes.settings.items()
    ]
    common = plural(changes.in_common, "strategy has", "strategies have")
    related = "" if changes.t_correlation is None else f", correlated {decimal(changes.t_correlation, 3)}"
    sentences.append(f"{common} a statistic in both runs{related}.")
    if later := changes.new_months:
        sentences += later_months(later, f"From {later.start} to {later.end}", "the old")
    if changes.not_searched:
        sentences.append(
            f"The anomalies are not compared: the {changes.not_searched} run did not search for them. Screen "
            f"it again to add them."
        )
    return sentences


def _describe_anomalies(changes: Changes) -> list[str]:
    if changes.new_anomalies is None:
        return []
    by_change = {
        change: [move for move in changes.anomalies if move.change == change]
        for change in ("new", "kept", "spanned", "faded")
    }
    new = some([f"{move.signal} (t = {decimal(move.t)} against them)" for move in by_change["new"]])
    sentences = [
        f"{plural(changes.new_anomalies, 'new anomaly', 'new anomalies')} that the old ones do not span: "
        f"{new}."
        if new
        else "No new anomaly"
        + (": the old ones span those of this run." if by_change["kept"] + by_change["spanned"] else ".")
    ]
    if spanned := some([f"{move.signal} (nearest to {move.nearest})" for move in by_change["spanned"]]):
        sentences.append(f"Newly listed, but spanned by the old anomalies: {spanned}.")
    if faded := [
        move.signal + ("" if move.t is None else f" (t = {decimal(move.t)})") for move in by_change["faded"]
    ]:
        sentences.append(f"No longer strong enough to be an anomaly: {some(faded)}.")
    return sentences
