"""The paper's table of discoveries among mined trading strategies, from one of the user's runs."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from alphasieve.replication import paper
from alphasieve.replication.experiment import COLUMNS, Result
from alphasieve.reports.figures import plot_histogram
from alphasieve.run_folder import Run
from alphasieve.testing.grid import ALPHAS, GAMMAS

RECIPE = (
    "The strategies table is made from a run, and the paper's needs licensed data. Export CRSP's monthly "
    "stock file, Compustat's annual fundamentals and their link table, then:\n"
    "  alphasieve run --returns crsp.csv --fundamentals compustat.csv --links links.csv --factors "
    "F-F_Research_Data_5_Factors_2x3.csv --factors F-F_Momentum_Factor.csv --start 1972-07 --end 2015-12 "
    "--lfdr locfdr --set symmetric=false --out runs/paper\n"
    "  alphasieve replicate strategies --run runs/paper\n"
    "Any other run will do for a table of the same form."
)


def strategies_result(run: Run) -> Result:
    found = {(row["procedure"], row["null"], row["gamma"], row["alpha"]): row for row in run.summary["grid"]}
    rows = []
    for (name, procedure, null), counts in paper.STRATEGIES.items():
        for gamma, row in zip(GAMMAS, counts, strict=True):
            for alpha, theirs in zip(ALPHAS, row, strict=True):
                ours = found.get((procedure, null, gamma, alpha), {}).get("discoveries", np.nan)
                rows.append(
                    (f"γ = {gamma:g}, α = {alpha:g}", name, "discoveries", float(ours), np.nan, float(theirs))
                )
    table = pd.DataFrame(rows, columns=COLUMNS).assign(reps=0, differs=False)
    description = (
        f"Discoveries among the {run.summary['tested']:,} strategies tested in the run {run.path.name}. The "
        "paper's counts are for its own 2,396,456 strategies, so they show the pattern and are not a "
        "target. SC runs under the theoretical null at FDR level α + γ(1 − α)."
    )
    if table["value"].isna().any():
        description += (
            " A dash marks what the run did not compute: RSW needs return series and draws, and the other "
            "procedures need z-values to which that null could be fitted."
        )
    draw = partial(_draw, run) if run.curves.get("edges") else None
    caption = "The run's statistics against both nulls, on a linear and a logarithmic scale."
    return Result("Trading strategies (Table 3)", description, table, draw, caption)


def _draw(run: Run, figure: Figure) -> None:
    for ax, log in zip(figure.subplots(1, 2), (False, True), strict=True):
        plot_histogram(run, ax, log=log)
