"""The command that reads the user's data and writes nothing."""

from pathlib import Path
from typing import Annotated

import typer

import alphasieve
from alphasieve.cli import options
from alphasieve.cli.screening import Column, Kind, ReturnsAre


def check(
    context: typer.Context,
    study: Annotated[
        str | None,
        typer.Argument(metavar="STUDY.toml|SOURCE", help="A study file, or a table that `screen` takes."),
    ] = None,
    returns: options.Returns = None,
    fundamentals: options.Fundamentals = None,
    signals: options.Signals = None,
    links: options.Links = None,
    delistings: options.Delistings = None,
    factors: options.Factors = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Accepted as for `run`; nothing is written.")
    ] = None,
    kind: Kind = None,
    column: Column = None,
    returns_are: ReturnsAre = None,
    variables: options.Variables = None,
    formula: options.Formulas = None,
    rebalance: options.Rebalance = None,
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
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """What `run` or `screen` would read, drop and doubt, and what a run would cost. Writes nothing."""
    from alphasieve.cli import console, run_view

    settings = options.chosen_settings(context)
    found = alphasieve.check(
        study,
        returns=returns,
        fundamentals=fundamentals,
        signals=signals or None,
        links=links,
        delistings=delistings,
        factors=factors or None,
        kind=kind,
        column=column,
        jobs=jobs,
        **settings,
    )
    console.warn(found["warnings"])
    (console.show_json if json else run_view.show_check)(found)
