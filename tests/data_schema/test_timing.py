from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, ReadingLog, timing
from alphasieve.data_schema.tables import open_table


def table_of(*columns, **settings):
    frame = pl.DataFrame({name: [1] for name in columns})
    return open_table(frame, "signals", DataSettings(**settings), ReadingLog())


def days(*texts):
    return pl.Series(texts, dtype=pl.String).str.to_date()


def names(months):
    return [timing.month_name(month) for month in months]


def test_the_latest_date_of_a_row_counts():
    period = timing.month_number(days("2000-12-31", "2000-12-31", "2000-12-31"))
    announced, restated = days("2001-01-22", None, "2001-04-02"), days(None, None, "2002-05-15")
    assert names(timing.known_month(period, announced, restated, lag=3)) == ["2001-03", "2001-03", "2002-05"]


@pytest.mark.parametrize(
    "name", ["rdq", "ann_date", "Publish Date", "Restated Date", "acceptedDate", "date_filed", "available_at"]
)
def test_publication_dates_are_known_by_name(name):
    table = table_of("date", "period_end", "announcement_return", "ann_vol", "effective_tax", name)
    assert timing.publication_columns(table) == [name]


def test_a_later_row_does_not_change_what_a_first_of_the_month_means():
    labels = ["2000-12-01", "2001-12-01"]
    for later in ([], ["2004-06-30"] * 5):
        ends = timing.period_end_month(table_of("a"), days(*labels, *later))
        assert names(ends[:2]) == ["2000-12", "2001-12"]
    retailer = days("2001-12-31", "2002-02-02", "2003-02-01")
    assert names(timing.period_end_month(table_of("a"), retailer)) == ["2001-12", "2002-01", "2003-01"]
    opening = days("2011-01-01", "2011-01-29")
    assert names(timing.period_end_month(table_of("a"), opening)) == ["2010-12", "2011-01"]


def test_mostly_so_far_is_its_definition():
    rng = np.random.default_rng(0)
    holds, seen = rng.random(200) < 0.5, rng.integers(0, 40, 200)
    expected = [holds[seen <= when].mean() > 0.5 for when in seen]
    assert timing.mostly_so_far(pl.Series(holds), pl.Series(seen)).to_list() == expected


@pytest.mark.parametrize(("late", "warned"), [(1, False), (100, True)])
def test_a_guess_is_noted_and_halves_that_disagree_are_warned_of(late, warned):
    table, values = table_of("a"), pl.Series([1] * 5 + [late] * 5)
    dates = pl.Series([date(2000, 1, 1) + timedelta(days=n) for n in range(10)])
    found = timing.guess(
        table, "size", dates, lambda rows: "large" if values.filter(rows).mean() > 60 else "small", "Say so."
    )
    assert found == "small"
    assert table.notes == ["size: small, guessed from the whole file"]
    assert ["small before 2000-01-06, and as large" in str(w) for w in table.log.warnings] == [True] * warned
