"""Whole runs of the command on synthetic markets, each in a process of its own. Needs a POSIX system.

python -m benchmarks.whole_run          the marginal cost of a signal beside NumPy, and one core beside two
python -m benchmarks.whole_run --full   the full-size study, a new vintage of it, and a repeat (12 GB of disk)
python -m benchmarks.whole_run --large  24 million signals on a small market, stopped if it passes --cap GB
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

USERS_ENVIRONMENT = dict(os.environ)  # before benchmarks.sorts holds this process to one thread

from alphasieve.strategies.settings import SortSettings  # noqa: E402
from benchmarks import everyday, sorts  # noqa: E402

FIRMS, YEARS, VARIABLES = 3500, 44, 169
LARGE_VARIABLES = 364
LAST_YEAR_BUT_ONE = "2015-06"


@dataclass(frozen=True)
class Timing:
    seconds: float
    signals: int
    stages: dict[str, float]
    memory: float


def _enforce(cap: float, pid: int) -> None:
    """As a cluster's scheduler does. A limit on address space would count memory that is never touched."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        while process.memory_info().rss <= cap:
            time.sleep(0.05)
        print(f"Stopped: over {cap / 1e9:g} GB of memory", flush=True)
        process.kill()


def command(*arguments: object, cap: float | None = None) -> tuple[float, float]:
    """Wall seconds and peak memory in bytes."""
    start = time.perf_counter()
    words = [sys.executable, "-m", "alphasieve", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(words, stdout=output, stderr=output, env=USERS_ENVIRONMENT)
        if cap:
            threading.Thread(target=_enforce, args=(cap, process.pid), daemon=True).start()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            sys.exit(output.read())
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def simulate(folder: Path, firms: int, years: int, variables: int, *flags: object) -> Path:
    size = ("--firms", firms, "--years", years, "--variables", variables)
    command("simulate", "--out", folder, *size, "--format", "parquet", *flags)
    study = folder / "study.toml"
    study.write_text(study.read_text().replace('walk_from = "auto"\n', ""))  # a walk is timed on its own
    return study


def run(name: str, study: Path, out: Path, *flags: object, cap: float | None = None) -> Timing:
    seconds, memory = command("run", study, "--out", out, *flags, cap=cap)
    summary, log = (json.loads((out / file).read_text()) for file in ("summary.json", "log.json"))
    disk = sum(path.stat().st_size for path in out.rglob("*"))
    counts = ", ".join(
        f"{summary[key]:,} {key}" for key in ("signals", "tested", "anomalies", "discoveries", "confirmed")
    )
    print(f"{name}: {seconds:.1f} s, {memory / 1e9:.2f} GB of memory, {disk / 1e9:.2f} GB of disk; {counts}")
    print(f"    {log['seconds']}", flush=True)
    return Timing(seconds, summary["signals"], log["seconds"], memory)


def marginal_cost(folder: Path) -> None:
    """The fastest of three turns each, since a machine's speed wanders."""
    studies = {n: simulate(folder / f"market{n}", FIRMS, YEARS, n) for n in (20, 90)}
    sorter = sorts.Sorter(sorts.synthetic_panel(variables=90), SortSettings())

    def timed(variables: int, jobs: int) -> Timing:
        shutil.rmtree(folder / "run", ignore_errors=True)
        return run(
            f"{variables} variables on {jobs}",
            studies[variables],
            folder / "run",
            "--draws",
            0,
            "--jobs",
            jobs,
        )

    turns = [
        (timed(20, 1), timed(90, 1), [sorts.time_peer(sorter, peer, 2000) for peer in sorts.NUMPY_PEERS])
        for _ in range(3)
    ]
    small, large = (min((turn[i] for turn in turns), key=lambda timing: timing.seconds) for i in (0, 1))
    ours = 1e9 * (large.seconds - small.seconds) / (large.signals - small.signals) / FIRMS / YEARS
    print(f"One more signal: {ours:.2f} ns a firm and year")
    for i, peer in enumerate(sorts.NUMPY_PEERS):
        theirs = min(turn[2][i] for turn in turns)
        print(f"    {peer.__name__}, sorts alone: {theirs:.1f} ns, {theirs / ours:.1f} times")
    both = timed(90, 2)
    in_sorts = large.stages["Sorting and regressing"] / both.stages["Sorting and regressing"]
    print(f"Two cores: {large.seconds / both.seconds:.2f} times one in all, {in_sorts:.2f} in the sorts")


def full_size(folder: Path) -> None:
    study = simulate(folder / "market", FIRMS, YEARS, VARIABLES)
    cold = run("Cold, two cores", study, folder / "cold", "--jobs", 2)
    expected = (folder / "cold/strategies.parquet").read_bytes()
    print(*json.loads((folder / "cold/summary.json").read_text())["anomaly_search"].items())
    # The same run without the anomalies, and with plain sign flips, differs only in these stages.
    plain = ("--set", "bootstrap=wild", "--set", "max_anomalies=0")
    command("screen", folder / "cold", "--out", folder / "plain", "--jobs", 2, *plain)
    without = json.loads((folder / "plain/log.json").read_text())["seconds"]
    stages = ("Confirming", "Finding the anomalies", "Weighing the evidence", "Writing the report")
    added = sum(cold.stages.get(stage, 0) - without.get(stage, 0) for stage in stages)
    print(
        f"    {without}\nThe anomalies and the adaptive bootstrap add {added / (cold.seconds - added):.0%}",
        flush=True,
    )
    for name in ("cold", "plain"):
        shutil.rmtree(folder / name)

    run("A year earlier", study, folder / "old", "--jobs", 2, "--end", LAST_YEAR_BUT_ONE, "--draws", 0)
    flags = ("--jobs", 2, "--previous", folder / "old")
    new = run("One more year", study, folder / "new", *flags)
    same = (folder / "new/strategies.parquet").read_bytes() == expected
    print(
        f"One more year: {new.seconds / cold.seconds:.0%} of a cold run. The same strategies.parquet: {same}"
    )
    print(f"Nothing changed: {command('run', study, '--out', folder / 'new', *flags)[0]:.1f} s")
    for name in ("old", "new"):
        shutil.rmtree(folder / name)

    baseline, _ = everyday.check_out(folder, everyday.BASELINE)
    baseline.seconds("demo", "--out", "demo")
    baseline.seconds("run", study, "--out", "earlier", "--jobs", 2, "--end", LAST_YEAR_BUT_ONE, "--draws", 0)
    theirs = baseline.seconds("run", study, "--out", "later", "--jobs", 2, "--previous", "earlier")
    print(
        f"One more year at commit {everyday.BASELINE}: {theirs:.1f} s. Ours: {new.seconds / theirs:.2f} of it"
    )


def large_grid(folder: Path, cap: float) -> None:
    for variables in (VARIABLES, LARGE_VARIABLES):
        study = simulate(folder / "market", 300, 8, variables)
        flags = ("--set", "max_signals=25000000", "--jobs", 2)
        timing = run(f"{variables} variables", study, folder / "run", *flags, cap=cap)
        print(f"    {timing.memory / timing.signals:.0f} bytes a signal")
        shutil.rmtree(folder / "run")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--cap", type=float, default=12, metavar="GB")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command("demo", "--out", folder / "demo")  # compiles, so that no timed run does
        if options.large:
            large_grid(folder, 1e9 * options.cap)
        else:
            (full_size if options.full else marginal_cost)(folder)


if __name__ == "__main__":
    main()
