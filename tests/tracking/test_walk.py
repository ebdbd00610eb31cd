"""The walk forward, on synthetic series and markets and on real ones."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import alphasieve
from alphasieve.errors import DataWarning, SettingsError
from alphasieve.reports.contents import null_is_trusted
from alphasieve.reports.walk import walk_line
from alphasieve.run_folder import layout, stored_run
from alphasieve.testing.long_run import margin_of_mean
from alphasieve.tracking.walk import holding, screens, walking
from alphasieve.tracking.walk.checkpoints import SavedScreens
from alphasieve.tracking.walk.results import shares_that_stay
from alphasieve.trading.record import record_trading
from alphasieve.trading.stock_costs import stock_costs
from tests.execution.dask_cluster import dask_cluster
from tests.pipeline.compare import assert_same_results
from tests.tracking.plain_walk import fit, plain_walk

pytestmark = pytest.mark.filterwarnings("ignore::alphasieve.AlphasieveWarning")

MONTHS = pd.period_range("2000-01", periods=151, freq="M", name="month")
FIRST = 96
LISTS = ("anomaly", "confirmed", "discovery")


def world(seed=0, alpha=0.012, count=120):
    """A tenth have an alpha. Some start late, end early or have gaps, and two are copies for a time."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(0.004, 0.03, (len(MONTHS), 2))
    values = rng.normal(0, 0.02, (len(MONTHS), count)) + factors @ rng.normal(0, 0.3, (2, count))
    values[:, : count // 10] += alpha * rng.choice([-1, 1], count // 10)
    values[:, 2:5][rng.random((len(MONTHS), 3)) < 0.1] = np.nan
    values[:45, 5] = values[115:, 6] = np.nan
    values[:110, 1] = -values[:110, 0]
    factors[[30, 125], 1] = np.nan
    names = [f"s{i:03}" for i in range(count)]
    return pd.DataFrame(values, MONTHS, names), pd.DataFrame(factors, MONTHS, ["mkt", "smb"])


def screen(returns, factors, **settings):
    usual = {"model": "mkt,smb", "draws": 99, "returns_are": "excess", "walk_from": "2008-01", "jobs": 1}
    return alphasieve.screen(returns, kind="returns", factors=factors, **usual | settings)


def rows_of(run, rule):
    return run.walk.query("rule == @rule").reset_index(drop=True)


@pytest.fixture(scope="module")
def walked():
    return screen(*world())


@pytest.mark.parametrize("how", [{}, {"every": 25, "window": 72}])
def test_the_simple_rules_equal_a_plain_loop(how):
    returns, factors = world(count=40)
    run = screen(returns, factors, draws=0, **{f"walk_{key}": value for key, value in how.items()})
    assert list(run.summary["walk"]["rules"]) == ["t2", "t3", "top1"]
    for rule, found in run.summary["walk"]["rules"].items():
        expected = plain_walk(returns, factors.to_numpy(), rule, FIRST, **how)
        pd.testing.assert_frame_equal(rows_of(run, rule)[list(expected)], expected, rtol=1e-9, atol=1e-14)
        held = expected.dropna()
        assert (found["months"], found["empty_months"]) == (len(held), 55 - len(held))
        assert found["kept"] == pytest.approx(held.alpha.mean() / held.promised.mean())
        assert found["return"] == pytest.approx(held["return"].mean())
        assert found["information_ratio"] == pytest.approx(12**0.5 * held.alpha.mean() / held.alpha.std())
        again = fit(expected.alpha.values, factors.values[FIRST:])[0]
        assert found["kept_refitted"] == pytest.approx(again / held.promised.mean())
        assert found["halves"][1]["alpha"] == pytest.approx(expected.alpha[27:].mean())


def assert_lists_are_those_of(run, made, held_out):
    """By what they promise and earn, since a walk stores only the anomalies' names."""
    assert (made["tested"], made["anomalies"]) == (
        held_out.summary["tested"],
        list(held_out.anomalies.signal),
    )
    for rule in LISTS:
        members = held_out.strategies.query(rule)
        first = rows_of(run, rule).set_index("month").loc[made["held_from"]]
        assert first.listed == made["listed"][rule] == len(members)
        if len(members):
            earned = held_out.returns(members.signal).loc[made["held_from"]] * np.sign(members.alpha.values)
            assert first["return"] == pytest.approx(earned.mean(), rel=1e-9)
            assert first.promised == pytest.approx(members.alpha.abs()[earned.notna().values].mean())


def test_each_screen_lists_what_a_run_with_that_holdout_does(walked):
    made = walked.summary["walk"]["screens"]
    assert [one["tested"] for one in made] == [118, 119, 120, 120, 120]
    assert all(one["listed"][rule] for one in made for rule in LISTS)
    for one in made:
        assert_lists_are_those_of(
            walked, one, screen(*world(), walk_from=None, holdout_from=one["held_from"])
        )


def test_later_months_change_no_earlier_row(walked):
    (returns, factors), (other, other_factors) = world(), world(seed=1)
    returns.iloc[127:], factors.iloc[127:] = other.iloc[127:], other_factors.iloc[127:]
    changed, earlier = screen(returns, factors).walk, walked.walk.month < str(MONTHS[127])
    pd.testing.assert_frame_equal(changed[earlier], walked.walk[earlier], check_exact=True)
    assert not changed.equals(walked.walk)


def test_the_walk_stops_at_the_holdout_and_ignores_the_threads_and_the_order_of_the_series(walked):
    returns, factors = world()
    run = screen(returns.iloc[:, ::-1], factors, holdout_from="2010-04", jobs=2)
    expected = walked.walk.query("month < '2010-04'").reset_index(drop=True)
    pd.testing.assert_frame_equal(run.walk, expected, check_exact=True)


def test_expected_alpha_is_the_alpha_times_what_the_shortest_list_kept(walked):
    rules, listed = walked.summary["walk"]["rules"], walked.discoveries
    assert list(listed.expected_from) == list(listed[list(LISTS)].idxmax(axis=1))
    for row in (*listed.itertuples(), *walked.anomalies.itertuples()):
        rule = rules[row.expected_from]
        assert row.expected_alpha == pytest.approx(row.alpha * rule["kept"])
        ends = sorted(row.alpha * rule[end] for end in ("kept_low", "kept_high"))
        assert [row.expected_alpha_low, row.expected_alpha_high] == pytest.approx(ends)
    assert len(walked.query("select * from walk")) == 6 * 55


def test_the_record_follows_each_anomaly_from_its_first_screen(walked):
    returns, factors = world()
    made, record = walked.summary["walk"]["screens"], walked.walk_record.set_index("signal")
    name = made[0]["anomalies"][0]
    alpha, _, loadings = fit(returns[name].values[:FIRST], factors.values[:FIRST])
    since = np.sign(alpha) * (returns[name] - factors.values @ loadings)[FIRST:].mean()
    assert (record.first_listed[name], record.alpha_since[name]) == ("2007-12", pytest.approx(since))
    assert walked.query("select count(*) from walk_record").values.item() == len(record)


def test_without_a_walk_a_run_says_how_to_get_one(walked):
    run = alphasieve.screen(walked, walk_from="none")
    assert run.walk.empty and run.discoveries.expected_alpha.isna().all()
    assert "--walk-from 2006-02" in walk_line(stored_run(run).summary).text
    assert alphasieve.screen(run, walk_from="auto", draws=0).summary["walk"]["start"] == "2006-02"
    short = alphasieve.screen(run, walk_from="auto", holdout_from="2009-01", draws=0)
    assert "takes 120 months before the holdout" in walk_line(stored_run(short).summary).text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"walk_from": "2005-01"}, "leaves 59 months to screen.*from 2005-02 to 2011-08"),
        ({"walk_from": "2011-09"}, "and 11 to hold.*from 2005-02 to 2011-08"),
        ({"walk_from": "1980-01"}, "leaves 0 months to screen"),
        ({"holdout_from": "2005-06"}, "has 64 before the holdout, which is too few"),
        ({"walk_window": 59}, "a screen needs 60"),
        ({"walk_from": "soon"}, "not a month"),
    ],
)
def test_too_few_months_are_refused_with_the_range_that_would_do(settings, words):
    with pytest.raises(SettingsError, match=words):
        screen(*world(count=10), **settings)


