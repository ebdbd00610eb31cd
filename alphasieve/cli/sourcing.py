"""The commands that get data: fetch and prepare."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import alphasieve
from alphasieve.cli import options
from alphasieve.errors import SettingsError

Out = Annotated[Path, Option(metavar="DIR", help="The folder to write.")]


def fetch(
    context: typer.Context,
    source: Annotated[str, Argument(metavar="SOURCE", help="french, q, sec or wrds.")],
    out: Out,
    region: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="french: us (default), developed, developed_ex_us, europe, japan, asia_pacific_ex_japan, "
            "north_america or emerging.",
        ),
    ] = None,
    datasets: Annotated[
        str | None, Option(metavar="A,B", help="french: further files, such as F-F_ST_Reversal_Factor.")
    ] = None,
    year: Annotated[int | None, Option(metavar="YYYY", help="q: the vintage. Default: the latest.")] = None,
    contact: Annotated[
        str | None, Option(metavar="TEXT", help="sec: your name and e-mail address, which the SEC requires.")
    ] = None,
    tickers: Annotated[
        list[str] | None,
        Option(metavar="A,B|PATH", help="sec: these companies only, or those of a list or folder of prices."),
    ] = None,
    submissions: Annotated[
        bool | None, Option("--submissions/--no-submissions", help="sec: also industries. Default: yes.")
    ] = None,
    user: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="wrds: your user name. Its password is in ~/.pgpass (on Windows, pgpass.conf).",
        ),
    ] = None,
    crsp: Annotated[str | None, Option(metavar="NAME", help="wrds: ciz (default) or legacy.")] = None,
    first_year: Annotated[int | None, Option(metavar="YYYY", help="wrds: leave out earlier years.")] = None,
    last_year: Annotated[int | None, Option(metavar="YYYY", help="wrds: leave out later years.")] = None,
    items: Annotated[str | None, Option(metavar="A,B", help="wrds: Compustat items. Default: all.")] = None,
    quarterly: Annotated[
        bool | None, Option("--quarterly/--no-quarterly", help="wrds: also fundq. Default: yes.")
    ] = None,
    links: Annotated[
        bool | None, Option("--links/--no-links", help="wrds: also the link table. Default: yes.")
    ] = None,
    sslmode: Annotated[
        str | None, Option(metavar="MODE", help="wrds: PostgreSQL's. Default: require.")
    ] = None,
    address: Annotated[
        str | None, Option(metavar="URL", help="Another server; for wrds, HOST:PORT/DATABASE.")
    ] = None,
    api_address: Annotated[
        str | None, Option(metavar="URL", help="sec: another server of single companies. Default: --address.")
    ] = None,
    timeout: Annotated[float | None, Option(metavar="SECONDS", help="Silence to put up with.")] = None,
    retries: Annotated[int | None, Option(metavar="N", help="Further tries. Default: 5; wrds: 0.")] = None,
    pause: Annotated[
        float | None, Option(metavar="SECONDS", help="Before the first retry; then it doubles. Default: 2.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Download factors, SEC filings or WRDS tables. No other command uses the network."""
    from alphasieve.cli import console

    own = ("source", "out", "json")
    given = {
        key: value for key, value in context.params.items() if key not in own and value not in (None, (), [])
    }
    folder = alphasieve.fetch(source, out, progress=True, **given)
    console.warn(folder.summary["warnings"])
    if json:
        console.show_json(folder.summary)
        return
    for file in folder.summary["files"]:
        state = "new" if file["changed"] else f"unchanged since {file['fetched'][:10]}"
        console.say(f"{out / file['name']}: {file['bytes']:,} bytes, {state}")
    steps = {
        "sec": f"alphasieve prepare --prices PATH --actions FILE --sec {out} --factors PATH --out DIR",
        "wrds": f"alphasieve check {folder.study}",
    }
    console.say(
        f"Next: {steps.get(source, f'give --factors {out} to alphasieve prepare, or use {folder.study}')}"
    )


def prepare(
    context: typer.Context,
    prices: Annotated[
        str, Option(metavar="PATH", help="Daily or monthly prices: a table, or a folder or zip of tickers.")
    ],
    out: Out,
    actions: Annotated[str | None, Option(metavar="FILE", help="Splits and dividends.")] = None,
    sec: Annotated[
        Path | None, Option(metavar="PATH", help="companyfacts.zip, or the folder of `fetch sec`.")
    ] = None,
    tickers: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="company_tickers.json, or a table of ticker and cik. May be repeated."),
    ] = None,
    submissions: Annotated[
        Path | None, Option(metavar="FILE", help="submissions.zip, for industries and further tickers.")
    ] = None,
    factors: Annotated[
        list[str] | None,
        Option(metavar="PATH", help="Factor files, or a folder of `fetch`. May be repeated."),
    ] = None,
    close_is: Annotated[
        str | None,
        Option(metavar="KIND", help="The close is as traded, adjusted for splits, or total (dividends too)."),
    ] = None,
    prices_as_of: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="The day of the download, if the prices end earlier.")
    ] = None,
    mend: Annotated[
        bool, Option("--mend/--no-mend", help="Mend or blank prices that are very likely false.")
    ] = True,
    keep: Annotated[
        list[str] | None,
        Option(metavar="TICKER[:YYYY-MM]", help="Take this ticker or month as given. May be repeated."),
    ] = None,
    all_tickers: Annotated[
        bool, Option("--all-tickers", help="Keep warrants, rights, units and preferred shares.")
    ] = False,
    extra_tags: Annotated[
        float | None, Option(metavar="SHARE", help="Also keep tags that this share of annual reports have.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="How files are read: columns, date_order, decimal and so on."
        ),
    ] = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Turn price files and SEC filings into returns, caps, accounts and a study file."""
    from alphasieve.cli import console
    from alphasieve.settings import parse_assignment

    # `--factors A B` leaves B over.
    if stray := [word for word in context.args if not factors or word.startswith("-")]:
        raise SettingsError(
            f"{stray[0]} follows no flag. For several price files, give their folder as --prices."
        )
    reading = dict(map(parse_assignment, assignments or ()))
    if flags := [key for key in reading if key in (*context.params, "progress")]:
        raise SettingsError(f"{flags[0]} is not for --set. See alphasieve prepare --help.")
    given = {key: value for key, value in context.params.items() if key not in ("assignments", "json")}
    given["factors"] = [*(factors or ()), *context.args]
    folder = alphasieve.prepare(**given, progress=True, **reading)
    console.warn(folder.summary["warnings"])
    if json:
        console.show_json(folder.summary)
    else:
        console.say(*_describe(folder.summary), "", f"Next: alphasieve run {folder.study} --out runs/first")


def _describe(summary: Mapping[str, Any]) -> list[str]:
    lines = [
        f"{file['name']}: {'; '.join(filter(None, [file['layout'], file['units'], *file['notes']]))}."
        for file in summary["files"]
    ]
    for key, heading, detail in (
        ("dropped", "Left out or mended:", "why"),
        ("suspect", "Worth a look:", "example"),
    ):
        if entries := summary[key]:
            lines += ["", heading, *(f"  {d['count']:,} {d['what']}: {d[detail]}" for d in entries)]
    lines += [
        "",
        f"{summary['returns']:,} monthly returns and {summary['caps']:,} caps of {summary['tickers']:,} "
        f"ticker(s), {summary['start']} to {summary['end']}.",
    ]
    if "filers" in summary:
        lines.append(
            f"{summary['items']} items of {summary['filers']:,} filer(s). Filers of these years without "
            f"prices: {summary['filers_without_prices']:,}."
        )
    return [*lines, summary["universe"]]
