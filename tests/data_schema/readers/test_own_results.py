"""The user's own statistics and strategy returns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, guess_kind, load_statistics, load_strategy_returns
from alphasieve.errors import InputError
from tests.data_schema.helpers import table, warned

DEFAULTS = DataSettings()
VALUES = [1.5, np.nan, -2.0]
WIDE = table("date,Value,NA,=a+b,^.*$\n2000-01-31,1.5,,-1,1\n2000-03-31,-2,3,4,1")


@pytest.mark.parametrize(
    "source",
    [
        VALUES,
        (1.5, None, -2),
        np.array(VALUES),
        np.ma.masked_invalid(VALUES),
        pd.Series(VALUES),
        pl.Series(VALUES),
    ],
    ids=lambda source: type(source).__name__,
)
def test_statistics_in_memory(source):
    statistics = load_statistics(source, kind="z", settings=DEFAULTS)
    np.testing.assert_array_equal(statistics.values, VALUES)
    assert (statistics.labels, statistics.dof) == (["1", "2", "3"], None)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("z\n1.5\nNA\n-2\n", ["1", "2", "3"]),
        ("z\n1.5\n\n-2\n\n\n", ["1", "2", "3"]),
        ("1.5\nNA\n-2\n", ["1", "2", "3"]),
        ("z\n1,5\nNA\n-2,0\n", ["1", "2", "3"]),
        ('"","x"\n"a",1.5\n"b",NA\n"c",-2\n', ["a", "b", "c"]),
        ('"x"\n"a" 1.5\n"b" NA\n"c" -2\n', ["a", "b", "c"]),
        ("Fund,Z score\n007,1.5\nNA,\n\nÄ b,-2\nTotal,-0.5\n", ["007", "NA", "Ä b"]),
        ("# made in May, 2024\nname,z\nx^2,1.5\nb,\nc,-2\n", ["x^2", "b", "c"]),
        ("Rows,3\nSeed,7\n\nname,z\na,1.5\nb,oops\nc,-2\n", ["a", "b", "c"]),
        ("# name,z\na,1.5\nb,nan\nc,-2\n", ["a", "b", "c"]),
        ("alpha,z\n0.1,1.5\n0.2,\n0.3,-2\n", ["1", "2", "3"]),
    ],
)
def test_statistics_in_files(tmp_path, text, labels):
    (tmp_path / "z.csv").write_text(text, encoding="utf-8")
    statistics = load_statistics(tmp_path / "z.csv", kind="z", settings=DEFAULTS)
    np.testing.assert_array_equal(statistics.values, VALUES)
    assert statistics.labels == labels


def test_a_series_keeps_its_index_and_t_its_degrees_of_freedom():
    assert load_statistics(pd.Series(VALUES, list("xyz"), name="z"), settings=DEFAULTS).labels == list("xyz")
    statistics = load_statistics(table("name,t-stat,df\na,2,50\nb,,"), settings=DEFAULTS)
    assert statistics.kind == "t"
    np.testing.assert_array_equal(statistics.dof, [50, np.nan])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("name,lfdr\na,0.5\nb,1.2", {}, "row 2.*between 0 and 1"),
        ("name,t,df\na,1,0", {}, "degrees of freedom are positive"),
        ("name,a,b\nx,1,2", {"kind": "z"}, "Name one of a, b with --column"),
        ("name,z\nx,1", {"kind": "z", "column": "zz"}, "no column 'zz'"),
        ("name,z\nx,high", {}, "no number in 'z'"),
        ("name,z,t\nx,1,1", {}, "columns for z and t.*--kind"),
        ("name,score\nx,1", {}, "does not show what it holds.*--kind"),
    ],
)
def test_unusable_statistics(text, options, message):
    with pytest.raises(InputError, match=message):
        load_statistics(table(text), settings=DEFAULTS, **options)


def test_unsigned_statistics_get_a_warning():
    assert warned(load_statistics(np.linspace(0, 1, 50), kind="z", settings=DEFAULTS), "no z is negative")


def test_guessing_the_kind():
    assert guess_kind(WIDE, settings=DEFAULTS) == "returns"
    with pytest.raises(InputError, match="--kind"):
        guess_kind(WIDE.rename({"Value": "T"}), settings=DEFAULTS)
    assert guess_kind(table("id,date,z\n200001,2024-01-31,1\n200002,2024-01-31,2"), settings=DEFAULTS) == "z"
    assert guess_kind(table("name,z,t\nx,1,1"), column="T", settings=DEFAULTS) == "t"


@pytest.mark.parametrize("shape", ["wide", "long", "indexed", "long with more columns"])
def test_strategy_returns(shape):
    long = WIDE.unpivot(index="date", variable_name="signalname", value_name="ret")
    source = {
        "wide": WIDE,
        "long": long.rename({"signalname": "anomaly", "ret": "LS"}),
        "indexed": WIDE.to_pandas().set_index(pd.to_datetime(WIDE["date"].to_list())).drop(columns="date"),
        "long with more columns": long.with_columns(Nlong=30),
    }[shape]
    returns = load_strategy_returns(source, settings=DEFAULTS)
    assert returns.labels == ["Value", "NA", "=a+b", "^.*$"]
    assert [str(month) for month in returns.months] == ["2000-01", "2000-02", "2000-03"]
    np.testing.assert_array_equal(returns.values[:2], [[0.015, np.nan, -0.02], [np.nan, np.nan, 0.03]])


def test_strategies_may_have_the_names_of_our_columns():
    wide = table("date,Value,Factor,Day,fund,1\n2000-01,1,2,3,4,5\n2000-02,-1,-2,-3,-4,-5")
    assert load_strategy_returns(wide, settings=DEFAULTS).labels == ["Value", "Factor", "Day", "fund", "1"]


def test_numbered_strategies_in_a_file(tmp_path):
    pd.DataFrame([[1.0, -2], [3, 4]], pd.to_datetime(["2000-01-31", "2000-02-29"])).to_csv(tmp_path / "r.csv")
    returns = load_strategy_returns(tmp_path / "r.csv", settings=DEFAULTS)
    assert (returns.labels, returns.values.tolist()) == (["0", "1"], [[0.01, 0.03], [-0.02, 0.04]])


def test_start_and_end_cut_strategy_returns():
    assert load_strategy_returns(WIDE, settings=DataSettings(start="2000-03")).values[:, 0].tolist()[:2] == [
        -0.02,
        0.03,
    ]


def test_two_returns_for_one_month_are_refused():
    with pytest.raises(InputError, match="two different rows for 2000-01"):
        load_strategy_returns(table("signal,date,ret\na,2000-01,1\na,2000-01,2"), settings=DEFAULTS)


def test_published_strategies(shared):
    folder = shared / "data" / "strategies"
    returns = load_strategy_returns(folder / "PredictorLSretWide.csv.gz", settings=DEFAULTS)
    expected = pd.read_csv(folder / "PredictorLSretWide.csv.gz", index_col="date")
    assert returns.labels == list(expected.columns)
    np.testing.assert_allclose(returns.values, expected.to_numpy().T / 100, atol=1e-15)
    funds = load_statistics(folder / "fund_alphas.csv.gz", kind="t", column="tv", settings=DEFAULTS)
    assert (len(funds.labels), funds.labels[0], round(funds.values.mean(), 2)) == (3085, "100001", -0.65)


def test_a_long_table_with_two_columns_of_returns():
    long = table("date,signal,vw,ew\n2000-01,a,1,2\n2000-02,a,-1,3\n2000-01,b,1,2")
    with pytest.raises(InputError, match="which of vw, ew"):
        load_strategy_returns(long, settings=DEFAULTS)
    assert load_strategy_returns(long, column="EW", settings=DEFAULTS).values[0].tolist() == [0.02, 0.03]


def test_a_column_of_remarks_is_no_label():
    returns = load_strategy_returns(table("date,Mom,remark\n2000-01,1,ok\n2000-02,-2,ok"), settings=DEFAULTS)
    assert returns.labels == ["Mom"]
    assert warned(returns, "remark")
