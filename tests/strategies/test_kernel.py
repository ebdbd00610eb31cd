import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from alphasieve.errors import InputError, SettingsError
from alphasieve.strategies.enough_stocks import require_enough_stocks
from alphasieve.strategies.settings import FamilyName, SortSettings
from alphasieve.strategies.sorts import Sorter
from tests.strategies import reference

FLOAT32_SUMS = 3e-7


def ulps_apart(rng, n, centre):
    return (np.full(n, centre).view(np.int64) + rng.integers(-40, 40, n)).view(np.float64)


def sprinkled(rng, n, specials):
    return np.where(rng.random(n) < 0.15, rng.choice(specials, n), rng.normal(size=n))


COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: np.exp(rng.normal(4, 3, n)),
    "sorted": lambda rng, n: np.arange(n) - 20.0,
    "few values": lambda rng, n: rng.integers(-1, 4, n).astype(float),
    "rounded": lambda rng, n: rng.normal(0, 3, n).round(1),
    "mostly zero": lambda rng, n: np.where(
        rng.random(n) < 0.85, rng.choice([0.0, -0.0], n), rng.normal(size=n)
    ),
    "constant": lambda rng, n: np.full(n, 3.0),
    "one ulp apart": lambda rng, n: ulps_apart(rng, n, rng.choice([1.0, -0.1, 3.0])),
    "float32 ulps apart": lambda rng, n: 1 + rng.uniform(-1, 1, n) * 2.0 ** rng.integers(-24, -14),
    "mostly missing": lambda rng, n: np.where(rng.random(n) < 0.7, np.nan, rng.normal(size=n)),
    "infinite": lambda rng, n: sprinkled(rng, n, [np.inf, -np.inf, np.nan, 0.0, -0.0]),
    "extreme": lambda rng, n: sprinkled(rng, n, [1e308, -1e308, 5e-324, -5e-324, 1e-50, 1e45]),
    "edge of float32": lambda rng, n: (
        rng.choice([-1, 1], n) * 2.0 ** rng.choice([-59.9, 59], n) * rng.uniform(1, 2, n)
    ),
}


@st.composite
def studies(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    kinds = draw(st.lists(st.sampled_from(sorted(COLUMNS)), min_size=3, max_size=3))
    sizes = draw(st.lists(st.sampled_from([0, 1, 19, 63, 64, 65, 200, 1024, 2500]), min_size=2, max_size=2))
    settings = SortSettings(
        denominators=draw(st.sampled_from(["nonzero", "positive"])),
        families=get_args(FamilyName),
        quantiles=draw(st.sampled_from([10, 2, 3, 25])),
        min_leg=draw(st.sampled_from([1, 10])),
        breakpoints=draw(st.sampled_from(["all", "nyse"])),
        weighting=draw(st.sampled_from(["value", "equal"])),
    )
    values = [[COLUMNS[kind](rng, n) for kind in kinds] for n in sizes]
    return reference.panel_of(values, rng, hold=draw(st.sampled_from([12, 3, 1]))), settings


def kernel_legs(sorter, signals):
    """For each formation: signals × (short, long) × stocks, as the kernel finds them."""
    for position, masks in enumerate(sorter.masks(signals)):
        arrangement = sorter.arrangement(position)
        flags = np.unpackbits(masks.view(np.uint8), axis=2, bitorder="little").astype(bool)
        assert not flags[..., arrangement.stocks :].any()
        yield np.stack([arrangement.in_stock_order(flags[:, side]) for side in (0, 1)], axis=1)


def with_last_repeated(panel):
    """The repeat starts from the cut itself, where an estimate is most likely to mislead."""
    return replace(panel, formations=(*panel.formations, panel.formations[-1]))


@given(studies())
@hypothesis_settings(max_examples=160)
def test_membership_is_exact(study):
    panel, settings = study
    panel, signals = with_last_repeated(panel), list(reference.every_signal(panel.variables, changes=True))
    found = kernel_legs(Sorter(panel, settings), np.arange(len(signals)))
    for formation, each in zip(panel.formations, found, strict=True):
        for (name, family, names), legs in zip(signals, each, strict=True):
            values = reference.signal_values(panel, formation, family, names, settings)
            expected = reference.legs(values, formation, settings)
            assert not legs.any() if expected is None else np.array_equal(legs, expected), name


@given(studies())
@hypothesis_settings(max_examples=60)
def test_returns_equal_the_reference(study):
    panel, settings = study
    signals = list(reference.every_signal(panel.variables, changes=True))
    expected = [reference.long_short(panel, family, names, settings) for _, family, names in signals]
    found = Sorter(panel, settings).returns(np.arange(len(signals)))
    np.testing.assert_allclose(found, expected, atol=FLOAT32_SUMS, rtol=0)


def test_a_generic_cpu_is_exact_and_gives_the_same_bits(tmp_path):
    script = (
        "import sys, numpy; from tests.strategies import test_kernel as t;"
        "t.test_membership_is_exact(); t.test_returns_equal_the_reference();"
        "numpy.save(sys.argv[1], t.every_kind_of_column())"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    command = [sys.executable, "-c", "import tests.conftest;" + script, tmp_path / "generic.npy"]
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "generic.npy"), every_kind_of_column())


