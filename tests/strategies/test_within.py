from typing import get_args

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

import alphasieve
from alphasieve.errors import InputError, SettingsError
from alphasieve.run_folder import layout
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.settings import FamilyName, SortSettings
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.sorts import Sorter
from tests.strategies import reference
from tests.strategies.test_kernel import COLUMNS, FLOAT32_SUMS, kernel_legs, with_last_repeated

pytestmark = pytest.mark.usefixtures("no_report")

LABELS = {
    "even": lambda rng, n: rng.integers(0, 4, n) * 1.0,
    "uneven": lambda rng, n: rng.geometric(0.25, n) - 2.5,
    "more than have hints": lambda rng, n: rng.integers(0, 90, n) * 1.0,
    "whole words": lambda rng, n: np.arange(n) // 64 * 1.0,
    "some without": lambda rng, n: rng.choice([np.nan, 0.0, -0.0, 7], n),
    "none": lambda rng, n: np.full(n, np.nan),
}


@st.composite
def studies(draw):
    """Three variables for the signals, and the groups in a fourth."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    makers = [COLUMNS[draw(st.sampled_from(sorted(COLUMNS)))] for _ in range(3)]
    makers.append(LABELS[draw(st.sampled_from(sorted(LABELS)))])
    sizes = draw(st.lists(st.sampled_from([700, 1024, 200, 65, 64, 19, 1, 0]), min_size=2, max_size=2))
    settings = SortSettings(
        sort_within="d",
        denominators=draw(st.sampled_from(["nonzero", "positive"])),
        quantiles=draw(st.sampled_from([10, 2, 3])),
        min_leg=draw(st.sampled_from([1, 10])),
        breakpoints=draw(st.sampled_from(["all", "nyse"])),
        weighting=draw(st.sampled_from(["value", "equal"])),
    )
    values = [[make(rng, n) for make in makers] for n in sizes]
    return reference.panel_of(values, rng, hold=draw(st.sampled_from([12, 3, 1]))), settings


@given(studies())
@hypothesis_settings(max_examples=60)
def test_the_kernel_and_the_plain_rule_equal_the_definition(study):
    panel, settings = study
    grid, signals = SignalGrid("abc", get_args(FamilyName)), list(reference.every_signal("abc", changes=True))
    numbers, hold = np.arange(len(grid)), panel.calendar.hold
    returns, longer = Sorter(panel, settings, grid).returns(numbers), with_last_repeated(panel)
    sorter = Sorter(longer, settings, grid)
    for position, found in enumerate(kernel_legs(sorter, numbers)):
        formation = longer.formations[position]
        long, short = sorter.legs(position, numbers, sorter.values(position, numbers))
        assert np.array_equal(found, np.stack([short, long], axis=1))
        for row, (name, family, names) in enumerate(signals):
            values = reference.signal_values(panel, formation, family, names, settings)
            legs = reference.legs_within(values, formation.values[3], formation, settings)
            assert not found[row].any() if legs is None else np.array_equal(found[row], legs), name
            if position < len(panel.formations):
                low, high = (reference.leg_return(formation, leg, hold - 1, settings) for leg in found[row])
                last = returns[row, (position + 1) * hold - 1]
                assert last == pytest.approx(high - low, abs=FLOAT32_SUMS, nan_ok=True)
    followed = [held.returns() for held in Holdings.each(Sorter(panel, settings, grid), numbers[::5])]
    np.testing.assert_allclose(returns[::5], followed, atol=FLOAT32_SUMS, rtol=0)


def flags(rng, n):
    return [rng.random(n) < 0.04, rng.random(n) < 0.3, rng.choice([-1, 0, 1], n, p=[0.005, 0.945, 0.05])]


@pytest.mark.parametrize("breakpoints", ["all", "nyse"])
@pytest.mark.parametrize("hold", [12, 3, 1])
def test_one_group_gives_the_bits_of_none(hold, breakpoints):
    rng = np.random.default_rng(hold)
    kinds = ("normal", "skewed", "few values", "extreme")
    values = [[*flags(rng, n), *(COLUMNS[k](rng, n) for k in kinds), np.ones(n)] for n in (640, 701, 90, 700)]
    panel = reference.panel_of(values, rng, hold=hold)
    settings = SortSettings(breakpoints=breakpoints, formulas={f"flag_{name}": name for name in "abc"})
    plain, one = (Sorter(panel, settings.model_copy(update={"sort_within": by})) for by in (None, "h"))
    signals = np.arange(len(plain.grid))
    expected = plain.returns(signals)
    assert np.isfinite(expected[-3:, 0]).all()
    np.testing.assert_array_equal(one.returns(signals), expected)
    for signal in signals[[3, 5, -3, -2, -1]]:
        assert np.array_equal(Holdings.of(one, signal).quantiles, Holdings.of(plain, signal).quantiles)


def test_block_size_changes_nothing():
    rng = np.random.default_rng(0)
    values = [[*rng.normal(size=(4, 900)), rng.integers(0, 7, 900)] for _ in range(6)]
    panel, settings = reference.panel_of(values, rng), SortSettings(sort_within="e")
    signals = np.arange(len(Sorter(panel, settings).grid))
    pieces = [Sorter(panel, settings).returns(part) for part in np.array_split(signals, 20)]
    np.testing.assert_array_equal(np.vstack(pieces), Sorter(panel, settings).returns(signals))


def test_each_group_has_its_own_quantiles():
    values, labels = np.arange(53.0), np.repeat([0, 1, 2, np.nan], [10, 30, 4, 9])
    panel = reference.panel_of([[values, labels]], np.random.default_rng(0))
    found = Holdings.of(Sorter(panel, SortSettings(sort_within="b", quantiles=5, min_leg=8)), 0).quantiles
    assert found[0].tolist() == [*np.repeat(range(1, 6), 2), *np.repeat(range(1, 6), 6), *[0] * 13]


def test_a_flag_is_held_against_the_rest_of_each_group_in_which_it_is_rare():
    # Of 100 stocks in each group, 30, 4, 3 and none are flagged.
    labels, flag = np.repeat(np.arange(4.0), 100), np.arange(400) % 100 < np.repeat([30, 4, 3, 0], 100)
    panel = reference.panel_of([[flag, labels]], np.random.default_rng(0))

    def legs(min_leg):
        sorter = Sorter(panel, SortSettings(sort_within="b", formulas={"flag": "a"}, min_leg=min_leg))
        signals = np.array([0, sorter.grid.mined])
        followed = [held.returns() for held in Holdings.each(sorter, signals)]
        np.testing.assert_allclose(sorter.returns(signals), followed, atol=FLOAT32_SUMS)
        return next(kernel_legs(sorter, signals))

    of_the_grid, named = legs(10)
    assert np.array_equal(of_the_grid, [~flag & (labels == 0), flag & (labels == 0)])
    assert np.array_equal(named, [~flag & (labels < 3), flag])
    assert legs(17)[1].any() and not legs(18)[1].any()


def market(seed=0, firms=200, months=84):
    """Synthetic. Manufacturers earn more, which `bet` gives away; `skill` picks stocks within sectors."""
    rng, shape = np.random.default_rng(seed), (firms, months)
    sic = np.resize([1300, 2800, 5300, 7300], firms)[:, None]
    skill = rng.normal(size=shape)
    returns = rng.normal(0, 0.05, shape) + 0.02 * (sic == 2800) + 0.006 * np.roll(skill, 1, axis=1)
    columns = {"permno": np.arange(firms)[:, None], "ret": returns, "me": rng.lognormal(5, 0.3, (firms, 1))}
    columns |= {"siccd": sic, "a": 3 * (sic == 2800) + rng.normal(size=shape), "b": skill}
    frame = pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})
    return frame.assign(date=np.tile(pd.period_range("2001-01", periods=months, freq="M"), firms))


RULES = {"formulas": {"bet": "a", "skill": "b"}, "rebalance": "monthly", "model": "raw", "draws": 0}
RULES |= {"anomaly_t": 5, "min_size_percentile": 0, "jobs": 1}


@pytest.fixture(scope="module")
def stocks():
    return market()


def test_an_industry_bet_is_listed_only_without_groups(stocks):
    def listed(**settings):
        return set(alphasieve.run(returns=stocks, **RULES, **settings).anomalies["signal"])

    assert listed() == {"bet", "skill"}
    assert listed(sort_within="sector") == {"skill"}


def test_reuse_notices_a_reclassified_stock(stocks, tmp_path):
    def run(returns, name, **more):
        rules = RULES | {"formulas": RULES["formulas"] | more.pop("formulas", {"kind": "sector"})}
        return alphasieve.run(returns=returns, out=tmp_path / name, sort_within="kind", **rules, **more)

    def signal_years(result):
        return layout.read_json(result.path / layout.LOG)["signal_years"]

    first, moved = run(stocks, "first"), stocks.copy()
    moved.loc[(moved["permno"] < 12) & (moved["date"].dt.year == 2004), "siccd"] = 2800
    again, fresh = run(moved, "again", previous=first.path), run(moved, "fresh")
    pd.testing.assert_frame_equal(again.returns(["bet", "skill"]), fresh.returns(["bet", "skill"]))
    assert not fresh.returns(["bet"]).equals(first.returns(["bet"]))
    assert signal_years(again)["sorted"] == 3
    redefined = run(stocks, "redefined", previous=first.path, formulas={"kind": "sector > 4"})
    assert signal_years(redefined)["reused"] == 0


GICS = {1300: "Energy", 2800: "Materials", 5300: "Consumer Staples", 7300: "Information Technology"}


@pytest.mark.parametrize("form", ["frame", "categories", "csv"])
def test_groups_may_be_names_in_the_returns(stocks, form, tmp_path):
    def returns(table, **settings):
        return alphasieve.run(returns=table, **RULES | settings).returns(["bet", "skill"])

    stocks = stocks[stocks["date"].dt.year < 2003]
    unknown, short = stocks["permno"] % 50 == 0, {"min_months": 12}
    names = stocks["siccd"].map(GICS)
    names = names.mask(stocks["permno"] % 3 == 0, names.str.upper() + " ").mask(unknown, "N/A")
    table = stocks.drop(columns="siccd").assign(Sector=names.astype("category") if form != "frame" else names)
    if form == "csv":
        table.sample(frac=1, random_state=0).to_csv(table := tmp_path / "returns.csv", index=False)
    coded = stocks.assign(siccd=stocks["siccd"].mask(unknown))
    expected = returns(coded, sort_within="sic", formulas={"bet": "a", "skill": "demean(b, sic)"}, **short)
    found = returns(
        table, sort_within="sector", formulas={"bet": "a", "skill": "demean(b, `sector`)"}, **short
    )
    pd.testing.assert_frame_equal(found, expected, atol=FLOAT32_SUMS)


def test_names_are_refused_as_numbers_and_outside_the_returns(stocks):
    named = stocks.assign(sector=stocks["siccd"].map(GICS))
    with pytest.raises(InputError, match="Text can serve only as a group"):
        alphasieve.check(returns=named, sort_within="`sector` > 2", **RULES)
    signals = named[["permno", "date", "sector"]].assign(c=stocks["a"])
    with pytest.raises(InputError, match="move it there, or give numeric codes"):
        alphasieve.check(returns=stocks, signals=signals, sort_within="sector", **RULES)


def test_a_column_of_sectors_comes_before_the_sic_codes(stocks):
    own = stocks.assign(sector=np.where(stocks["permno"] < 20, None, "all"))

    def found(groups):
        checked = alphasieve.check(returns=own, sort_within=groups, **RULES)
        without = any("no group" in entry["why"] for entry in checked["data"]["dropped"])
        return without, any("uses your own column" in text for text in checked["warnings"])

    assert found("sector") == (True, True)
    assert found("(sector)") == (False, False)


def test_stocks_left_out_are_counted(stocks):
    sic = np.select([stocks["permno"] < 20, stocks["permno"] < 27], [np.nan, 100], stocks["siccd"])
    found = alphasieve.check(returns=stocks.assign(siccd=sic), sort_within="sector", **RULES)
    counts = {entry["why"]: entry["count"] for entry in found["data"]["dropped"]}
    assert counts["no group under sort_within = 'sector'"] == 20 * 83
    assert counts["in a group of fewer than 10 stocks under sort_within = 'sector'"] == 7 * 83
    most = alphasieve.check(returns=stocks, sort_within="where(sic < 2000, 1)", min_leg=5, **RULES)
    assert any("leaves 75% of the universe out" in text for text in most["warnings"])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("me", r"nearly as many groups as stocks.*floor\(5 \* rank\(me\)\)"),
        ("floor(40 * rank(me))", "leaves too few stocks.*at most 0 in any formation month"),
        ("log(-me)", "missing for every stock"),
    ],
)
def test_groups_that_give_no_portfolio_are_refused(stocks, groups, message):
    with pytest.raises(SettingsError, match=message):
        alphasieve.run(returns=stocks, sort_within=groups, **RULES)
