"""Two vintages of a study: which strategies came and went, and how the old ones did afterwards."""

from pathlib import Path

import numpy as np
import polars as pl

from alphasieve.factor_models.sample import Window
from alphasieve.numerics.arrays import AnyFloats
from alphasieve.reports.vintages.comparison import Diff
from alphasieve.run_folder import Run, layout, stored_run
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import Changes, Moves, NewMonths
from alphasieve.tracking.later import HeldLists
from alphasieve.tracking.novelty import anomaly_moves, on_new_data
from alphasieve.tracking.revisions import BATCH, data_changes
from alphasieve.tracking.track_record import carry_forward
from alphasieve.tracking.verdicts import judge

LISTS = ("discovery", "confirmed")
"""The lists that are compared name by name. The anomalies are compared by what they span."""


def diff(old: Run | str | Path, new: Run | str | Path) -> Diff:
    """Compare two runs or screens. Strategies are matched by name.

    Parameters
    ----------
    old, new : the earlier and the later `Run`, or their folders.

    Examples
    --------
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
    changes, table = compare(stored_run(old), stored_run(new))
    return Diff(layout.as_json(changes.stored()), table)


def compare(old: StoredRun, new: StoredRun) -> tuple[Changes, pl.DataFrame]:
    """What changed, and a row for each strategy that either run lists."""
    both = _verdicts(old, "old").join(
        _verdicts(new, "new"), on=["signal", "repeat"], how="full", coalesce=True
    )
    common = both.select("t_old", "t_new").drop_nulls()
    listed = both.filter(pl.any_horizontal(f"{name}_{age}" for name in LISTS for age in ("old", "new")))
    listed = listed.with_columns(_change(name) for name in LISTS)
    unmoved = pl.all_horizontal(pl.col(name).fill_null("kept") == "kept" for name in LISTS)
    listed = listed.sort(unmoved, -pl.coalesce("t_new", "t_old").abs(), "signal", "repeat", nulls_last=True)
    later, listed = _in_new_months(listed, old, new)

    lists = {
        name: Moves(**{change: int((listed[name] == change).sum()) for change in Moves.model_fields})
        for name in LISTS
    }
    before, after = (run.settings.model_dump(mode="json") for run in (old, new))
    anomalies = anomaly_moves(old, new)
    lacking = [age for age, run in (("old", old), ("new", new)) if run.summary.anomaly_search is None]
    news = None if anomalies is None else sum(move.change == "new" for move in anomalies)
    record = [judge(listing) for listing in carry_forward(old, new)]
    known = {
        (row.definition, row.first_listed)
        for row in map(judge, old.track_record or ())
        if row.verdict == "decayed"
    }
    summary = Changes(
        old=old.path.resolve().name,
        old_request=old.request,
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
        track_record=record,
        decayed=[
            row.signal
            for row in record
            if row.verdict == "decayed" and (row.listed_as or (row.definition, row.first_listed) not in known)
        ],
    )
    statuses = pl.col("status_old", "status_new").cast(pl.String)
    table = listed.select("signal", *LISTS, "t_old", "t_new", statuses, pl.selectors.starts_with("later_"))
    return summary, table.fill_nan(None)


def _verdicts(run: StoredRun, age: str) -> pl.DataFrame:
    table = run.table(layout.STRATEGIES, ["signal", "status", "duplicate_of", "alpha", "t", "z", *LISTS])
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
    repeat = pl.lit(0, pl.Int64) if run.has_returns else pl.int_range(pl.len()).over("signal")
    return table.select("signal", repeat=repeat).hstack(columns.rename(lambda name: f"{name}_{age}"))


def _change(name: str) -> pl.Expr:
    was, now, stood, stands = (
        pl.col(f"{name}{part}").fill_null(False) for part in ("_old", "_new", "_stands_old", "_stands_new")
    )
    kept = (was & stands) | (now & stood)
    moves = {"kept": kept, "gained": now, "lost": was}
    return pl.coalesce(pl.when(applies).then(pl.lit(move)) for move, applies in moves.items()).alias(name)


def _in_new_months(
    listed: pl.DataFrame, old: StoredRun, new: StoredRun
) -> tuple[NewMonths | None, pl.DataFrame]:
    """How the old lists did after the old sample ended, and `listed` with the same for each member."""
    if not (old.has_returns and new.has_returns) or new.sample.months[-1] <= old.sample.months[-1]:
        return None, listed
    months = new.sample.months
    window = Window(int((months <= old.sample.months[-1]).sum()), len(months))
    held, anomalies = HeldLists(new.sample, window, new.settings), old.anomalies
    series: AnyFloats = on_new_data(anomalies["signal"].to_list(), old, new)
    held.add(series, np.sign(anomalies["alpha"].to_numpy()), anomalies.select(anomaly=pl.col("entry") > 0))
    on_old = {name: pl.col(f"{name}_old") for name in LISTS}
    members = listed.filter(pl.any_horizontal(on_old.values())).drop_nulls("row_new").sort("row_new")
    own = []
    for batch in list(members.iter_slices(BATCH)) or [members]:
        series, directions = new.series(batch["row_new"].to_numpy()), np.sign(batch["alpha_old"].to_numpy())
        own.append(held.add(series, directions, batch.select(**on_old)).cast(pl.Float64))
    later = pl.concat(own).rename(lambda name: f"later_{name}").with_columns(members["row_new"])
    summary = NewMonths.model_validate(
        held.results() | {"start": str(months[window.start]), "end": str(months[-1])}
    )
    return summary, listed.join(later, on="row_new", how="left", maintain_order="left")