def test_the_ends_of_that_range_do():
    for month in ("2005-02", "2011-08"):
        assert screen(*world(count=10), walk_from=month, draws=0).summary["walk"]["start"] == month


def test_screens_with_nothing_to_test_or_to_list_hold_nothing(tmp_path):
    returns, factors = world(alpha=0, count=12)
    returns.iloc[:50, 1:], returns.iloc[50:, 0] = np.nan, np.nan
    run = screen(returns, factors, model="raw", out=tmp_path / "run")
    assert [one["tested"] for one in run.summary["walk"]["screens"]][:3] == [0, 0, 10]
    assert not rows_of(run, "top1").members[:24].any() and rows_of(run, "top1").alpha[24:].notna().any()
    assert "too seldom filled" in (run.path / "report.html").read_text()


def test_bare_statistics_have_no_walk():
    z = np.random.default_rng(0).normal(size=200)
    for source in (z, alphasieve.screen(z, kind="z", draws=0, walk_from="auto")):
        with pytest.raises(SettingsError, match="A walk needs return series"):
            alphasieve.screen(source, kind="z", walk_from="2000-01")


def test_the_first_screen_cautions_where_the_alphas_died(walked):
    line = walk_line(stored_run(walked).summary)
    kept = walked.summary["walk"]["rules"]["confirmed"]["kept"]
    assert f"each year since 2008 kept {kept:.0%} of their alpha" in line.text
    assert line.caution is None and "hindsight" in line.caveat
    returns, factors = world()
    returns.iloc[123:] = world(alpha=0)[0].iloc[123:]
    assert "In the later half, from 2010-04" in walk_line(stored_run(screen(returns, factors)).summary).caveat
    returns.iloc[FIRST:] = world(alpha=-0.003)[0].iloc[FIRST:]
    assert "do not count on these alphas" in walk_line(stored_run(screen(returns, factors)).summary).caution


