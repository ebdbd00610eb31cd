"""Screen what the user brings: statistics, strategy returns, or a finished run at other settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from alphasieve.data_schema import ReadingLog, Source, guess_kind, load_statistics
from alphasieve.data_schema.tables import open_table
from alphasieve.data_schema.tables.table import WIDE
from alphasieve.errors import AlphasieveWarning, DataWarning, SettingsError
from alphasieve.execution.job import Job
from alphasieve.execution.launch import Folder, in_folder
from alphasieve.factor_models.regression import Status
from alphasieve.numerics.zscores import t_to_z
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion import conclude
from alphasieve.pipeline.conclusion.publishing import answered_from_store, describe_request
from alphasieve.pipeline.inputs import Sources, fingerprints, several
from alphasieve.pipeline.own_returns import NO_FACTORS, conclude_own_returns, read_own_returns
from alphasieve.pipeline.rescreen import NO_HOLDINGS, NO_WALK, screen_run
from alphasieve.run_folder import Run, stored_run
from alphasieve.selection.measures import MEASURES, STATISTICS, tabulate
from alphasieve.settings import Settings, make_settings

KINDS = ("z", "t", "lfdr", "returns")
_NO_DOF = "The t-statistics come without degrees of freedom (a column named df), so they are taken as z."


def screen(
    source: Any,
    *,
    kind: str | None = None,
    column: str | None = None,
    factors: Sources = None,
    out: Folder | None = None,
    previous: Folder | Run | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Run:
    """Screen your own statistics or strategy returns, or a finished run again at other settings.

    Parameters
    ----------
    source
        A path, frame or array of statistics or of simple monthly returns; or a run, or its folder.
    kind
        z, t, lfdr or returns. It is recognised from the columns where that is safe.
    column
        The column that holds the values.
    factors
        One or more paths or frames of factor returns. Without them each alpha is a plain mean.
    out, previous, jobs, progress
        As for `run`.
    **settings
        Any setting. ``returns_are="total"`` takes the factors' risk-free rate off the returns of funds and
        other long-only portfolios; long-short returns are ``"excess"``.

    Examples
    --------
    >>> import numpy as np
    >>> z = np.random.default_rng(0).normal(size=1000)
    >>> z[:20] += 8
    >>> screen(z, kind="z", draws=0).summary["discoveries"] >= 20
    True
    """
    sources = several(factors)
    if isinstance(source, Run) or (isinstance(source, str | Path) and Path(source).expanduser().is_dir()):
        old = stored_run(source)
        if column or kind not in (None, old.summary.kind, "returns" if old.has_returns else None):
            raise SettingsError(
                f"{old.path} is a run folder, so --kind and --column do not apply. Leave them out."
            )
        chosen = make_settings(old.settings.model_dump(mode="json", exclude_unset=True) | settings)
        return in_folder(lambda job: screen_run(old, sources, job), chosen, out, previous, jobs, progress)

    request = recognise(source, kind, column, sources, settings)
    return in_folder(lambda job: screen_table(request, job), request.settings, out, previous, jobs, progress)


@dataclass(frozen=True, eq=False)
class ScreenRequest:
    source: Any
    opened: Any
    """The source, or its table if that was costly to open."""
    kind: str
    column: str | None
    factors: Sequence[Source]
    settings: Settings
    warnings: list[AlphasieveWarning]


def recognise(
    source: Any, kind: str | None, column: str | None, factors: Sequence[Source], settings: dict[str, Any]
) -> ScreenRequest:
    """What a table holds, and the settings that go with it."""
    chosen, opened = make_settings(settings), source
    if not kind:
        table = open_table(source, "statistics", chosen, ReadingLog.under(chosen))
        kind = guess_kind(table, column=column, settings=chosen)
        if kind == "returns" and len(table.columns) >= WIDE:
            opened = table.in_role("strategies")
    if kind not in KINDS:
        raise SettingsError(f"--kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    if chosen.screen_on == "net":
        raise SettingsError(NO_HOLDINGS)
    if kind != "returns":
        if factors:
            raise SettingsError(f"Factors apply to return series, not to {kind} values. Leave --factors out.")
        if chosen.returns_are:
            raise SettingsError(
                f"--returns-are applies to return series, not to {kind} values. Leave it out."
            )
    if kind == "returns" and not factors and "model" not in settings:
        raw = make_settings(settings | {"model": "raw"})
        return ScreenRequest(source, opened, kind, column, factors, raw, [DataWarning(NO_FACTORS)])
    return ScreenRequest(source, opened, kind, column, factors, chosen, [])


def screen_table(asked: ScreenRequest, job: Job) -> None:
    inputs = fingerprints(source=[asked.source], factors=asked.factors)
    request = describe_request(job.settings, inputs, kind=asked.kind, column=asked.column)
    if answered_from_store(request, job):
        return
    job.warnings += asked.warnings
    job.writer.clear_stage()
    if asked.kind == "returns":
        with job.progress.stage("Reading the data"):
            own, log = read_own_returns(asked.opened, asked.column, asked.factors, job.settings, job.warnings)
        conclude_own_returns(own, replace(request, data=log.to_dict()), job)
    else:
        with job.progress.stage("Reading the data"):
            table, log = read_statistics(asked, job.warnings)
        conclude(Candidates(asked.kind, table), replace(request, data=log.to_dict()), job)


def read_statistics(
    asked: ScreenRequest, warnings: list[AlphasieveWarning]
) -> tuple[pl.DataFrame, ReadingLog]:
    kind: Any = asked.kind
    if asked.settings.holdout_from:
        raise SettingsError("A holdout needs return series, and these are bare statistics. Leave it out.")
    if asked.settings.walk_from not in (None, "auto"):
        raise SettingsError(NO_WALK)
    statistics = load_statistics(asked.source, kind=kind, column=asked.column, settings=asked.settings)
    statistics.log.check_settings(asked.settings)
    warnings.extend(statistics.warnings)
    values = np.asarray(statistics.values, float)
    measures = np.zeros(len(values), MEASURES)
    for name in STATISTICS:
        measures[name] = values if name == kind else np.nan
    if kind == "t":
        measures["z"] = values if statistics.dof is None else t_to_z(values, statistics.dof)
        if statistics.dof is None:
            warnings.append(DataWarning(_NO_DOF))
    usable = np.isfinite(values if kind == "lfdr" else measures["z"])
    if not usable.all():
        message = f"{(~usable).sum():,} values are missing or infinite: the family is the other"
        warnings.append(DataWarning(f"{message} {usable.sum():,}."))
    measures["status"] = np.where(usable, Status.TESTED, Status.MISSING)
    rows = np.arange(len(values))
    measures["digest"][:, 0] = rows  # equal statistics are not the same hypothesis
    table = tabulate(measures, pl.Series(statistics.labels, dtype=pl.String), rows)
    table = table.with_columns(months=pl.lit(None, pl.Int32))
    return table.with_columns(lfdr=values) if kind == "lfdr" else table, statistics.log
