"""`looks`, and series that are judged by their own noise, as a user meets them."""

import warnings

import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.errors import SettingsError
from alphasieve.settings import make_settings

LOOKS = ["2015-12", "2025-12"]


@pytest.fixture(scope="module")
def funds():
    """Synthetic, from 1996 to 2020. The first 20 lag."""
    values = np.random.default_rng(0).normal(0, 0.01, (300, 80))
    values[:, :20] -= 0.003
    return pd.DataFrame(values, pd.period_range("1996-01", periods=300, freq="M")).add_prefix("f")


def screen(data, kind="returns", **settings):
    with warnings.catch_warnings(action="ignore"):
        return alphasieve.screen(data, kind=kind, model="raw", draws=199, jobs=1, **settings)


def warned(run, name):
    return [text for text in run.summary["warnings"] if text.startswith(name)]


def test_looks_raise_every_critical_value_and_a_holdout_is_as_if_absent(funds):
    once, often = screen(funds[:"2018-12"]), screen(funds[:"2018-12"], looks=LOOKS)
    plain, raised = (run.summary["anomaly_search"]["critical_values"][0] for run in (once, often))
    assert 0.09 < often.summary["confirmation"]["raised_for_looks"] < 0.16
    assert raised / plain > 1.09
    assert once.summary["confirmation"]["raised_for_looks"] is None
    assert not warned(often, "LooksWarning")
    held_out = screen(funds, looks=LOOKS, holdout_from="2019-01")
    for part in ("confirmation", "anomaly_search"):
        assert held_out.summary[part] == often.summary[part]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"looks": ["2021-01", "2030-12"]}, "ends in 2020-12, outside looks (2021-01 to 2030-12)"),
        ({"looks": ["1950-01", "1960-12"]}, 'looks = ["1950-01", "2020-12"]'),
        ({"looks": LOOKS, "holdout_from": "2010-01"}, "before the holdout ends in 2009-12"),
    ],
)
def test_a_sample_that_ends_outside_the_looks_is_warned_of(funds, settings, message):
    assert message in warned(screen(funds, **settings), "LooksWarning")[0]


def test_looks_leave_a_fixed_hurdle_alone_and_say_when_they_are_not_used(funds):
    run = screen(funds, looks=LOOKS, anomaly_t=3)
    assert set(run.summary["anomaly_search"]["critical_values"]) == {3}
    with pytest.warns(alphasieve.AlphasieveWarning, match="with draws = 0"):
        alphasieve.screen(funds, kind="returns", model="raw", draws=0, looks=LOOKS)


@pytest.mark.parametrize("given", ["2026-01,2035-12", "2026-01 to 2035-12", ["2026-01-31", 203512]])
def test_looks_are_read_as_people_write_them(given):
    assert make_settings({"looks": given}).looks == ("2026-01", "2035-12")


@pytest.mark.parametrize("given", ["2026-01", 120, ["2026-01", "2035-13"], ["2035-12", "2026-01"]])
def test_other_looks_are_refused(given):
    with pytest.raises(SettingsError, match="first"):
        make_settings({"looks": given})


def test_one_persistent_fund_is_named_and_changes_little(funds):
    odd = np.random.default_rng(1).normal(0, 0.03, 300) - 0.13 * (np.arange(300) >= 220)
    alone, beside = screen(funds), screen(funds.assign(odd=odd))
    listed = [set(run.strategies.query("confirmed")["signal"]) for run in (alone, beside)]
    assert len(listed[0]) >= 18
    assert len(listed[0] ^ listed[1]) <= 2
    assert "odd (by " in warned(beside, "AutocorrelationWarning")[0]
    noise = beside.strategies.set_index("signal")["noise"]
    assert noise["odd"] > 2.5
    assert beside.summary["confirmation"]["smoothest"] == {"odd": noise["odd"]}
    assert beside.summary["confirmation"]["balanced"] == (noise > 1).sum() <= 3
