"""Every speed benchmark in turn, each in a fresh process. Run it on an otherwise idle machine.

python -m benchmarks [--full]     --full adds the full-size study and 24 million signals
"""

import argparse
import subprocess
import sys

_ALWAYS = (
    ["sorts"],
    ["trading"],
    ["whole_run"],
    ["walk", "speed"],
    ["calendars", "given"],
    ["calendars", "grid"],
    ["formulas"],
    ["reading"],
    ["wide"],
    ["everyday"],
)
QUICK = (*_ALWAYS, ["screening"])
FULL = (
    *_ALWAYS,
    ["whole_run", "--full"],
    ["features"],
    ["whole_run", "--large"],
    ["calendars", "full"],
    ["screening", "--large"],
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    for name, *flags in FULL if parser.parse_args().full else QUICK:
        print(f"\n== {' '.join([name, *flags])} (synthetic data)", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *flags], check=True)


if __name__ == "__main__":
    main()