def every_kind_of_column(block=10_000):
    rng, series = np.random.default_rng(5), []
    for hold in (12, 3, 1):
        values = [[make(rng, 700) for make in list(COLUMNS.values())[:8]] for _ in range(3)]
        sorter = Sorter(reference.panel_of(values, rng, hold=hold), SortSettings())
        signals = np.arange(len(sorter.grid))
        series.append(
            np.vstack([sorter.returns(signals[start : start + block]) for start in signals[::block]])
        )
    return np.hstack(series)


def test_block_size_changes_nothing():
    np.testing.assert_array_equal(every_kind_of_column(block=7), every_kind_of_column())


@pytest.mark.parametrize("hold", [12, 3, 1])
def test_negating_a_signal_mirrors_its_returns_exactly(hold):
    rng = np.random.default_rng(1)
    x = rng.normal(size=900).round(1)
    returns = Sorter(reference.panel_of([[x, -x]], rng, hold=hold), SortSettings()).returns(np.array([0, 1]))
    assert np.isfinite(returns).all()
    np.testing.assert_array_equal(returns[0], -returns[1])


def leg_sizes(values):
    sorter = Sorter(reference.panel_of([[values]], np.random.default_rng(0)), SortSettings())
    legs = next(kernel_legs(sorter, np.array([0])))[0]
    return tuple(legs.sum(axis=1)) if legs.any() else None


def test_ties_stay_together():
    values = np.r_[np.zeros(30), np.arange(1.0, 71)]
    assert leg_sizes(values) == (30, 10)
    assert leg_sizes(-values) == (10, 30)
    assert leg_sizes(np.repeat([0.0, 1, 2], [25, 60, 15])) == (25, 15)
    assert leg_sizes(np.repeat([0.0, 1, 2], [5, 90, 5])) is None


def test_an_empty_leg_or_a_thin_year_is_missing_never_zero():
    rng = np.random.default_rng(2)
    panel = reference.panel_of([[np.arange(100.0)], [np.arange(99.0)], [[1.0]]], rng, holes=0)
    panel.formations[0].returns[:10, 3] = np.nan
    missing = np.isnan(Sorter(panel, SortSettings()).returns(np.array([0]))[0])
    assert np.flatnonzero(missing).tolist() == [3, *range(12, 36)]


def test_a_sample_may_start_and_end_inside_a_holding_year():
    rng = np.random.default_rng(3)
    panel = reference.panel_of(rng.normal(size=(3, 1, 200)), rng)
    whole = Sorter(panel, SortSettings()).returns(np.array([0]))
    part = Sorter(replace(panel, months=panel.months[5:-4]), SortSettings()).returns(np.array([0]))
    np.testing.assert_array_equal(part, whole[:, 5:-4])


def test_too_few_stocks_and_unknown_exchanges_are_refused():
    rng = np.random.default_rng(4)
    panel = reference.panel_of(rng.normal(size=(1, 1, 99)), rng)
    with pytest.raises(InputError, match=r"crsp\.csv: too few stocks. At most 99 .* need 100"):
        require_enough_stocks(panel, SortSettings(), "crsp.csv")
    unknown = replace(panel, formations=(replace(panel.formations[0], nyse=None),))
    with pytest.raises(SettingsError, match="no exchange column"):
        Sorter(unknown, SortSettings(breakpoints="nyse"))
