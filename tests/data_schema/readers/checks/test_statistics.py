"""Tables of statistics: the right column, read as it was meant."""

import numpy as np
import pandas as pd
import pytest

from alphasieve.data_schema import DataSettings, findings, guess_kind, load_statistics
from alphasieve.errors import InputError
from tests.data_schema.helpers import dropped
from tests.data_schema.simulated import advice

T = np.random.default_rng(0).normal(0.5, 2, 60).round(2)
TABLE = pd.DataFrame({"signal": [f"a{row}" for row in range(60)], "T": 100 + np.arange(60), "tstat": T})


def read(source, kind=None, column=None, **settings):
    return load_statistics(source, kind=kind, column=column, settings=DataSettings(**settings))


def assert_is_t(statistics, expected=T):
    assert (statistics.kind, statistics.warnings) == ("t", [])
    np.testing.assert_array_equal(statistics.values, expected)


@pytest.mark.parametrize("name", ["tstat", "t", "T-Stat"])
def test_a_count_of_months_is_not_t(name):
    frame = TABLE.rename(columns={"tstat": name})
    assert_is_t(read(frame))
    assert_is_t(read(frame.assign(T=frame["T"] / 12)))
    assert_is_t(read(frame, column=name))
    assert guess_kind(frame, column=name, settings=DataSettings()) == "t"


def test_a_count_is_refused_where_nothing_else_has_the_name():
    frame = TABLE.rename(columns={"tstat": "score"})
    with pytest.raises(InputError, match=r"whole numbers from 100 to 159.*the others are score") as refusal:
        read(frame)
    assert_is_t(read(frame, "t", "score"))
    assert_is_t(read(frame, **advice(refusal.value)[0]), TABLE["T"])


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"t": np.linspace(0, 1, 60)}, "p-values"),
        ({"t": T / 100}, "alphas or returns"),
        ({"t": 100 * T + 0.5}, "far too large"),
        ({"t": T, "tstat": T + 1}, "tstat could be meant"),
    ],
)
def test_a_doubtful_column_is_named(columns, words):
    (warning,) = read(pd.DataFrame(columns)).warnings
    assert isinstance(warning, findings.ColumnChoiceWarning)
    assert words in str(warning)


STYLES = {
    "parentheses": "({:.2f})".format,
    "brackets": "[{:.2f}]".format,
    "stars": lambda t: f"{t:.2f}" + "*" * min(int(abs(t)), 3),
    "all of them, with a true minus": lambda t: f"({t:.2f})**".replace("-", "−"),
    "stars inside": "({:.2f}*)".format,
    "LaTeX": lambda t: f"{t:.2f}$^{{***}}$".replace("-", "$-$"),
    "accountants": lambda t: f"({-t:.2f})" if t < 0 else f"{t:.2f}",
}


@pytest.mark.parametrize("style", STYLES)
def test_typeset_statistics(tmp_path, style):
    pd.DataFrame({"signal": TABLE["signal"], "t": map(STYLES[style], T)}).to_csv(
        tmp_path / "t.csv", index=False
    )
    statistics = read(tmp_path / "t.csv")
    assert_is_t(statistics)
    assert statistics.log.dropped


def test_parentheses_with_two_readings_need_the_setting():
    frame = pd.DataFrame({"t": ["(2.5)", "-1.5", "0.5"]})
    with pytest.raises(InputError, match="parentheses") as refusal:
        read(frame)
    assert [read(frame, **remedy).values[0] for remedy in advice(refusal.value)] == [2.5, -2.5]


def test_a_code_for_missing_is_no_discovery():
    statistics = read(pd.DataFrame({"t": np.r_[-99, 9999, T]}))
    assert_is_t(statistics, np.r_[np.nan, np.nan, T])
    assert dropped(statistics.log, "stands for missing") == 2


def test_stacked_tables_are_named_by_what_tells_them_apart():
    rows = pd.MultiIndex.from_product([list("abcdefghij"), ["low", "high", "LS"], ["in", "post"]])
    frame = rows.to_frame(False, ["signalname", "port", "sample"]).assign(months=np.arange(60) % 9, tstat=T)
    (warning,) = read(frame).warnings
    assert isinstance(warning, findings.StackedTableWarning)
    assert "differ in port (LS, high, low) and sample (in, post)." in str(warning)
    one, every = (read(frame, **remedy) for remedy in advice(warning))
    assert_is_t(one, T[4::6])
    assert_is_t(every)
    assert every.labels[1] == "a low post"


def test_the_published_table_of_predictors(shared):
    path = shared / "data" / "strategies" / "PredictorSummary.xlsx"
    assert_is_t(read(f"{path}#short"), pd.read_excel(path, "short")["tstat"])
