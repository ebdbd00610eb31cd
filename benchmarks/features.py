"""What each feature adds to the full-size study, on two cores and synthetic data. Needs git and 7 GB of disk.

python -m benchmarks.features [--baseline COMMIT] [--only baseline net walk]
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from benchmarks import everyday
from benchmarks.whole_run import FIRMS, VARIABLES, YEARS, run, simulate

NET = ("--cost", "0.02 / sqrt(me)", "--screen-on", "net")
FEATURES = {"net": NET, "walk": ("--walk-from", "1994-07")}
# The same work in every run. If their time differs, the machine's speed has changed.
SHARED = ("Reading the data", "Sorting and regressing")


def describe(folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text())
    names = (folder / "anomalies.csv").read_text().splitlines()[1:]
    print("    anomalies:", *(line.split(",")[1] for line in names))
    print("    critical values:", *(f"{value:.2f}" for value in summary["anomaly_search"]["critical_values"]))
    if walk := summary.get("walk"):
        resampled = sum(screen["exact"] for screen in walk["screens"])
        print(f"    {len(walk['screens'])} screens, {resampled} of them resampled")
    shutil.rmtree(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--baseline", default=everyday.BASELINE, help="the commit to compare with")
    parser.add_argument("--only", nargs="*", default=["baseline", *FEATURES])
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small, study = (
            simulate(folder / "small", 300, YEARS, 10),
            simulate(folder / "market", FIRMS, YEARS, VARIABLES),
        )
        run("Compiling", small, folder / "warm", *NET, *FEATURES["walk"])
        plain = run("Plain", study, folder / "run", "--jobs", 2)
        describe(folder / "run")
        if "baseline" in chosen.only:
            old, _ = everyday.check_out(folder, chosen.baseline)
            old.seconds("run", small, "--out", "warm")
            seconds = old.seconds("run", study, "--out", "run", "--jobs", 2)
            print(f"At {chosen.baseline}: {seconds:.1f} s. Ours: {plain.seconds / seconds:.2f} of it")
            print("   ", json.loads((old.folder / "run/log.json").read_text())["seconds"])
            describe(old.folder / "run")
        for feature in FEATURES.keys() & chosen.only:
            timing = run(feature.capitalize(), study, folder / "run", "--jobs", 2, *FEATURES[feature])
            drift = sum(timing.stages[stage] for stage in SHARED) / sum(
                plain.stages[stage] for stage in SHARED
            )
            ratio = timing.seconds / plain.seconds
            print(f"    {ratio:.2f} times the plain run; {ratio / drift:.2f} at the same speed of sorting")
            describe(folder / "run")


if __name__ == "__main__":
    main()
