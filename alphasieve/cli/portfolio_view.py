"""Next month's portfolio in the terminal."""

import numpy as np
import polars as pl

from alphasieve.cli.console import say, show_table
from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.text import count, percent
from alphasieve.run_folder.portfolio import Portfolio

LARGEST = 10
_COLUMNS = (Column("id", "Stock"), Column("weight", "Weight", percent), Column("trade", "Trade", percent))


def age_of(found: Portfolio) -> str:
    return found.vintage.describe(np.datetime64("today"))


def show_portfolio(found: Portfolio) -> None:
    if found.holdings.is_empty():
        return
    say(age_of(found))
    for (signal,), rows in found.holdings.group_by("signal", maintain_order=True):
        long, short = rows.filter(pl.col("weight") > 0), rows.filter(pl.col("weight") < 0)
        title = (
            f"{signal}: {count(len(long))} long, {count(len(short))} short and "
            f"{count(len(rows) - len(long) - len(short))} to close. Purchases and sales come to "
            f"{percent(float(rows['trade'].abs().sum()), 0)} of a leg."
        )
        show_table(
            Exhibit.of(_COLUMNS, pl.concat([long.head(LARGEST), short.tail(LARGEST)]).to_dicts()), title
        )
    say("", f"These are the {LARGEST} largest on each side. --format csv prints every row.")
