"""The commands that read the user's data: run, screen and check."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import alphasieve
from alphasieve.cli import options
from alphasieve.errors import SettingsError

if TYPE_CHECKING:
    from alphasieve.run_folder import Run

_OUT = typer.Option(
    metavar="DIR", help="The run folder to write. A run already there is replaced on success."
)


def run(
    context: typer.Context,
    study: options.Study = None,
    returns: options.Returns = None,
    fundamentals: options.Fundamentals = None,
    links: options.Links = None,
    delistings: options.Delistings = None,
    factors: options.Factors = None,
    out: Annotated[Path | None, _OUT] = None,
    variables: options.Variables = None,
    model: options.Model = None,
    se: options.StandardErrors = None,
    start: options.Start = None,
    end: options.End = None,
    holdout_from: options.Holdout = None,
    gamma: options.Gamma = None,
    alpha: options.Alpha = None,
    null: options.Null = None,
    lfdr: options.Lfdr = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    previous: options.Previous = None,
    exit_on_change: options.ExitOnChange = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """From returns and accounts to a list of discoveries.

    After an interruption, the same command carries on from the finished blocks.
    """
    from alphasieve.settings import read_study

    in_study = read_study(study)[0] if study else {}
    if not (out or "out" in in_study):
        raise SettingsError("Say where the results go: add --out DIR.")
    _require_previous(exit_on_change, previous or in_study.get("previous"))
    settings = options.chosen_settings(context)
    result = alphasieve.run(
        study,
        returns=returns,
        fundamentals=fundamentals,
        links=links,
        delistings=delistings,
        factors=factors or None,
        out=out,
        previous=previous,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
        **settings,
    )
    _finish(result, json, exit_on_change)


def screen(
    context: typer.Context,
    source: Annotated[
        str,
        typer.Argument(metavar="SOURCE", help="A table of statistics or strategy returns, or a run folder."),
    ],
    out: Annotated[Path, _OUT],
    kind: Annotated[
        str | None, typer.Option(metavar="z|t|lfdr|returns", help="What the table holds.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column that holds the values.")
    ] = None,
    factors: options.Factors = None,
    model: options.Model = None,
    se: options.StandardErrors = None,
    start: options.Start = None,
    end: options.End = None,
    holdout_from: options.Holdout = None,
    gamma: options.Gamma = None,
    alpha: options.Alpha = None,
    null: options.Null = None,
    lfdr: options.Lfdr = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    previous: options.Previous = None,
    exit_on_change: options.ExitOnChange = False,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Screen your own statistics or returns, or a run again.

    A run folder keeps its settings, except those given here, and its portfolios are not formed again.
    """
    _require_previous(exit_on_change, previous)
    settings = options.chosen_settings(context)
    result = alphasieve.screen(
        source,
        kind=kind,
        column=column,
        factors=factors or None,
        out=out,
        previous=previous,
        jobs=jobs,
        progress=True,
        **settings,
    )
    _finish(result, json, exit_on_change)


def check(
    context: typer.Context,
    study: options.Study = None,
    returns: options.Returns = None,
    fundamentals: options.Fundamentals = None,
    links: options.Links = None,
    delistings: options.Delistings = None,
    factors: options.Factors = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Accepted as for `run`; nothing is written.")
    ] = None,
    variables: options.Variables = None,
    model: options.Model = None,
    se: options.StandardErrors = None,
    start: options.Start = None,
    end: options.End = None,
    holdout_from: options.Holdout = None,
    gamma: options.Gamma = None,
    alpha: options.Alpha = None,
    null: options.Null = None,
    lfdr: options.Lfdr = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """What a run would read, drop and cost. Writes nothing."""
    from alphasieve.cli import console

    settings = options.chosen_settings(context)
    found = alphasieve.check(
        study,
        returns=returns,
        fundamentals=fundamentals,
        links=links,
        delistings=delistings,
        factors=factors or None,
        jobs=jobs,
        **settings,
    )
    console.warn(found["warnings"])
    (console.show_json if json else console.show_check)(found)


def _require_previous(exit_on_change: bool, previous: Path | None) -> None:
    if exit_on_change and not previous:
        raise SettingsError("--exit-on-change needs a run to compare with. Add --previous RUN.")


def _finish(result: "Run", json: bool, exit_on_change: bool) -> None:
    from alphasieve.cli import console

    console.warn(result.summary["warnings"])
    if json:
        console.show_json(result.summary)
    else:
        console.show_run(result)
    if exit_on_change and result.summary["changes"]["list_changed"]:
        raise typer.Exit(options.LIST_CHANGED)
