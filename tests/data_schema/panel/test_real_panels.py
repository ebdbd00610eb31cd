import numpy as np
import polars as pl

from tests.data_schema.helpers import load


def load_folder(folder):
    return load(folder / "returns.csv.gz", folder / "fundamentals.csv.gz")[0]


def test_stocks_without_accounts_are_sorted_on_their_cap(shared):
    panel = load_folder(shared / "data" / "us_panel")
    spreads = []
    for june in panel.formations:
        caps = june.values[panel.variables.index("me")]
        ranked, leg = np.sort(caps), len(caps) // 10
        weights = np.ma.masked_invalid(june.caps + 0 * june.returns)
        long, short = (
            (june.returns * weights)[members].sum(0) / weights[members].sum(0)
            for members in (caps >= ranked[-leg], caps <= ranked[leg - 1])
        )
        spreads.extend(long - short)
    expected = pl.read_csv(shared / "data" / "us_panel" / "expected_returns.csv")["me"]
    np.testing.assert_allclose(spreads, expected, atol=1e-11)
    assert any(
        np.isnan(np.delete(june.values, panel.variables.index("me"), 0)).all(0).any()
        for june in panel.formations
    )


def test_the_wide_panel_loads_as_it_is(shared):
    panel = load_folder(shared / "data" / "us_wide")
    assert len(panel.variables) == 197
    assert [str(month) for month in panel.months[[0, -1]]] == ["2011-07", "2018-06"]
