"""The command that screens statistics, strategy returns or a finished run."""

from pathlib import Path
from typing import Annotated

import typer

import alphasieve
from alphasieve.cli import options
from alphasieve.cli.running import OUT, finish

Kind = Annotated[str | None, typer.Option(metavar="z|t|lfdr|returns", help="What the table holds.")]
Column = Annotated[str | None, typer.Option(metavar="NAME", help="The column that holds the values.")]
ReturnsAre = Annotated[
    str | None,
    typer.Option(metavar="total|excess", help="Total returns, as of funds, have the factors' rf taken off."),
]


def screen(
    context: typer.Context,
    source: Annotated[
        str,
        typer.Argument(metavar="SOURCE", help="A table of statistics or strategy returns, or a run folder."),
    ],
    out: Annotated[Path, OUT],
    kind: Kind = None,
    column: Column = None,
    returns_are: ReturnsAre = None,
    factors: options.Factors = None,
    model: options.Model = None,
    se: options.StandardErrors = None,
    start: options.Start = None,
    end: options.End = None,
    holdout_from: options.Holdout = None,
    walk_from: options.WalkFrom = None,
    gamma: options.Gamma = None,
    alpha: options.Alpha = None,
    null: options.Null = None,
    lfdr: options.Lfdr = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    previous: options.Previous = None,
    exit_on_change: options.ExitOnChange = False,
    exit_on_new_anomaly: options.ExitOnNewAnomaly = False,
    exit_on_decay: options.ExitOnDecay = False,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Screen your own statistics or returns, or a run again.

    A run folder keeps its settings, except those given here, and its portfolios are not formed again.
    """
    alarms = options.Alarms(exit_on_change, exit_on_new_anomaly, exit_on_decay)
    alarms.require(previous)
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
    finish(result, json, alarms)
