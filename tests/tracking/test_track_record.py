import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import alphasieve
from alphasieve.data_schema.columns import THREE_FACTOR_SMB
from alphasieve.reports.track_record import describe_record
from alphasieve.run_folder.track_record import Listing
from alphasieve.testing.sequential import count_to_tell, radius
from alphasieve.tracking.verdicts import judge
from tests.trading.plain import RULES, market

pytestmark = pytest.mark.usefixtures("no_report")
MONTHS = pd.period_range("1990-01", periods=300, freq="M")
FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize(("count", "effect"), [(12, 0.5), (60, 0.3), (100, 0.1)])
def test_the_radius_is_where_the_bayes_factor_of_a_t_test_reaches_twenty(count, effect):
    t = float(radius(count, effect, 0.05))

    def likelihood(shift):
        return stats.nct.pdf(t, count - 1, shift * np.sqrt(count)) * stats.norm.pdf(shift, 0, effect)

    reach = 9 / np.sqrt(count)
    assert integrate.quad(likelihood, -reach, reach)[0] / stats.t.pdf(t, count - 1) == pytest.approx(
        20, rel=1e-3
    )


def test_the_interval_holds_at_every_look_where_a_plain_one_fails():
    counts, draws = np.arange(1, 241), np.random.default_rng(0).standard_t(5, (4000, 240))
    means = draws.cumsum(axis=1) / counts
    t = np.abs(
        means / np.sqrt(((draws**2).cumsum(axis=1) / counts - means**2 + 1e-12) / np.maximum(counts - 1, 1))
    )[:, 11:]
    assert (t > radius(counts[11:], 0.3, 0.05)).any(axis=1).mean() < 0.05
    assert (t > 1.96).any(axis=1).mean() > 0.25
    needed = count_to_tell(0.3, 0.3, 0.05)
    assert radius(needed, 0.3, 0.05) < 0.3 * np.sqrt(needed) and radius(
        needed - 1, 0.3, 0.05
    ) >= 0.3 * np.sqrt(needed - 1)


@pytest.fixture(scope="module")
def world():
    """`steady` keeps its alpha, and `dying`, which is sold short, loses its own after ten years."""
    rng = np.random.default_rng(4)
    factors = pd.DataFrame({"mktrf": rng.normal(0.006, 0.04, 300)}, MONTHS)
    series = pd.DataFrame(rng.normal(0, 0.02, (300, 6)), MONTHS, ["steady", "dying", *"abcd"])
    series["steady"] += 0.014 + 0.3 * factors["mktrf"]
    series["dying"] -= 0.02 * (np.arange(300) < 120)
    return series, factors


def screened(world, months, **more):
    series, factors = world
    rules = {"kind": "returns", "model": "capm", "draws": 0, "anomaly_t": 4, "returns_are": "excess"}
    return alphasieve.screen(series[months], factors=factors, **rules | more)


def test_the_record_outlives_earlier_runs_and_a_rolling_sample(world, tmp_path):
    previous = screened(world, np.s_[:120], out=tmp_path / "120")
    assert set(previous.track_record["verdict"]) == {"too_early"}
    for stop in (126, 200, 300):
        latest = screened(world, np.s_[stop - 120 : stop], out=tmp_path / str(stop), previous=previous)
        shutil.rmtree(previous.path)
        previous = latest
    record = latest.query("select * from track_record").set_index("signal")
    assert record["verdict"].to_dict() == {"steady": "holding", "dying": "decayed"}
    assert record["listed_as"].notna().to_dict() == {"steady": True, "dying": False}
    series, factors = world
    for name, row in record.iterrows():
        then = sm.OLS(series[name][:120], sm.add_constant(factors[:120])).fit().params
        since = np.sign(then["const"]) * (series[name] - then["mktrf"] * factors["mktrf"])[120:]
        assert (row["first_listed"], row["months"]) == ("1999-12", 180)
        assert (row["alpha_then"], row["alpha_since"]) == pytest.approx((abs(then["const"]), since.mean()))
        assert row["high"] - row["alpha_since"] > 2.5 * since.sem()


def test_a_twin_in_its_place_does_not_reset_it(world):
    series, factors = world
    noise = np.random.default_rng(1).normal(0, 0.004, 300)
    twins = series[["steady", "a"]].assign(
        twin=series["steady"] + noise + 0.003 * np.sign(np.arange(300) - 119.5)
    )
    first = screened((twins, factors), np.s_[:120], max_anomalies=1)
    last = screened((twins, factors), np.s_[120:], max_anomalies=1, previous=first)
    (row,) = last.track_record.to_dict("records")
    assert (row["signal"], row["listed_as"], row["months"]) == ("steady", "twin", 180)


