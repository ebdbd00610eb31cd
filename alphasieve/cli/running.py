"""The command that runs a study, and how a command that wrote a run ends."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import alphasieve
from alphasieve.cli import options
from alphasieve.errors import SettingsError

if TYPE_CHECKING:
    from alphasieve.run_folder import Run

OUT = typer.Option(metavar="DIR", help="The run folder to write. A run already there is replaced on success.")


def run(
    context: typer.Context,
    study: options.Study = None,
    returns: options.Returns = None,
    fundamentals: options.Fundamentals = None,
    signals: options.Signals = None,
    links: options.Links = None,
    delistings: options.Delistings = None,
    factors: options.Factors = None,
    out: Annotated[Path | None, OUT] = None,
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
    previous: options.Previous = None,
    exit_on_change: options.ExitOnChange = False,
    exit_on_new_anomaly: options.ExitOnNewAnomaly = False,
    exit_on_decay: options.ExitOnDecay = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """From returns, and accounts or signals, to the few distinct anomalies.

    After an interruption, the same command carries on from the finished blocks.
    """
    from alphasieve.settings import read_study

    in_study = read_study(study)[0] if study else {}
    if not (out or "out" in in_study):
        raise SettingsError("Say where the results go: add --out DIR.")
    alarms = options.Alarms(exit_on_change, exit_on_new_anomaly, exit_on_decay)
    alarms.require(previous or in_study.get("previous"))
    settings = options.chosen_settings(context)
    result = alphasieve.run(
        study,
        returns=returns,
        fundamentals=fundamentals,
        signals=signals or None,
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
    finish(result, json, alarms)


def finish(result: "Run", json: bool, alarms: options.Alarms) -> None:
    from alphasieve.cli import console, run_view

    console.warn(result.summary["warnings"])
    if json:
        console.show_json(result.summary)
    else:
        run_view.show_run(result)
    alarms.exit_if_raised(result.summary["changes"])
