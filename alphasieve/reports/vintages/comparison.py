"""Two vintages of a study: which strategies came and went, and how the old ones did afterwards."""

import html
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from alphasieve.factor_models.performance import SignedPortfolio, later_performance
from alphasieve.reports.contents import show_setting
from alphasieve.reports.text import count, decimal, plural
from alphasieve.reports.verdict import later_months
from alphasieve.reports.vintages.novelty import anomaly_moves, describe_novelty, on_new_data
from alphasieve.reports.vintages.revisions import data_changes
from alphasieve.run_folder import Run, layout, open_run
from alphasieve.run_folder.summary import Changes, Moves, NewMonths

if TYPE_CHECKING:
    import pandas as pd

BATCH = 8192
LISTS = {"discovery": "Discoveries", "confirmed": "Confirmed"}
"""The lists that are compared name by name. The anomalies are compared by what they span."""
CHANGES = ("gained", "lost", "kept")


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
        return describe(Changes.model_validate(self.summary))

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        return "<ul>" + "".join(f"<li>{html.escape(line)}</li>" for line in self._sentences()) + "</ul>"


def diff(old: Run | str | Path, new: Run | str | Path) -> Diff:
    """Compare two runs or screens. Strategies are matched by name.

    Args:
        old, new: The earlier and the later `Run`, or their folders.

    Example:
        >>> import numpy as np
        >>> import alphasieve
        >>> z = np.random.default_rng(0).normal(size=1000)
        >>> z[:20] += 8
        >>> old = alphasieve.screen(z, kind="z", draws=0)
        >>> changes = diff(old, alphasieve.screen(old, gamma=0.2))
        >>> changes.summary["settings"]
        {'gamma': {'old': 0.1, 'new': 0.2}}
        >>> sorted(set(changes.strategies["discovery"]))
        ['gained', 'kept']
    """
    old, new = open_run(old), open_run(new)
    both = _verdicts(old, "old").join(
        _verdicts(new, "new"), on=["signal", "repeat"], how="full", coalesce=True
    )
    common = both.select("t_old", "t_new").drop_nulls()
    listed = both.filter(pl.any_horizontal(f"{name}_{age}" for name in LISTS for age in ("old", "new")))
    listed = listed.with_columns(_change(name) for name in LISTS)
    unmoved = pl.all_horizontal(pl.col(name).fill_null("kept") == "kept" for name in LISTS)
    listed = listed.sort(unmoved, -pl.coalesce("t_new", "t_old").abs(), "signal", "repeat", nulls_last=True)
    later, performance = _in_new_months(listed, old, new)

    lists = {
        name: Moves(**{change: int((listed[name] == change).sum()) for change in CHANGES}) for name in LISTS
    }
    before, after = (run._settings.model_dump(mode="json") for run in (old, new))
    anomalies = anomaly_moves(old, new)
    lacking = [age for age, run in (("old", old), ("new", new)) if run._summary.anomaly_search is None]
    news = None if anomalies is None else sum(move.change == "new" for move in anomalies)
    summary = Changes(
        old=old.path.resolve().name,
        old_request=old._summary.request,
        list_changed=bool(news) or any(moves.gained or moves.lost for moves in lists.values()),
        new_anomalies=news,
        anomalies=anomalies or [],
        not_searched=lacking[0] if len(lacking) == 1 else None,
        lists=lists,
        data=data_changes(old, new, both),
        settings={
            key: {"old": before[key], "new": value} for key, value in after.items() if value != before[key]
        },
        in_common=len(common),
        t_correlation=common.select(pl.corr("t_old", "t_new")).item(),
        new_months=later,
    )
    statuses = pl.col("status_old", "status_new").cast(pl.String)
    table = listed.select("signal", *LISTS, "t_old", "t_new", statuses).with_columns(performance)
    return Diff(layout.plain(summary.stored()), table.fill_nan(None))


def _verdicts(run: Run, age: str) -> pl.DataFrame:
    table = run._table(layout.STRATEGIES, ["signal", "status", "duplicate_of", "alpha", "t", "z", *LISTS])
    # A strategy that now duplicates a listed one has not been lost.
    standing = {
        f"{name}_stands": pl.col(name)
        | pl.col("duplicate_of").is_in(table.filter(name)["signal"].implode()).fill_null(False)
        for name in LISTS
    }
    columns = table.with_row_index("row").select(
        "row", pl.col("status").cast(pl.Categorical), "alpha", *LISTS, t=pl.coalesce("t", "z"), **standing
    )
    # Users' labels of bare statistics may repeat; they are matched in order.
    repeat = pl.lit(0, pl.Int64) if run._has_returns else pl.int_range(pl.len()).over("signal")
    return table.select("signal", repeat=repeat).hstack(columns.rename(lambda name: f"{name}_{age}"))


def _change(name: str) -> pl.Expr:
    was, now, stood, stands = (
        pl.col(f"{name}{part}").fill_null(False) for part in ("_old", "_new", "_stands_old", "_stands_new")
    )
    kept = (was & stands) | (now & stood)
    return (
        pl.when(kept)
        .then(pl.lit("kept"))
        .when(now)
        .then(pl.lit("gained"))
        .when(was)
        .then(pl.lit("lost"))
        .alias(name)
    )


def _in_new_months(listed: pl.DataFrame, old: Run, new: Run) -> tuple[NewMonths | None, list[pl.Series]]:
    """The old lists' performance after the old sample ended, on the new run's data."""
    if not (old._has_returns and new._has_returns):
        return None, []
    fresh = new._sample.months > old._sample.months[-1]
    if not fresh.any():
        return None, []
    factors, se = new._sample.regressors(new._settings.model)[fresh], new._settings.se
    was_listed = listed.select(
        pl.any_horizontal(f"{name}_old" for name in LISTS) & pl.col("row_new").is_not_null()
    )
    positions = np.flatnonzero(was_listed.to_series().fill_null(False).to_numpy())
    positions = positions[np.argsort(listed["row_new"].gather(positions).to_numpy())]
    portfolios = {name: SignedPortfolio(len(factors)) for name in ("anomaly", *LISTS)}
    columns = {name: np.full(len(listed), np.nan) for name in ("months", "mean_return", "alpha", "t")}
    for part in np.split(positions, range(BATCH, len(positions), BATCH)):
        batch = listed[part]
        series = new._series(batch["row_new"].to_numpy().astype(np.int64))[:, fresh]
        for name, values in later_performance(series, factors, se).items():
            columns[name][part] = values
        for name in LISTS:
            portfolios[name].add(
                series, np.sign(batch["alpha_old"].to_numpy()) * batch[f"{name}_old"].to_numpy()
            )
    anomalies = old._anomalies
    held = on_new_data(anomalies["signal"].to_list(), old, new)
    portfolios["anomaly"].add(held[:, fresh], np.sign(anomalies["alpha"].to_numpy()))
    start, end = new._sample.months[fresh][[0, -1]].astype(str)
    results = {name: portfolio.summary(factors, se) for name, portfolio in portfolios.items()}
    summary = NewMonths.model_validate(results | {"start": start, "end": end})
    return summary, [pl.Series(f"later_{name}", values) for name, values in columns.items()]


def describe(changes: Changes) -> list[str]:
    sentences = describe_novelty(changes) + [
        f"{LISTS[name]}: {count(moves.gained)} gained, {count(moves.lost)} lost, {count(moves.kept)} kept."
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
