"""The commands that need no data: demo, simulate and replicate."""

from pathlib import Path
from typing import Annotated

import typer

import alphasieve
from alphasieve.cli import options


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")] = Path("runs/demo"),
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Screen a synthetic market with planted anomalies."""
    from alphasieve.cli import console, run_view

    market = alphasieve.simulate_market()
    run = alphasieve.run(
        returns=market.returns,
        fundamentals=market.fundamentals,
        factors=market.factors,
        out=out,
        jobs=jobs,
        progress=True,
        walk_from="auto",
        walk_every=60,  # three screens, to keep the demo quick
        title="A synthetic market: none of this is a finding about real stocks",
    )
    console.warn(run.summary["warnings"])
    if json:
        console.show_json(run.summary)
    else:
        run_view.show_run(run, planted=market.planted)


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    firms: Annotated[int, typer.Option(metavar="N", help="Stocks that pass the filters.")] = 1000,
    years: Annotated[int, typer.Option(metavar="N", help="Holding years.")] = 30,
    variables: Annotated[int, typer.Option(metavar="N", help="Variables, the market ones included.")] = 40,
    seed: options.Seed = None,
    layout: Annotated[
        str, typer.Option(metavar="NAME", help="tidy, or as WRDS exports: legacy, ciz or merged.")
    ] = "tidy",
    format: Annotated[
        str, typer.Option(metavar="NAME", help="csv, csv.gz, parquet, dta and others.")
    ] = "csv",
    signals: Annotated[
        int, typer.Option(metavar="N", help="Monthly signals. The first has an alpha that soon fades.")
    ] = 0,
    quarterly: Annotated[bool, typer.Option("--quarterly", help="Give the accounts by quarter.")] = False,
    filing_dates: Annotated[
        bool, typer.Option("--filing-dates", help="Give each record the day on which it was filed.")
    ] = False,
) -> None:
    """Write a synthetic market, and a study file that runs it."""
    from alphasieve.cli import console

    market = alphasieve.simulate_market(
        firms, years, variables, seed or 0, signals=signals, quarterly=quarterly, filing_dates=filing_dates
    )
    paths = market.write(out, layout, format)
    console.say(*map(str, paths.values()), f"Next: alphasieve run {paths['study']} --out runs/synthetic")


def replicate(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME", help="fdp, table1, table2, shortcuts, counterexample, stocks or strategies."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("runs/replication"),
    reps: Annotated[int | None, typer.Option(metavar="N", help="Repetitions of each scenario.")] = None,
    full: Annotated[bool, typer.Option("--full", help="Use the paper's repetitions.")] = False,
    run: Annotated[
        Path | None, typer.Option(metavar="RUN", help="The run folder for the `strategies` table.")
    ] = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Repeat the paper's experiments, beside its figures."""
    from alphasieve.cli import console

    tables = alphasieve.replicate(
        names,
        out=out,
        reps=reps,
        full=full,
        seed=seed or 0,
        run=run,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    console.say(*(str(out / f"{name}.csv") for name in tables), f"Report: {out / 'replication.html'}")
