"""What the listed strategies have in common: their groups, and the variables that recur."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats
from alphasieve.run_folder.summary import StrategyGroup, VariableShare
from alphasieve.strategies.signals.grid import NO_VARIABLE, SignalGrid

SHARED = 0.3
"""A variable in at least this share of a group's signals is one of its shared variables."""


def _shares(grid: SignalGrid, signals: NDArray[np.int64]) -> Floats:
    """For each variable, the share of `signals` that use it."""
    used = grid.variables_of(signals).ravel()
    return np.bincount(used[used != NO_VARIABLE], minlength=grid.n) / max(len(signals), 1)


def recurring_variables(
    grid: SignalGrid, listed: NDArray[np.int64], tested: NDArray[np.int64]
) -> list[VariableShare]:
    among_listed, among_tested = _shares(grid, listed), _shares(grid, tested)
    return [
        VariableShare(variable=grid.variables[i], listed_share=among_listed[i], tested_share=among_tested[i])
        for i in np.argsort(-among_listed, kind="stable")
        if among_listed[i]
    ]


def describe_groups(
    listed: pl.DataFrame, rows: NDArray[np.int64], grid: SignalGrid | None
) -> list[StrategyGroup]:
    """A row a group, in the order of their representatives, which are their best members."""
    groups = (
        listed.with_columns(rows=rows)
        .drop_nulls("group")
        .group_by("group", maintain_order=True)
        .agg(
            pl.col("signal").first().alias("representative"),
            pl.col("alpha", "t").first(),
            pl.len().alias("members"),
            pl.col("discovery").sum().alias("discoveries"),
            pl.col("confirmed").sum(),
            pl.col("rows"),
        )
        .to_dicts()
    )
    for group in groups:
        members, group["variables"] = np.array(group.pop("rows")), {}
        if grid is not None and members.size > 1:
            shares = _shares(grid, members)
            common = np.argsort(-shares, kind="stable")[:4]
            group["variables"] = {grid.variables[i]: shares[i] for i in common if shares[i] >= SHARED}
    return [StrategyGroup(**group) for group in groups]
