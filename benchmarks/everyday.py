"""The everyday commands beside an earlier commit's, each in a fresh process. Needs git.

python -m benchmarks.everyday                   the first demo, a small study, `query` and `explain`
python -m benchmarks.everyday --study FILE      your own study file in place of the small synthetic one
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
BASELINE = "9f12f59"
QUERY = "select signal, t from strategies order by abs(t) desc nulls last limit 10"


@dataclass(frozen=True)
class Checkout:
    """A copy of the package, with a kernel cache and runs of its own."""

    folder: Path

    def seconds(self, *arguments: object) -> float:
        caches = {"NUMBA_CACHE_DIR": str(self.folder / "kernels"), "PYTHONPATH": str(self.folder)}
        words = [sys.executable, "-m", "alphasieve", *map(str, arguments)]
        start = time.perf_counter()
        done = subprocess.run(words, cwd=self.folder, env=os.environ | caches, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - start

    def forget(self, *names: str) -> None:
        for name in names:
            shutil.rmtree(self.folder / name, ignore_errors=True)


def check_out(folder: Path, baseline: str) -> tuple[Checkout, Checkout]:
    """The earlier commit and the working tree, with their bytecode compiled as pip leaves it."""
    archive = folder / "old.zip"
    subprocess.run(["git", "archive", "-o", archive, baseline, "alphasieve"], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, folder / "old")
    shutil.copytree(
        ROOT / "alphasieve", folder / "new/alphasieve", ignore=shutil.ignore_patterns("__pycache__")
    )
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return Checkout(folder / "old"), Checkout(folder / "new")


def compare(
    name: str,
    both: tuple[Checkout, Checkout],
    command: list[object],
    repeats: int,
    forget: tuple[str, ...] = (),
) -> None:
    """Takes turns, so that a change in the machine's speed meets both alike."""
    rounds = []
    for _ in range(repeats):
        for checkout in both:
            checkout.forget(*forget)
        rounds.append([checkout.seconds(*command) for checkout in both])
    old, new = (median(seconds) for seconds in zip(*rounds, strict=True))
    print(f"{name}: {new:.1f} s, against {old:.1f} s: {new / old:.2f} (median of {repeats})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--study", type=Path, help="a study file that both versions can run")
    parser.add_argument("--baseline", default=BASELINE, help="the commit to compare with")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cold-repeats", type=int, default=1, help="of the first demo")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        both = old, _ = check_out(Path(folder), chosen.baseline)
        size = ("--firms", 300, "--years", 20, "--variables", 15)
        old.seconds("simulate", "--out", "market", *size)  # also brings the libraries into the disk cache
        study = chosen.study.resolve() if chosen.study else old.folder / "market/study.toml"

        compare("The first demo", both, ["demo", "--out", "demo"], chosen.cold_repeats, ("demo", "kernels"))
        run = ["run", study, "--out", "run"]
        compare(
            f"{chosen.study or 'A small synthetic study'} to its report", both, run, chosen.repeats, ("run",)
        )
        compare("query", both, ["query", "demo", QUERY], chosen.repeats)
        compare("explain", both, ["explain", "demo", "at"], chosen.repeats)


if __name__ == "__main__":
    main()
