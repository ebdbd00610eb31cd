"""The commands that look into finished runs, and never change them."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import alphasieve
from alphasieve.cli import options


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def explain(
    run: options.RunFolder,
    signal: Annotated[str, typer.Argument(metavar="SIGNAL", help="A name such as 'ni/at', or any formula.")],
    june: Annotated[
        int | None, typer.Option(metavar="YEAR", help="Whose holdings to show. Default: the last.")
    ] = None,
    formed: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="The same, by the month of formation.")
    ] = None,
    holdout: Annotated[bool, typer.Option("--holdout", help="Show the run's held-out months too.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the chart, and every table in full, here.")
    ] = None,
) -> None:
    """One strategy: regression, deciles, holdings and a chart."""
    from alphasieve.cli import console, strategy_view
    from alphasieve.run_folder import stored_run

    opened = alphasieve.open_run(run)
    explanation = alphasieve.explain(opened, signal, june=june, formed=formed, holdout=holdout)
    strategy_view.show_explanation(explanation, stored_run(opened))
    if out:
        explanation.save(out)
    console.say(
        "",
        f"The chart and full tables are in {out}"
        if out
        else "Add --out DIR to save the chart and the full tables.",
    )


def query(
    run: options.RunFolder,
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One SELECT statement, in DuckDB's dialect.")],
    format: Annotated[Format, typer.Option(help="How to print the rows.")] = Format.TABLE,
    json: options.Json = False,
) -> None:
    """Query a run with read-only SQL.

    Tables: strategies, anomalies, discoveries, robustness, grid, factors and, after --previous, changes.
    """
    from alphasieve.cli import console
    from alphasieve.run_folder.files import RunFiles

    opened = alphasieve.open_run(run)
    rows = RunFiles(opened.path, opened.summary).query(sql)
    if json or format == Format.JSON:
        console.show_json(rows.to_dicts())
    elif format == Format.CSV:
        console.show_csv(rows)
    else:
        console.show_frame(rows)


def portfolio(
    run: options.RunFolder,
    signals: Annotated[
        list[str] | None, typer.Argument(metavar="[SIGNAL]...", help="Default: the run's anomalies.")
    ] = None,
    combine: Annotated[bool, typer.Option("--combine", help="Net the signals into one book.")] = False,
    format: Annotated[Format, typer.Option(help="How to print the rows.")] = Format.TABLE,
    json: options.Json = False,
) -> None:
    """What to hold in the month after the data end."""
    from alphasieve.cli import console, portfolio_view
    from alphasieve.run_folder import stored_run
    from alphasieve.run_folder.portfolio import portfolio_of

    found = portfolio_of(stored_run(run), signals or None, combine)
    console.warn(map(str, found.warnings))
    if json or format == Format.JSON:
        console.show_json(asdict(found.vintage) | {"holdings": found.holdings.to_dicts()})
    elif format == Format.CSV:
        console.warn([portfolio_view.age_of(found)])
        console.show_csv(found.holdings)
    else:
        portfolio_view.show_portfolio(found)


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD_RUN")],
    new: Annotated[Path, typer.Argument(metavar="NEW_RUN")],
    exit_on_change: options.ExitOnChange = False,
    exit_on_new_anomaly: options.ExitOnNewAnomaly = False,
    exit_on_decay: options.ExitOnDecay = False,
    json: options.Json = False,
) -> None:
    """What changed between two runs, in the data and the lists."""
    from alphasieve.cli import console, run_view
    from alphasieve.run_folder import stored_run
    from alphasieve.tracking.comparison import compare

    changes, table = compare(stored_run(old), stored_run(new))
    if json:
        console.show_json(changes.stored() | {"strategies": table.to_dicts()})
    else:
        run_view.show_diff(changes, table)
    options.Alarms(exit_on_change, exit_on_new_anomaly, exit_on_decay).exit_if_raised(changes.stored())


def stress(
    run: options.RunFolder,
    worlds: Annotated[
        int, typer.Option(metavar="N", help="Simulated worlds for each kind of planted alpha.")
    ] = 200,
    strategies: Annotated[
        int, typer.Option(metavar="N", help="Most strategies to draw from the run.")
    ] = 3000,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Test each procedure's promise on a run's own strategies."""
    from alphasieve.cli import console, run_view
    from alphasieve.run_folder import stored_run

    table = alphasieve.stress(
        run, worlds=worlds, strategies=strategies, seed=seed or 0, jobs=jobs, progress=True
    )
    rows = table.to_dict("records")
    if json:
        console.show_json(rows)
    else:
        run_view.show_stress(rows, stored_run(run).settings)


def settings() -> None:
    """List every setting, with its default."""
    from alphasieve.cli import console
    from alphasieve.reports import contents
    from alphasieve.settings import Settings

    console.show_table(contents.settings(Settings()))
