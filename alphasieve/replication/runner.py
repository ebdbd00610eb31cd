"""Running the experiments: seeded, in parallel, and written to a folder."""

import zlib
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from alphasieve._cores import available_cores
from alphasieve.errors import SettingsError
from alphasieve.replication import output
from alphasieve.replication.experiment import COLUMNS, Experiment, Outcome, Result, tabulate
from alphasieve.replication.experiments.counterexample import COUNTEREXAMPLE
from alphasieve.replication.experiments.dependent import TABLE_2
from alphasieve.replication.experiments.independent import FDP, TABLE_1
from alphasieve.replication.experiments.shortcuts import SHORTCUTS
from alphasieve.replication.experiments.stocks import STOCKS
from alphasieve.replication.experiments.strategies import RECIPE, strategies_result
from alphasieve.run_folder import Run, open_run
from alphasieve.testing.inputs import check_count

EXPERIMENTS: dict[str, Experiment] = {
    "fdp": FDP,
    "table1": TABLE_1,
    "table2": TABLE_2,
    "shortcuts": SHORTCUTS,
    "counterexample": COUNTEREXAMPLE,
    "stocks": STOCKS,
}
LARGEST_BATCH = 10

Progress = Callable[[str, int, int], object]


class Batch(NamedTuple):
    name: str
    scenario: int
    seed: int
    repetitions: range


def replicate(
    names: str | Iterable[str] | None,
    out: str | Path,
    *,
    reps: int | None = None,
    full: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    run: str | Path | Run | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> dict[str, pd.DataFrame]:
    """Repeat the paper's experiments, and write ``NAME.csv`` for each and ``replication.html`` for all.

    Each repetition has its own random stream, so apart from the CPU times in ``shortcuts`` the results
    depend on ``seed`` and the number of repetitions alone.

    The arguments are those of `alphasieve.replicate`, but for `client`, a Dask client on which to run the
    repetitions, and `progress`, which is given an experiment's name, the repetitions done and their total.
    """
    chosen = _choose(names, run is not None)
    for name, value, least in (("reps", reps, 1), ("jobs", jobs, 1), ("seed", seed, 0)):
        if value is not None:
            check_count(name, value, least)
    if reps and full:
        raise SettingsError("Give --reps or --full, not both: --full means the paper's repetitions.")
    results = {"strategies": strategies_result(open_run(run))} if run and "strategies" in chosen else {}
    folder = output.claim(out, chosen)
    for name in chosen:
        if name in EXPERIMENTS:
            results[name] = _run(name, _batches(name, reps, full, seed), jobs, client, progress)
        output.write_table(folder, name, results[name])
    output.write_page(folder, {name: results[name] for name in chosen}, seed)
    return {name: results[name].table[COLUMNS] for name in chosen}


def _choose(names: str | Iterable[str] | None, has_run: bool) -> list[str]:
    wanted = [names] if isinstance(names, str) else list(names or ())
    known = [*EXPERIMENTS, "strategies"]
    if not wanted:
        return list(known if has_run else EXPERIMENTS)
    for name in wanted:
        if name not in known:
            raise SettingsError(f"There is no experiment {name!r}. Choose from {', '.join(known)}.")
    if "strategies" in wanted and not has_run:
        raise SettingsError(RECIPE)
    return list(dict.fromkeys(wanted))


def _batches(name: str, reps: int | None, full: bool, seed: int) -> list[Batch]:
    experiment, batches = EXPERIMENTS[name], []
    for index, scenario in enumerate(experiment.scenarios):
        every = range(experiment.reps_of(scenario, reps, full))
        size = min(len(every) // 50 + 1, LARGEST_BATCH)
        batches += [Batch(name, index, seed, every[start : start + size]) for start in every[::size]]
    return batches


def _run(name: str, batches: list[Batch], jobs: int | None, client: Any, progress: Progress | None) -> Result:
    experiment = EXPERIMENTS[name]
    outcomes: list[list[Outcome]] = [[] for _ in experiment.scenarios]
    total = sum(len(batch.repetitions) for batch in batches)
    if progress:
        progress(name, 0, total)
    with closing(_on_cluster(batches, client) if client else _on_threads(batches, jobs)) as finished:
        for batch, done in zip(batches, finished, strict=True):
            outcomes[batch.scenario] += done
            if progress:
                progress(name, sum(map(len, outcomes)), total)

    frames = {
        each.label: pd.DataFrame(rows) for each, rows in zip(experiment.scenarios, outcomes, strict=True)
    }
    table = pd.concat(
        [tabulate(each, frames[each.label]) for each in experiment.scenarios], ignore_index=True
    )

    def draw(figure: Figure) -> None:
        assert experiment.draw
        experiment.draw(figure, frames, _stream(batches[0].seed, name, len(frames), 0))

    return Result(
        experiment.title, experiment.description, table, experiment.draw and draw, experiment.caption
    )


def _on_threads(batches: list[Batch], jobs: int | None) -> Generator[list[Outcome]]:
    """The heavy steps release the interpreter's lock, and threads ask nothing of the caller's script."""
    with threadpool_limits(1), ThreadPoolExecutor(jobs or available_cores()) as pool:
        yield from pool.map(_repeat, batches)


def _on_cluster(batches: list[Batch], client: Any) -> Generator[list[Outcome]]:
    futures = client.map(_repeat, batches, pure=False)
    try:
        yield from (future.result() for future in futures)
    finally:
        client.cancel(futures)


def _repeat(batch: Batch) -> list[Outcome]:
    scenario = EXPERIMENTS[batch.name].scenarios[batch.scenario]
    return [
        scenario.repeat(_stream(batch.seed, batch.name, batch.scenario, rep)) for rep in batch.repetitions
    ]


def _stream(seed: int, name: str, scenario: int, repetition: int) -> np.random.Generator:
    key = zlib.crc32(name.encode()), scenario, repetition
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
