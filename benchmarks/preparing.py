"""`prepare --sec` on your own downloads, against unzipping the archive and parsing it with orjson.

    python -m benchmarks.preparing FOLDER [--copies 10] [--every 1]

FOLDER holds companyfacts.zip, company_tickers.json, yahoo_daily.zip (a CSV file for each ticker) and
actions.csv.gz. First the whole command and its peer each run on one core. Then the command runs on all cores,
on one copy of the companies and on many, each copy under new tickers and filer numbers. `--every N` takes one
company in N, for a quick trial. Memory is the peak of the command and its workers together.
"""

import argparse
import json
import re
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import psutil

FILES = {
    "sec": "companyfacts.zip",
    "tickers": "company_tickers.json",
    "prices": "yahoo_daily.zip",
    "actions": "actions.csv.gz",
}
PEER = """
import sys, zipfile, orjson
with zipfile.ZipFile(sys.argv[1]) as archive:
    for name in archive.namelist():
        orjson.loads(archive.read(name))
"""
CIK_STEP = 10_000_000


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.wall:7.1f} s {self.cpu:7.1f} CPU s {self.megabytes:7,.0f} MB"


def measure(*arguments: object, python: str = sys.executable, folder: str | None = None) -> Cost:
    def cpu_so_far() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, cpu, peak = time.perf_counter(), cpu_so_far(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen([python, *map(str, arguments)], cwd=folder, stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True)))
                )
            time.sleep(0.1)
        if process.returncode:
            output.seek(0)
            raise subprocess.SubprocessError(output.read().decode())
    return Cost(time.perf_counter() - start, cpu_so_far() - cpu, peak / 1e6)


def prepare(folder: Path, out: Path, *more: object) -> Cost:
    flags = [word for flag, name in FILES.items() for word in (f"--{flag}", folder / name)]
    return measure("-m", "alphasieve", "prepare", *flags, "--out", out, *more)


def write_copies(source: Path, folder: Path, copies: int, every: int) -> Path:
    folder.mkdir()
    listings = json.loads((source / FILES["tickers"]).read_bytes()).values()
    ciks = {row["ticker"]: row["cik_str"] for row in listings}

    def packed(role: str) -> zipfile.ZipFile:
        return zipfile.ZipFile(folder / FILES[role], "w", zipfile.ZIP_DEFLATED, compresslevel=1)

    with zipfile.ZipFile(source / FILES["sec"]) as facts, packed("sec") as archive:
        names = {int(name[3:13]): name for name in facts.namelist()[::every]}
        for cik, name in names.items():
            content = facts.read(name)
            for number in range(cik, cik + copies * CIK_STEP, CIK_STEP):
                renamed = re.sub(rb'"cik":\s*"?\d+"?', b'"cik":%d' % number, content, count=1)
                archive.writestr(f"CIK{number:010d}.json", renamed)
    with zipfile.ZipFile(source / FILES["prices"]) as prices, packed("prices") as archive:
        for name in (name for name in prices.namelist() if ciks.get(Path(name).stem) in names):
            for copy in range(copies):
                archive.writestr(f"{Path(name).stem}{copy}.csv", prices.read(name))
    rows = [
        {"ticker": f"{t}{n}", "cik": cik + n * CIK_STEP} for n in range(copies) for t, cik in ciks.items()
    ]
    (folder / FILES["tickers"]).write_text(json.dumps(rows))
    actions = pl.read_csv(source / FILES["actions"], infer_schema=False)
    pl.concat(actions.with_columns(pl.first() + str(n)) for n in range(copies)).write_csv(
        folder / FILES["actions"], compression="gzip"
    )
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--every", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch, every = Path(name), arguments.every
        out = scratch / "out"
        given = arguments.folder if every == 1 else write_copies(arguments.folder, scratch / "few", 1, every)
        peer, ours = measure("-c", PEER, given / FILES["sec"]), prepare(given, out, "--jobs", 1)
        print(f"unzip and orjson       {peer}")
        print(f"prepare, one job       {ours}   {ours.cpu / peer.cpu:.2f} times the CPU time", flush=True)
        if arguments.copies > 1:
            one, many = (
                prepare(write_copies(arguments.folder, scratch / str(copies), copies, every), out)
                for copies in (1, arguments.copies)
            )
            print(f"all cores,  1 copy     {one}")
            print(
                f"all cores, {arguments.copies:2} copies   {many}   {many.wall / one.wall:.1f} times the time"
            )


if __name__ == "__main__":
    main()