def test_a_very_large_family_takes_hurdles_from_its_last_resampling(walked, monkeypatch):
    monkeypatch.setattr(screens, "RESAMPLED", 50)
    monkeypatch.setattr(screens, "SEARCHED", 30)
    run = screen(*world())
    made, exact = run.summary["walk"]["screens"], walked.summary["walk"]["screens"]
    assert [one["exact"] for one in made] == [True, False, False, True, False]
    assert made[3] == exact[3]
    assert made[1]["anomalies"][0] == exact[1]["anomalies"][0]
    assert made[1]["listed"]["confirmed"] == pytest.approx(exact[1]["listed"]["confirmed"], abs=2)
    for rule in ("discovery", "t2", "t3", "top1"):
        pd.testing.assert_frame_equal(rows_of(run, rule), rows_of(walked, rule), check_exact=True)
    assert screen(*world(), walk_exact=True).summary["walk"] == walked.summary["walk"]


def test_shares_that_stay():
    lists = [np.array(rows, int) for rows in ([1, 2, 3, 4], [3, 1, 5], [1, 2, 5], [])]
    assert shares_that_stay(lists) == [4 / 10, 1 / 7, 0]
    assert shares_that_stay([lists[3], lists[0]]) == [None]


def test_the_margin_covers_the_mean_of_an_autocorrelated_series():
    shocks = np.random.default_rng(0).standard_normal((1000, 242))
    series = shocks[:, 2:] + shocks[:, 1:-1] + shocks[:, :-2]
    assert 0.92 < np.mean([abs(one.mean()) < margin_of_mean(one) for one in series]) < 0.975


def test_shrunk_alpha_is_not_shown_where_most_strategies_are_real():
    rng = np.random.default_rng(0)
    for real, trusted in ((20, True), (1400, False)):
        z = rng.normal(size=2000) + np.r_[rng.normal(3, 2, real), np.zeros(2000 - real)]
        assert null_is_trusted(stored_run(alphasieve.screen(z, kind="z", draws=0)).summary) == trusted


