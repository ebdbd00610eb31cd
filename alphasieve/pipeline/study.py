"""The study, from files to a published run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from alphasieve.data_schema import Source
from alphasieve.execution.blocks import Regression, tabulate
from alphasieve.execution.job import Job
from alphasieve.execution.launch import Folder, in_folder
from alphasieve.execution.machines import dask_client, machines_for
from alphasieve.execution.sorting import measure_grid, sorting_digest
from alphasieve.pipeline.candidates import Candidates, Mined
from alphasieve.pipeline.conclusion import conclude
from alphasieve.pipeline.conclusion.record import answer_from_store, describe_request
from alphasieve.pipeline.demands import untested_by_name
from alphasieve.pipeline.inputs import Inputs, Sources, merge_arguments, read_inputs, study_inputs
from alphasieve.run_folder import Run
from alphasieve.run_folder.blocks import StoredReturns, block_rows


def run(
    study: str | Path | None = None,
    *,
    returns: Source | None = None,
    fundamentals: Source | None = None,
    signals: Source | None = None,
    links: Source | None = None,
    delistings: Source | None = None,
    factors: Sources = None,
    out: Folder | None = None,
    previous: Folder | Run | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    **settings: Any,
) -> Run:
    """Build every signal, trade it, and list the strategies whose alphas survive the screen.

    Data are paths, or pandas or polars frames. Arguments override the `study` file.

    Parameters
    ----------
    study : a TOML file of paths and settings.
    returns : monthly stock returns, with market caps unless ``weighting="equal"``.
    fundamentals : company accounts, on which the grid of signals is built.
    signals : your own signals: an identifier, a date and a column each, or a name and a value.
    links, delistings : the CRSP/Compustat link table, and CRSP's delistings.
    factors : monthly factor returns, in one source or several.
    out : the run folder. Without it no report is written, and the results last as long as the `Run`.
    previous : an earlier run to reuse and compare with.
    jobs, scheduler : cores to use (by default all), or a Dask address or `Client`.
    progress : whether to show it; by default, where a person is watching.
    **settings : any setting, such as ``rebalance="monthly"`` or ``formulas={"roa": "ni / at"}``.

    Examples
    --------
    >>> import alphasieve
    >>> market = alphasieve.simulate_market(firms=200, years=6, variables=10)
    >>> result = alphasieve.run(
    ...     returns=market.returns,
    ...     factors=market.factors,
    ...     formulas={"momentum": "past_return(12, 2)", "size": "log(me)"},
    ...     rebalance="monthly",
    ...     draws=0,
    ... )
    >>> result.strategies["signal"].tolist()
    ['momentum', 'size']
    """
    given: dict[str, Any] = {
        "returns": returns,
        "fundamentals": fundamentals,
        "signals": signals,
        "links": links,
        "delistings": delistings,
    }
    paths, chosen = merge_arguments(
        study, given | {"factors": factors, "out": out, "previous": previous}, settings
    )
    inputs = study_inputs(paths, chosen)
    with dask_client(scheduler) as client:
        return in_folder(
            lambda job: run_study(inputs, job, client),
            chosen,
            paths.get("out"),
            paths.get("previous"),
            jobs,
            progress,
        )


def run_study(inputs: Inputs, job: Job, client: Any) -> Run:
    """Build every signal, trade it, measure its alpha, and list those that survive."""
    settings = job.settings
    request = describe_request(settings, inputs.fingerprints())
    if stored := answer_from_store(request, job):
        return stored

    with job.progress.stage("Reading the data"):
        sorter, sample, log = read_inputs(inputs, settings, job.warnings, job.writer.stage.parent)
    grid, rows = sorter.grid, block_rows(len(sorter.grid))

    with machines_for(sorter, job, client) as machines:
        measures = measure_grid(sorter, Regression.of(sample, settings), rows, machines, job)
        signals = np.arange(len(grid))
        table = tabulate(grid.names(signals), grid.families(signals), measures, grid.precedence())
        job.warnings.extend(untested_by_name(table[grid.mined :], settings))
        del measures, signals

        kept = (
            StoredReturns(job.writer.stage, rows, len(sample.months), {}) if settings.keep_returns else None
        )
        mined = Mined(grid, lambda: sorter, lambda: machines, sorting_digest(settings), client is not None)
        candidates = Candidates("mined", table, sample, kept or sorter.returns, rows if kept else None, mined)
        return conclude(candidates, replace(request, data=log), job)
