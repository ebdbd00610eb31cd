"""Read a study's inputs, and say what was found and what the run would cost."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from alphasieve.data_schema import Source
from alphasieve.errors import AlphasieveWarning
from alphasieve.execution.blocks import Regression
from alphasieve.execution.cost import estimate_cost, time_sorting
from alphasieve.execution.job import thread_count
from alphasieve.pipeline.inputs import Sources, merge_arguments, read_inputs, study_inputs
from alphasieve.run_folder.layout import plain


def check(
    study: str | Path | None = None,
    *,
    returns: Source | None = None,
    fundamentals: Source | None = None,
    signals: Source | None = None,
    links: Source | None = None,
    delistings: Source | None = None,
    factors: Sources = None,
    jobs: int | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Read the inputs of `run`, write nothing, and say what was found and what the run would cost."""
    given = {"returns": returns, "fundamentals": fundamentals, "links": links, "delistings": delistings}
    paths, chosen = merge_arguments(study, given | {"signals": signals, "factors": factors}, settings)
    found: list[AlphasieveWarning] = []
    sorter, sample, log = read_inputs(study_inputs(paths, chosen), chosen, found)
    threads = thread_count(jobs)
    seconds = time_sorting(sorter, Regression.of(sample, chosen), threads)
    return plain(
        {
            "sample": sample.span(),
            "variables": sorter.grid.variables,
            **asdict(estimate_cost(sorter, chosen, threads)),
            "sorting_seconds": seconds,
            "threads": threads,
            "data": log,
            "warnings": [warning.describe() for warning in found],
        }
    )