@pytest.fixture(scope="module")
def patchy(small_market):
    """A study in which one variable is rare at first, and another throughout."""
    accounts = small_market.fundamentals
    late, rare = [name for name in accounts.columns if accounts[name].dtype.is_float()][:2]
    date = next(name for name in accounts.columns if accounts[name].dtype.is_temporal())
    chance = pl.Series(np.random.default_rng(0).random(len(accounts)))
    accounts = accounts.with_columns(
        pl.when((pl.col(date).dt.year() > 1973) | (chance < 0.35)).then(late),
        pl.when(chance < 0.3).then(rare),
    )
    frames = {"returns": small_market.returns, "fundamentals": accounts, "factors": small_market.factors}
    return frames | {"draws": 99, "min_months": 36, "min_coverage": 0.65, "max_traced": 0, "jobs": 1}


@pytest.fixture(scope="module")
def mined(patchy):
    return alphasieve.run(**patchy, walk_from="1976-07", walk_every=36)


def test_coverage_is_judged_in_each_window(patchy, mined, few_sorts):
    made, fresh = mined.summary["walk"]["screens"][0], alphasieve.run(**patchy, holdout_from="1976-07")
    assert len(fresh.summary["variables"]) == len(mined.summary["variables"]) - 1
    assert mined.summary["walk"]["dropped_variables"] == 1
    assert_lists_are_those_of(mined, made, fresh)

    few_sorts()
    with pytest.warns(DataWarning, match="cannot be brought back"):
        again = alphasieve.screen(mined, holdout_from="1976-07", walk_from=None)
    built = again.strategies.query("status != 'low_coverage'").reset_index(drop=True)
    pd.testing.assert_frame_equal(built, fresh.strategies, check_exact=True)


@pytest.mark.parametrize(
    "stricter",
    [{"looks": ["1976-06", "2060-12"]}, {"cost_bps": 400, "screen_on": "net"}],
    ids=["looks", "net"],
)
def test_a_walk_holds_the_lists_that_the_settings_make(mined, stricter, no_report):
    run = alphasieve.screen(mined, **stricter)
    made = run.summary["walk"]["screens"][-1]
    with pytest.warns(DataWarning):
        held_out = alphasieve.screen(run, holdout_from=made["held_from"], walk_from=None)
    assert_lists_are_those_of(run, made, held_out)
    assert rows_of(run, "confirmed").listed.sum() < rows_of(mined, "confirmed").listed.sum()


def assert_same_walks(left, right):
    assert_same_results(left, right)
    pd.testing.assert_frame_equal(left.walk, right.walk, check_exact=True)


def test_an_interrupted_walk_carries_on(patchy, mined, tmp_path, monkeypatch, no_report):
    save, study = (
        SavedScreens.save,
        patchy | {"walk_from": "1976-07", "walk_every": 36, "out": tmp_path / "run"},
    )

    def save_then_stop(self, number, held):
        save(self, number, held)
        if not number:
            raise KeyboardInterrupt

    monkeypatch.setattr(SavedScreens, "save", save_then_stop)
    with pytest.raises(KeyboardInterrupt):
        alphasieve.run(**study | {"jobs": 2})
    run = alphasieve.run(**study)
    assert layout.read_json(run.path / layout.LOG)["screens_resumed"] == 1
    assert_same_walks(run, mined)


@pytest.mark.parametrize("change", ["damage", "settings"])
def test_a_damaged_screen_or_another_requests_is_made_again(tmp_path, monkeypatch, no_report, change):
    data, out = world(count=20), tmp_path / "run"
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("alphasieve.pipeline.conclusion.walk.summarise_walk", lambda *given: 1 / 0)
        screen(*data, out=out, se="ols" if change == "settings" else "hc1")
    if change == "damage":
        third = sorted(out.rglob("walk-*.npz"))[2]
        third.write_bytes(third.read_bytes()[:-99])
    run = screen(*data, out=out)
    assert layout.read_json(run.path / layout.LOG)["screens_resumed"] == (2 if change == "damage" else 0)
    assert_same_walks(run, screen(*data))


