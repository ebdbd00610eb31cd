"""Read a study's inputs, or a table to screen, and say what was found and what the run would cost."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from alphasieve.data_schema import Source
from alphasieve.data_schema.reading_log import gravest_first
from alphasieve.errors import AlphasieveWarning, SettingsError
from alphasieve.execution.job import thread_count
from alphasieve.execution.resources import estimate_resources, time_sorting
from alphasieve.pipeline.inputs import Sources, merge_arguments, read_inputs, several, study_inputs
from alphasieve.pipeline.own_returns import doubt_of, read_own_returns
from alphasieve.pipeline.screen import ScreenRequest, read_statistics, recognise
from alphasieve.run_folder.layout import as_json
from alphasieve.selection.measures import Regression
from alphasieve.trading.stock_costs import stock_costs


def check(
    study: Any = None,
    *,
    returns: Source | None = None,
    fundamentals: Source | None = None,
    signals: Sources | Mapping[str, Source] = None,
    links: Source | None = None,
    delistings: Source | None = None,
    factors: Sources = None,
    kind: str | None = None,
    column: str | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Read the inputs of `run` or of `screen`, write nothing, and say what was found.

    Parameters
    ----------
    study
        A study file; or what `screen` takes, a table of statistics or of strategy returns.
    returns, fundamentals, signals, links, delistings, factors, jobs, **settings
        As for `run`.
    kind, column
        As for `screen`.

    Returns
    -------
    dict
        `data`, the log of the reading, and `warnings`; with `sample` and `signals`, the size of the family.
        For `run` it also has the cost, and for `screen` the `kind`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"signal": ["a", "b"], "T": [480, 360], "tstat": [2.5, -0.3]})
    >>> check(table)["data"]["files"][0]["notes"]
    ["values from 'tstat', labels from 'signal'"]
    """
    given = {"returns": returns, "fundamentals": fundamentals, "links": links, "delistings": delistings}
    if signals is None and all(source is None for source in given.values()) and _is_table(study):
        return _check_screen(recognise(study, kind, column, several(factors), settings))
    if kind or column:
        raise SettingsError("--kind and --column describe a table for `screen`, given alone. Leave them out.")
    paths, chosen = merge_arguments(study, given | {"signals": signals, "factors": factors}, settings)
    found: list[AlphasieveWarning] = []
    sorter, sample, log = read_inputs(study_inputs(paths, chosen), chosen, found)
    stock_costs(sorter.panel, chosen, chosen)  # refuses a cost in the wrong unit
    threads = thread_count(jobs)
    regression = Regression.of(sample.regressors(chosen.model), sample.window, chosen)
    return as_json(
        {
            "sample": sample.span(),
            "variables": sorter.grid.variables,
            **asdict(estimate_resources(sorter, chosen, threads)),
            "sorting_seconds": time_sorting(sorter, regression, threads),
            "threads": threads,
            "data": log,
            "warnings": [warning.describe() for warning in found],
        }
    )


def _is_table(given: Any) -> bool:
    """A study file ends in .toml, or else is short and in TOML."""
    if not isinstance(given, str | os.PathLike):
        return given is not None
    path = Path(given).expanduser()
    if path.suffix.lower() == ".toml":
        return False
    try:
        with path.open("rb") as file:
            return not tomllib.loads(file.read(1 << 16).decode("utf-8-sig"))
    except (OSError, ValueError):
        return True


def _check_screen(asked: ScreenRequest) -> dict[str, Any]:
    found, span = list(asked.warnings), None
    if asked.kind == "returns":
        own, log = read_own_returns(asked.opened, asked.column, asked.factors, asked.settings, found)
        found += [doubt_of(own)] if own.doubt else []
        count, span = len(own.labels), own.sample.span()
    else:
        table, log = read_statistics(asked, found)
        count = len(table)
    warnings = [warning.describe() for warning in gravest_first(found)]
    return as_json(
        {"kind": asked.kind, "sample": span, "signals": count, "data": log.to_dict(), "warnings": warnings}
    )
