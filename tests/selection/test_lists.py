"""The three lists from arrays alone: no folder, lock or report."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from alphasieve.factor_models.sample import Window
from alphasieve.selection.lists import select
from alphasieve.selection.series import ReturnSeries
from alphasieve.settings import Settings
from alphasieve.testing.resampling import confirm, find_anomalies

EARLY, LATE = Window(0, 120), Window(120, 300)
SETTINGS = Settings(draws=199)
NAMES = [f"s{row:03d}" for row in range(400)]


@pytest.fixture(scope="module")
def world():
    """Rows 0 to 19 share an effect with an alpha early on, and rows 20 to 39 one with an alpha later."""
    rng = np.random.default_rng(0)
    factors = rng.normal(0.005, 0.04, (300, 2))
    values = rng.normal(0, 0.02, (400, 300)) + rng.normal(0, 0.3, (400, 2)) @ factors.T
    for rows, window in ((slice(0, 20), EARLY), (slice(20, 40), LATE)):
        effect = rng.normal(0, 0.02, 300)
        window.of(effect)[:] += 0.04
        values[rows] += effect
    EARLY.of(values)[398] = -EARLY.of(values)[397]
    LATE.of(values)[399, 30:] = np.nan
    return values, factors


def listed(selection, name):
    return set(np.flatnonzero(selection.strategies[name]).tolist())


@pytest.mark.parametrize(("window", "true"), [(EARLY, set(range(20))), (LATE, set(range(20, 40)))])
def test_each_window_gets_its_own_three_lists(world, window, true, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values, factors = world
    selection = select(ReturnSeries.in_memory(NAMES, values), factors, window, SETTINGS)
    for name in ("discovery", "confirmed"):
        assert true <= listed(selection, name)
        assert len(listed(selection, name)) <= 1.5 * len(true)
    assert selection.tested[selection.anomalies.entries[0]] in true

    tested, regressors = window.of(values)[selection.tested], factors[window.start : window.stop]
    confirmed = confirm(tested, regressors=regressors, draws=199).rejected
    assert listed(selection, "confirmed") == set(selection.tested[confirmed])
    anomalies = find_anomalies(tested, regressors=regressors, draws=199).entries
    assert listed(selection, "anomaly") == set(selection.tested[anomalies])
    assert not list(tmp_path.iterdir())


def test_duplicates_and_min_months_are_judged_in_the_window(world):
    series, settings = ReturnSeries.in_memory(NAMES, world[0]), Settings(draws=0)
    early, late = (select(series, world[1], window, settings).strategies[398:] for window in (EARLY, LATE))
    assert early["status", "duplicate_of"].rows() == [("duplicate", "s397"), ("tested", None)]
    assert late["status", "months"].rows() == [("tested", 180), ("too_few_months", 30)]


def test_other_months_the_block_size_and_known_measures_change_nothing(world):
    (values, factors), middle = world, Window(100, 250)
    series = ReturnSeries.in_memory(NAMES, values)
    expected = select(series, factors, middle, SETTINGS)
    alone = ReturnSeries.in_memory(NAMES, values[:, 100:250].copy())
    for other in (
        select(alone, factors[100:250], Window(0, 150), SETTINGS),
        select(replace(series, block_rows=37), factors, middle, SETTINGS),
        select(series, factors, middle, SETTINGS, measured=expected.strategies),
    ):
        assert_frame_equal(other.strategies, expected.strategies, check_exact=True)


def test_a_window_too_short_for_any_strategy_warns_and_lists_nothing(world):
    selection = select(ReturnSeries.in_memory(NAMES, world[0]), world[1], Window(10, 40), SETTINGS)
    assert [type(warning).__name__ for warning in selection.warnings] == ["NotScreenedWarning"]
    assert selection.strategies.filter(pl.any_horizontal("anomaly", "confirmed", "discovery")).is_empty()