def test_a_cluster_and_a_run_without_returns_walk_alike(patchy, mined, tmp_path, monkeypatch):
    study = patchy | {"walk_from": "1976-07", "walk_every": 36}
    assert_same_walks(alphasieve.run(**study, keep_returns=False), mined)
    monkeypatch.setattr("alphasieve.execution.connecting.CONNECT_SECONDS", 120)
    monkeypatch.setattr(holding, "hedged_returns", None)  # so that holding here would fail
    with dask_cluster(tmp_path) as dask:
        dask.add_workers(1)
        assert_same_walks(alphasieve.run(**study, scheduler=dask.client), mined)


def test_each_member_pays_its_own_costs(mined, monkeypatch):
    run = alphasieve.screen(mined, cost_bps=25, walk_from="1979-07", draws=0)
    stored, before = (
        stored_run(run),
        alphasieve.screen(mined, holdout_from="1979-07", walk_from=None, draws=0),
    )
    rows = before.strategies.query("status == 'tested' and abs(t) > 3").index.to_numpy()
    costs = stock_costs(stored.sorter.panel, stored.settings, stored.settings)
    paid = 0.0025 * np.nanmean(record_trading(stored.sorter, rows, costs).traded[:, -12:], axis=0)
    walk = rows_of(run, "t3")
    np.testing.assert_allclose(walk.cost, paid, atol=1e-8)  # the weights are summed in single precision
    np.testing.assert_allclose(walk.net_alpha, walk.alpha - paid, atol=1e-8)
    assert run.summary["walk"]["costed"] is None

    for module in (holding, walking):
        monkeypatch.setattr(module, "MOST_COSTED", 30)
    sampled = alphasieve.screen(run).summary["walk"]
    ours, whole = sampled["rules"]["t2"]["cost"], run.summary["walk"]["rules"]["t2"]["cost"]
    assert sampled["costed"] == 30 and ours != whole and ours == pytest.approx(whole, rel=0.3)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_stored_run_of_either_format_walks_without_sorting(version, tmp_path, few_sorts, cli):
    old = shutil.copytree(Path(__file__).parents[1] / "formats" / version / "run", tmp_path / "old")
    few_sorts()
    if version == "v1":
        run = alphasieve.screen(old, walk_from="1976-01", se="hc1")
    else:  # it has costs
        code, shown, _ = cli("screen", old, "--walk-from", "1976-01", "--out", tmp_path / "new")
        run, page = alphasieve.open_run(tmp_path / "new"), (tmp_path / "new" / "report.html").read_text()
        assert not code and "after costs" in shown
        assert all(
            words in page for words in ('id="walk"', "Net alpha", "after trading costs", "Expected alpha")
        )
    stored = stored_run(run)
    returns = run.returns(run.strategies.signal)[:"1977-06"].astype(float)
    factors, first = stored.sample.selection_regressors("ff3"), returns.index.get_loc("1976-01")
    expected = plain_walk(returns, factors, "t3", first, min_months=36)
    pd.testing.assert_frame_equal(rows_of(run, "t3")[list(expected)], expected, rtol=1e-7)


def test_real_series_give_the_figures_of_a_plain_loop(shared):
    data = shared / "data"
    factors = [
        data / "factors" / f"F-F_{name}.csv" for name in ("Research_Data_5_Factors_2x3", "Momentum_Factor")
    ]
    common = {"factors": factors, "draws": 0, "max_traced": 0}
    jkp = data / "strategies" / "jkp_us_factors.parquet"
    panel = {role: data / "us_panel" / f"{role}.csv.gz" for role in ("returns", "fundamentals")}
    runs = {
        (396, 42, 0.002438, 0.003783): alphasieve.screen(
            jkp, start="1971-11", end="2024-12", walk_from="1992-01", **common
        ),
        (120, 158, 0.000058, 0.010974): alphasieve.run(**panel, walk_from="2010-07", **common),
    }
    for expected, run in runs.items():
        t3, first = run.summary["walk"]["rules"]["t3"], rows_of(run, "t3").members[0]
        assert (t3["months"], first, t3["alpha"], t3["promised"]) == pytest.approx(expected, abs=5e-7)
