"""The study, from files to a published run."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from alphasieve.data_schema import Source
from alphasieve.execution.connecting import dask_client, on_cluster
from alphasieve.execution.job import Job
from alphasieve.execution.launch import Folder, in_folder
from alphasieve.execution.sorting import measure_grid, sorting_digest
from alphasieve.pipeline.candidates import Candidates, Sorts
from alphasieve.pipeline.conclusion import conclude
from alphasieve.pipeline.conclusion.publishing import answered_from_store, describe_request
from alphasieve.pipeline.inputs import Inputs, Sources, merge_arguments, read_inputs, study_inputs
from alphasieve.run_folder import Run
from alphasieve.run_folder.blocks import block_rows
from alphasieve.selection.measures import Regression, tabulate


def run(
    study: str | Path | None = None,
    *,
    returns: Source | None = None,
    fundamentals: Source | None = None,
    signals: Sources | Mapping[str, Source] = None,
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
    signals : your own signals, in one source or several: an identifier, a date and a column each, or a name
        and a value. A table of dates × stocks is one signal, named after its file or its key in a dict.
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
    given = {"returns": returns, "fundamentals": fundamentals, "links": links, "delistings": delistings}
    others = {"signals": signals, "factors": factors, "out": out, "previous": previous}
    paths, chosen = merge_arguments(study, given | others, settings)
    inputs = study_inputs(paths, chosen)
    with dask_client(scheduler) as client:
        work = partial(run_study, inputs, client=client)
        return in_folder(work, chosen, paths.get("out"), paths.get("previous"), jobs, progress)


def run_study(inputs: Inputs, job: Job, client: Any) -> None:
    """Build every signal, trade it, measure its alpha, and list those that pass."""
    settings = job.settings
    request = describe_request(settings, inputs.fingerprints())
    if answered_from_store(request, job):
        return

    with job.progress.stage("Reading the data"):
        sorter, sample, log = read_inputs(inputs, settings, job.warnings, job.writer.stage.parent)
    grid, rows = sorter.grid, block_rows(len(sorter.grid))
    sorts = Sorts(grid, lambda: sorter, sorting_digest(settings), settings)
    _ = sorts.stock_costs  # a cost in the wrong unit is refused now, and not after the sorts
    regression = Regression.of(sample.regressors(settings.model), sample.window, settings)

    with on_cluster(job, sorter, client) as job:
        measures, signals = measure_grid(sorter, regression, rows, job), np.arange(len(grid))
        table = tabulate(measures, grid.names(signals), grid.precedence(), grid.families(signals))
        del measures, signals  # hundreds of megabytes at full size

        candidates = Candidates("mined", table, sample, sorts.series(table, sample, rows, job), sorts)
        conclude(candidates, replace(request, data=log), job)
