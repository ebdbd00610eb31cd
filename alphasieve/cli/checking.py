"""The command that reads the user's data and writes nothing."""

from pathlib import Path
from typing import Annotated

import typer

import alphasieve
from alphasieve.cli import options


def check(
    context: typer.Context,
    study: options.Study = None,
    returns: options.Returns = None,
    fundamentals: options.Fundamentals = None,
    signals: options.Signals = None,
    links: options.Links = None,
    delistings: options.Delistings = None,
    factors: options.Factors = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Accepted as for `run`; nothing is written.")
    ] = None,
    variables: options.Variables = None,
    formula: options.Formulas = None,
    rebalance: options.Rebalance = None,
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
        signals=signals,
        links=links,
        delistings=delistings,
        factors=factors or None,
        jobs=jobs,
        **settings,
    )
    console.warn(found["warnings"])
    (console.show_json if json else console.show_check)(found)