def test_an_edited_formula_is_new_and_a_renamed_one_is_not():
    stocks = market(2)
    rules = RULES | {"returns": stocks, "rebalance": "monthly", "max_anomalies": 1}
    first = alphasieve.run(**rules | {"formulas": {"x": "score + 1"}}, end="2004-06")
    renamed = alphasieve.run(**rules | {"formulas": {"y": "(SCORE)+1.0"}}, previous=first).track_record
    assert renamed[["signal", "listed_as", "first_listed"]].values.tolist() == [["x", "y", "2004-06"]]
    edited = alphasieve.run(**rules | {"formulas": {"x": "score + spread"}}, previous=first).track_record
    assert edited["definition"].tolist() == ["score + 1", "score + spread"]
    assert edited["months"].tolist() == [renamed["months"][0], 0]
    assert edited["alpha_since"][0] == pytest.approx(renamed["alpha_since"][0])
    rebuilt = alphasieve.run(**rules | {"formulas": {"x": "score + 1"}}, weighting="equal", previous=first)
    assert rebuilt.track_record[["followed", "months"]].values.tolist() == [[False, 0], [True, 0]]


def test_decay_sets_the_exit_code_once_and_shows_in_diff(world, tmp_path, cli):
    old, new = (
        screened(world, np.s_[:120], out=tmp_path / "old"),
        screened(world, np.s_[120:], out=tmp_path / "new"),
    )
    code, shown, _ = cli("diff", old.path, new.path, "--exit-on-decay")
    assert code == 3 and "1 decayed (dying), 1 holding" in shown and "Track record" in shown
    assert cli("screen", new.path, "--previous", old.path, "--out", tmp_path / "a", "--exit-on-decay")[0] == 3
    assert (
        cli("screen", new.path, "--previous", tmp_path / "a", "--out", tmp_path / "b", "--exit-on-decay")[0]
        == 0
    )
    assert cli("screen", new.path, "--out", tmp_path / "c", "--exit-on-decay")[0] == 2


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_it_starts_from_a_run_of_an_earlier_format(version):
    old = FORMATS / version / "run"
    expected = alphasieve.screen(old, bootstrap="adaptive") if version == "v1" else alphasieve.open_run(old)
    record = alphasieve.screen(old, max_anomalies=0, previous=old).track_record
    assert len(record) and record["signal"].tolist() == expected.anomalies["signal"].tolist()
    assert record["alpha_then"].tolist() == pytest.approx(expected.anomalies["alpha"].abs().tolist())


def test_a_signal_whose_name_is_no_formula_is_on_record_too():
    stocks = market(2).rename(columns={"score": "and"})
    result = alphasieve.run(returns=stocks, variables="and", **RULES | {"formulas": {}, "max_anomalies": 1})
    assert result.track_record["signal"].tolist() == result.anomalies["signal"].tolist() != []


def test_it_is_hedged_with_the_smb_that_gave_the_loadings(world):
    series, factors = world
    names = ["smb", THREE_FACTOR_SMB, "hml", "rmw", "cma"]
    factors = factors.join(pd.DataFrame(np.random.default_rng(2).normal(0, 0.03, (300, 5)), MONTHS, names))
    small = (series.assign(steady=series["steady"] + factors[THREE_FACTOR_SMB]), factors)
    first = screened(small, np.s_[:120], model="ff3")
    record = screened(small, np.s_[:], model="ff3", previous=first).track_record.set_index("signal")
    three, steady = factors[["mktrf", THREE_FACTOR_SMB, "hml"]], small[0]["steady"]
    loadings = sm.OLS(steady[:120], sm.add_constant(three[:120])).fit().params.drop("const")
    assert record["alpha_since"]["steady"] == pytest.approx((steady - three @ loadings)[120:].mean())


def test_diff_with_an_early_run_keeps_the_months_of_the_runs_between(world):
    first = screened(world, np.s_[:120])
    last = screened(world, np.s_[180:], previous=screened(world, np.s_[60:180], previous=first))
    assert [row["months"] for row in alphasieve.diff(first, last).summary["track_record"]] == [180, 180]


def test_a_universe_is_what_it_means_and_not_how_it_is_written():
    rules = RULES | {"returns": market(2), "max_anomalies": 1}

    def followed(universe, least, **more):
        formulas = {"x": "score", "large": f"rank(me) > {least}"}
        return alphasieve.run(**rules | {"formulas": formulas}, universe=universe, **more)

    first = followed("large", 0.1, end="2004-06")
    assert followed("RANK(me)>0.10", 0.1, previous=first).track_record["followed"].all()
    assert not followed("large", 0.3, previous=first).track_record["followed"][0]


def test_a_wait_too_long_to_count_is_not_given_as_a_number():
    names = {"signal": "x", "definition": "x", "first_listed": "2000-01", "construction": {}, "loadings": {}}
    faint = judge(Listing(**names, direction=1, alpha=0.001, se=0.001, volatility=0.05))
    assert faint.months_if_dead is None and "over a century" in describe_record([faint])
