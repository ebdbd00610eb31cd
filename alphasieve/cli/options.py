"""Options that several commands share. An option left out leaves the study file's value, or the default."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from typer import Argument, Option

from alphasieve.errors import SettingsError

LIST_CHANGED = 3

Study = Annotated[Path | None, Argument(metavar="STUDY.toml", help="Files and settings. Flags override it.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A folder that `run` or `screen` wrote.")]
Returns = Annotated[str | None, Option(metavar="FILE", help="Monthly stock returns and market caps.")]
Fundamentals = Annotated[str | None, Option(metavar="FILE", help="Company accounts.")]
Signals = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="Your own signals. May be repeated. A table of dates by "
        "stocks is one signal, named after its file or as NAME=FILE.",
    ),
]
Formulas = Annotated[
    list[str] | None,
    Option(
        "--formula", metavar="NAME=TEXT", help="A signal such as 'gp=(sale - cogs) / at'. May be repeated."
    ),
]
Rebalance = Annotated[str | None, Option(metavar="WHEN", help="annual (default), quarterly or monthly.")]
Links = Annotated[str | None, Option(metavar="FILE", help="The CRSP-Compustat link table.")]
Delistings = Annotated[
    str | None, Option(metavar="FILE", help="CRSP delistings, if not in the returns file.")
]
Factors = Annotated[list[str] | None, Option(metavar="FILE", help="Monthly factor returns. May be repeated.")]
Previous = Annotated[Path | None, Option(metavar="RUN", help="An earlier run to reuse and compare with.")]
Variables = Annotated[str | None, Option(metavar="A,B,C", help="The variables to use. Default: all.")]
Model = Annotated[
    str | None,
    Option(metavar="NAME", help="raw, capm, ff3, carhart, ff5, ff6 (default), q4, q5, or factors as a,b,c."),
]
StandardErrors = Annotated[
    str | None, Option(metavar="KIND", help="Standard errors: hc1 (default), ols, hc3, nw:LAGS.")
]
Start = Annotated[str | None, Option(metavar="YYYY-MM", help="First month of the sample.")]
End = Annotated[str | None, Option(metavar="YYYY-MM", help="Last month of the sample.")]
Holdout = Annotated[str | None, Option(metavar="YYYY-MM", help="Keep months from here out of all selection.")]
WalkFrom = Annotated[
    str | None, Option(metavar="YYYY-MM|auto", help="Screen again each year from here, and hold each list.")
]
Gamma = Annotated[
    float | None, Option(metavar="SHARE", help="Tolerated share of false discoveries. Default: 0.1.")
]
Alpha = Annotated[
    float | None, Option(metavar="P", help="Probability of exceeding that share. Default: 0.05.")
]
Null = Annotated[str | None, Option(metavar="KIND", help="empirical (default) or theoretical.")]
Lfdr = Annotated[
    str | None, Option(metavar="NAME", help="Local fdr: spline (default), locfdr, mixture or kernel.")
]
Draws = Annotated[
    int | None, Option(metavar="N", help="Draws for the confirmed list; 0 skips it. Default: 1000.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the random draws. Default: 0.")]
Assignments = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Any that `alphasieve settings` lists. Each is also a flag, as in --weighting equal.",
    ),
]
Jobs = Annotated[int | None, Option(metavar="N", help="Cores to use. Default: all.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Work on a Dask cluster, such as tcp://HOST:8786.")
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
ExitOnNewAnomaly = Annotated[
    bool,
    Option(
        "--exit-on-new-anomaly",
        help=f"Exit with {LIST_CHANGED} only for an anomaly that the old ones do not span.",
    ),
]
ExitOnChange = Annotated[
    bool,
    Option("--exit-on-change", help=f"Exit with {LIST_CHANGED} if a list gained or lost a strategy."),
]
ExitOnDecay = Annotated[
    bool, Option("--exit-on-decay", help=f"Exit with {LIST_CHANGED} if the track record shows a decay.")
]


class Alarms(NamedTuple):
    """Which news makes a command exit with `LIST_CHANGED`."""

    change: bool
    new_anomaly: bool
    decay: bool

    def require(self, previous: object) -> None:
        if any(self) and not previous:
            raise SettingsError(
                "--exit-on-change, --exit-on-new-anomaly and --exit-on-decay need a run to compare with. Add "
                "--previous RUN."
            )

    def exit_if_raised(self, changes: dict[str, Any] | None) -> None:
        """`changes` is as a summary stores it."""
        if not (changes and any(self)):
            return
        if self.new_anomaly and changes.get("new_anomalies") is None:
            raise SettingsError(
                "--exit-on-new-anomaly needs two runs that searched for anomalies. Screen the one that did "
                "not again, with draws, and compare with that."
            )
        news = (changes.get(key) for key in ("list_changed", "new_anomalies", "decayed"))
        if any(asked and found for asked, found in zip(self, news, strict=True)):
            raise typer.Exit(LIST_CHANGED)


def chosen_settings(context: typer.Context) -> dict[str, Any]:
    """The settings given to a command: each flag that is named after one, and every --set."""
    from alphasieve.settings import Settings, parse_assignment, unknown_setting

    chosen = {
        key: value
        for key, value in context.params.items()
        if key in Settings.model_fields and value is not None
    }
    for key, value in map(parse_assignment, context.params.get("assignments") or ()):
        if key not in Settings.model_fields:
            flag = key in context.params
            raise SettingsError(
                f"{key} has a flag of its own: write --{key}." if flag else unknown_setting(key)
            )
        if key in chosen and context.params.get(key) is not None:
            raise SettingsError(f"{key} is given both as a flag and with --set. Leave one out.")
        chosen[key] = value
    if formulas := context.params.get("formula"):
        if "formulas" in chosen:
            raise SettingsError(
                "Formulas are given both with --formula and with --set. Use --formula for all."
            )
        chosen["formulas"] = _named_formulas(formulas)
    return chosen


def _named_formulas(assignments: list[str]) -> dict[str, str]:
    formulas: dict[str, str] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals) or name[-1] in "<>!" or text.startswith("="):
            raise SettingsError(f"--formula {assignment[:80]!r} has no name. Write it as 'roa=ni / at'.")
        if formulas.setdefault(name, text) != text:
            raise SettingsError(f"--formula gives {name} twice. Rename one.")
    return formulas
