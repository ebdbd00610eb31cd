"""What anomalies' sheets cost, beside an earlier commit's. Needs git.

python -m benchmarks.sheets STUDY     a study file that both versions can run, with three strategies or more
"""

import argparse
import json
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.everyday import BASELINE, Checkout, check_out

STAGE = "Weighing the evidence"


def stage_seconds(checkout: Checkout, study: Path, anomalies: int) -> float:
    """A critical value of next to nothing gives as many anomalies as are allowed."""
    checkout.forget("run")
    settings = ("--set", "anomaly_t=0.01", "--set", f"max_anomalies={anomalies}", "--draws", 0)
    checkout.seconds("run", study, "--out", "run", "--jobs", 1, *settings)
    return float(json.loads((checkout.folder / "run/log.json").read_text())["seconds"][STAGE])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--baseline", default=BASELINE, help="the commit to compare with")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        both, study = check_out(Path(folder), chosen.baseline), chosen.study.resolve()
        for checkout in both:
            stage_seconds(checkout, study, 1)  # compiles the kernels
        for anomalies in (0, 1, 3):
            rounds = [[stage_seconds(checkout, study, anomalies) for checkout in both] for _ in range(3)]
            old, new = (median(seconds) for seconds in zip(*rounds, strict=True))
            print(f"{STAGE}, {anomalies} sheet(s): {new:.2f} s, against {old:.2f} s", flush=True)


if __name__ == "__main__":
    main()
