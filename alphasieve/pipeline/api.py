"""The public entry points: arguments are settled here, and the work is done elsewhere."""

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from alphasieve.data_schema import Source, guess_kind
from alphasieve.errors import AlphasieveWarning, DataWarning, SettingsError
from alphasieve.pipeline.cost import estimate_cost, time_sorting
from alphasieve.pipeline.inputs import Inputs, read_inputs
from alphasieve.pipeline.job import Job, thread_count
from alphasieve.pipeline.machines import dask_client
from alphasieve.pipeline.measures import Regression
from alphasieve.pipeline.progress import Progress
from alphasieve.pipeline.screen import screen_run, screen_table
from alphasieve.pipeline.study import run_study
from alphasieve.run_folder import Run, open_run
from alphasieve.run_folder.layout import plain
from alphasieve.run_folder.writer import claim
from alphasieve.settings import Settings, make_settings, read_study
from alphasieve.strategies.sorts import Sorter

Folder = str | Path
Sources = Source | Sequence[Source] | None
KINDS = ("z", "t", "lfdr", "returns")


def run(
    study: str | Path | None = None,
    *,
    returns: Source | None = None,
    fundamentals: Source | None = None,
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
    """Build every accounting signal, trade it, and list the strategies whose alphas survive the screen.

    Data are paths, or pandas or polars frames; `factors` may be several. Arguments override the `study`
    file, and any setting is a keyword, such as ``gamma=0.2``. `previous` is an earlier run to reuse and
    compare with, and `scheduler` a Dask address or `Client`. Without `out` no report is written, and the
    results last as long as the `Run`.
    """
    given = {"returns": returns, "fundamentals": fundamentals, "links": links, "delistings": delistings}
    paths, chosen = _merge(study, given | {"factors": factors, "out": out, "previous": previous}, settings)
    inputs = _inputs(paths)
    with dask_client(scheduler) as client:
        return _in_folder(
            lambda job: run_study(inputs, job, client),
            chosen,
            paths.get("out"),
            paths.get("previous"),
            jobs,
            progress,
        )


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

    `source` is a path, frame or array, or a run. `kind` is z, t, lfdr or returns, and is recognised from
    the columns where that is safe. `column` names the one that holds the values. The rest is as for `run`.
    """
    sources = _several(factors)
    if isinstance(source, Run) or (isinstance(source, str | Path) and Path(source).expanduser().is_dir()):
        old = open_run(source)
        if column or kind not in (None, old.summary["kind"], "returns" if old._has_returns else None):
            raise SettingsError(
                f"{old.path} is a run folder, so --kind and --column do not apply. Leave them out."
            )
        chosen = make_settings(old.summary["settings"] | settings)
        return _in_folder(lambda job: screen_run(old, sources, job), chosen, out, previous, jobs, progress)

    chosen = make_settings(settings)
    found = kind or guess_kind(source, column=column, settings=chosen)
    if found not in KINDS:
        raise SettingsError(f"--kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    if sources and found != "returns":
        raise SettingsError(f"Factors apply to return series, not to {found} values. Leave --factors out.")
    unadjusted = found == "returns" and not sources and "model" not in settings

    def work(job: Job) -> Run:
        if unadjusted:
            job.warnings.append(DataWarning("No factors were given, so each alpha is a plain mean return."))
        return screen_table(source, found, column, sources, job)

    chosen = make_settings(settings | {"model": "raw"}) if unadjusted else chosen
    return _in_folder(work, chosen, out, previous, jobs, progress)


def check(
    study: str | Path | None = None,
    *,
    returns: Source | None = None,
    fundamentals: Source | None = None,
    links: Source | None = None,
    delistings: Source | None = None,
    factors: Sources = None,
    jobs: int | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Read the inputs of `run`, write nothing, and say what was found and what the run would cost."""
    given = {"returns": returns, "fundamentals": fundamentals, "links": links, "delistings": delistings}
    paths, chosen = _merge(study, given | {"factors": factors}, settings)
    found: list[AlphasieveWarning] = []
    panel, sample, account = read_inputs(_inputs(paths), chosen, found)
    threads = thread_count(jobs)
    seconds = time_sorting(Sorter(panel, chosen), Regression.of(sample, chosen), threads)
    return plain(
        {
            "sample": sample.span(),
            "variables": panel.variables,
            **asdict(estimate_cost(panel, chosen, threads)),
            "sorting_seconds": seconds,
            "threads": threads,
            "data": account,
            "warnings": [warning.describe() for warning in found],
        }
    )


def _merge(
    study: str | Path | None, given: dict[str, Any], settings: dict[str, Any]
) -> tuple[dict[str, Any], Settings]:
    paths, saved = read_study(study) if study is not None else ({}, {})
    return paths | {key: value for key, value in given.items() if value is not None}, make_settings(
        saved | settings
    )


def _several(sources: Any) -> list[Source]:
    return [] if sources is None else list(sources) if isinstance(sources, list | tuple) else [sources]


def _inputs(paths: dict[str, Any]) -> Inputs:
    for role in ("returns", "fundamentals"):
        if role not in paths:
            raise SettingsError(f"No {role} were given. Add --{role} FILE, or name the file in a study file.")
    optional = paths.get("links"), paths.get("delistings")
    return Inputs(paths["returns"], paths["fundamentals"], *optional, _several(paths.get("factors")))


def _in_folder(
    work: Callable[[Job], Run],
    settings: Settings,
    out: Folder | None,
    previous: Folder | Run | None,
    jobs: int | None,
    progress: bool | None,
) -> Run:
    threads, old = thread_count(jobs), None if previous is None else open_run(previous)
    folder = Path(tempfile.mkdtemp(prefix="alphasieve-") if out is None else out).expanduser()
    if old and folder.resolve().is_relative_to(old.path.resolve()):
        raise SettingsError(
            f"--out {out} is in the previous run, which is never modified. Choose a new folder."
        )
    try:
        with claim(folder) as writer:
            job = Job(settings, writer, Progress(progress), threads, old, with_report=out is not None)
            result = work(job)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    for warning in job.warnings:
        warnings.warn(warning, stacklevel=3)
    return result
