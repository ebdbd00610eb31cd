import json
from functools import partial

import numpy as np
import pytest

from alphasieve.errors import InputError, SettingsError
from alphasieve.numerics.least_squares import intercept_t
from alphasieve.testing.resampling.settings import ResamplingSettings
from alphasieve.testing.settings import ScreenSettings
from alphasieve.testing.stress.experiment import stress
from alphasieve.testing.stress.worlds import Cell, Population
from tests.testing.resampling import plain

SERIES, REGRESSORS = plain.correlated(0, 800, gaps=True)
WEAK = Cell("weak", 0.1, 3)


@pytest.mark.parametrize(
    "noise",
    [
        {},
        {"noise": "resampled"},
        {"noise": "resampled", "months": 300},
        *({"noise": noise} for noise in ("blocks", "independent", "skewed")),
    ],
    ids=str,
)
def test_worlds_have_the_planted_effects_and_no_others(noise):
    population, rng = Population(SERIES, REGRESSORS), np.random.default_rng(0)
    effects, former = [], []
    for _ in range(100):
        series, regressors, intercepts = population.draw(Cell("", 0.1, 4, positive=True, **noise), rng)
        t, planted = intercept_t(series, regressors)[0], intercepts > 0
        assert planted.sum() == 80
        effects.append(t[planted].mean())
        former.append(t[:60][~planted[:60]])  # these had intercepts in the input
    assert np.isnan(series).any()
    assert np.mean(effects) == pytest.approx(4, abs=0.25)
    assert np.concatenate(former).std() == pytest.approx(1, abs=0.15)


def test_clusters_are_correlated_series():
    population, rng = Population(SERIES, REGRESSORS), np.random.default_rng(0)

    def closeness(**options):
        series, _, planted = population.draw(Cell("", 0.1, 3, **options), rng)
        return np.abs(np.corrcoef(np.nan_to_num(series[planted != 0]))).mean()

    assert closeness(clusters=1) > closeness(clusters=1, purity=0.25) > closeness()


def test_confirmed_keeps_the_promise_that_procedure_2_breaks_and_beats_rsw():
    rows = stress(
        SERIES, REGRESSORS, draws=499, worlds=200, screen=ScreenSettings(null="theoretical"), cells=[WEAK]
    )
    procedure2, rsw, confirmed = json.loads(json.dumps(rows, allow_nan=False))
    assert [row["procedure"] for row in rows] == ["procedure2", "rsw", "confirmed"]
    assert procedure2["fdx_low"] > 0.05
    assert confirmed["fdx_low"] < 0.05
    assert confirmed["power"] > 1.1 * rsw["power"]
    assert all(row["power_low"] < row["power"] < row["power_high"] for row in rows)


@pytest.mark.parametrize("noise", ["resampled", "skewed"])
def test_the_planted_series_span_every_intercept_in_the_anomalies_world(noise):
    population, cell = Population(SERIES, REGRESSORS), Cell("three", count=3, effect=8, noise=noise)
    rng, spanned, unspanned = np.random.default_rng(0), [], []
    for _ in range(20):
        world = population.draw(cell, rng)
        series, regressors = population.spanned(world, cell)
        spanned.append(intercept_t(series, regressors)[0])
        unspanned.append(intercept_t(world.series[world.intercepts == 0], regressors)[0])
    assert (series.shape, regressors.shape) == ((797, 119), (119, 5))
    assert np.std(spanned) == pytest.approx(1.05, abs=0.1)
    assert noise == "skewed" or np.std(unspanned) > 2


def test_the_anomalies_promise_holds_on_skewed_noise_unless_signs_are_only_flipped():
    def rate(bootstrap):
        cell = Cell("three", count=3, effect=6, noise="skewed")
        chosen = ResamplingSettings(bootstrap=bootstrap)
        rows = stress(SERIES[:99, :72], None, draws=99, worlds=150, cells=[cell], settings=chosen)
        assert (rows[-1]["procedure"], rows[-1]["power"]) == ("anomaly", None)
        return rows[-1]["fdx"]

    default = rate("adaptive")
    assert default < 0.12 and rate("wild") > default + 0.04


def test_threads_and_other_cells_change_nothing():
    steps = []
    alone = stress(SERIES, REGRESSORS, draws=99, worlds=4, cells=[WEAK])
    both = stress(
        SERIES,
        REGRESSORS,
        draws=99,
        worlds=4,
        cells=[Cell("none"), WEAK],
        jobs=3,
        progress=lambda *s: steps.append(s),
    )
    assert both[4:] == alone
    assert both[0]["power"] is None
    assert steps == [(done, 8) for done in range(1, 9)]


@pytest.mark.parametrize(
    "option",
    [
        {"gamma": 0.3},
        {"alpha": 0.3},
        {"seed": 1},
        {"draws": 19},
        {"symmetric": True},
        {"screen": ScreenSettings(null="theoretical")},
        {"settings": ResamplingSettings(bootstrap="stationary")},
    ],
    ids=lambda option: next(iter(option)),
)
def test_each_option_changes_the_answer(option):
    usual = {"draws": 99, "worlds": 3, "cells": [Cell("found by every procedure", 0.05, 4, positive=True)]}
    trials = (partial(stress, *plain.correlated(seed, 800)) for seed in range(5))  # lists can tie by chance
    assert any(trial(**usual | option) != trial(**usual) for trial in trials)


def test_a_null_that_cannot_be_fitted_has_no_figures():
    procedure2, rsw, _ = stress(SERIES[:30], REGRESSORS, draws=99, worlds=3, cells=[WEAK])
    assert (procedure2["worlds"], procedure2["fdx"], rsw["worlds"]) == (0, None, 3)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="at least 20 series"):
        stress(SERIES[:5], REGRESSORS)
    with pytest.raises(SettingsError, match="worlds"):
        stress(SERIES, REGRESSORS, worlds=0)
    with pytest.raises(SettingsError, match="name of its own"):
        stress(SERIES, REGRESSORS, cells=[WEAK, WEAK])
    for options in ({"share": 2}, {"share": 0.1}, {"months": 60}, {"noise": "loud"}):
        with pytest.raises(SettingsError):
            Cell("bad", **options)
