import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.errors import DataWarning, EstimationError, InputError, SettingsError
from alphasieve.numerics.zscores import t_to_z
from tests.pipeline.compare import assert_same_results


@pytest.fixture(scope="module")
def z():
    rng = np.random.default_rng(0)
    return rng.normal(size=2000) + 5 * (rng.random(2000) < 0.05)


def test_statistics_keep_their_order_and_labels_and_a_missing_one_spoils_nothing(z):
    table = pd.DataFrame({"name": [f"Test {i}" for i in range(2001)], "z": np.r_[z[:7], np.nan, z[7:]]})
    with pytest.warns(DataWarning, match="the family is the other 2,000"):
        run = alphasieve.screen(table, kind="z", draws=100)
    assert run.strategies["signal"].tolist() == table["name"].tolist()
    assert run.strategies.loc[7, ["status", "discovery"]].tolist() == ["missing", False]
    expected = alphasieve.fdx(alphasieve.local_fdr(z).lfdr).rejected
    np.testing.assert_array_equal(run.strategies["discovery"].drop(7), expected)
    assert run.summary["confirmation"]["allows_for"] == "estimation error"
    assert run.summary["confirmed"] > 50
    with pytest.raises(InputError, match="no return series"):
        run.returns("Test 0")


def test_t_uses_its_degrees_of_freedom_or_says_that_it_has_none(z):
    with_dof = alphasieve.screen(pd.DataFrame({"t": z, "df": 12}), kind="t", draws=0)
    np.testing.assert_array_equal(with_dof.strategies["z"], t_to_z(z, 12))
    with pytest.warns(DataWarning, match="degrees of freedom"):
        without = alphasieve.screen(z, kind="t", draws=0)
    np.testing.assert_array_equal(without.strategies["z"], z)


def test_given_lfdr_is_cut_as_it_is_and_can_be_cut_again(z, tmp_path):
    lfdr = alphasieve.local_fdr(z).lfdr
    run = alphasieve.screen(lfdr, kind="lfdr", out=tmp_path)
    assert run.summary["discoveries"] == alphasieve.fdx(lfdr).count
    assert alphasieve.screen(run, gamma=0.3).summary["discoveries"] == alphasieve.fdx(lfdr, gamma=0.3).count


def test_returns_wide_or_long_give_the_alphas_of_the_run_that_made_them(finished, study):
    tested = finished.strategies.query("status == 'tested'").head(300)
    wide = finished.returns(tested["signal"]).to_timestamp()
    long = wide.rename_axis("date").reset_index().melt("date", var_name="signal", value_name="ret").dropna()
    for source in (wide, long):
        run = alphasieve.screen(source, kind="returns", factors=study["factors"], draws=0)
        assert run.strategies["signal"].tolist() == tested["signal"].tolist()
        np.testing.assert_allclose(run.strategies["t"], tested["t"], rtol=1e-9)
    np.testing.assert_array_equal(run.returns(wide.columns), wide)


def test_returns_without_factors_are_mean_returns_and_column_order_is_immaterial():
    rng = np.random.default_rng(1)
    wide = pd.DataFrame(
        rng.normal(0.004, 0.03, (80, 5)), pd.date_range("2000", periods=80, freq="ME"), list("abcde")
    )
    wide["A mirror"] = -wide["c"]
    with pytest.warns(DataWarning, match="plain mean return"):
        run, reverse = (alphasieve.screen(frame, kind="returns") for frame in (wide, wide.iloc[:, ::-1]))
    np.testing.assert_allclose(run.strategies["alpha"], wide.mean())
    assert run.strategies.set_index("signal").loc["c", "duplicate_of"] == "A mirror"
    pd.testing.assert_frame_equal(run.strategies, reverse.strategies[::-1].reset_index(drop=True))


@pytest.mark.parametrize(
    "setting",
    [{"gamma": 0.2, "lfdr": "locfdr"}, {"model": "ff3", "se": "ols"}, {"holdout_from": "1978-07"}],
    ids=str,
)
def test_a_run_screened_again_equals_a_cold_run_without_sorting(finished, study, setting, few_sorts):
    cold = alphasieve.run(**study | setting)
    few_sorts()
    assert_same_results(alphasieve.screen(finished.path, **setting), cold)


def test_a_run_can_be_screened_against_other_factors(finished, study):
    doubled = study["factors"].with_columns(mom=study["factors"]["mom"].reverse())
    assert_same_results(
        alphasieve.screen(finished, factors=doubled), alphasieve.run(**study | {"factors": doubled})
    )


def test_what_cannot_be_screened_is_refused(finished, z, study):
    with pytest.raises(SettingsError, match="quantiles shaped the strategies"):
        alphasieve.screen(finished, quantiles=5)
    with pytest.raises(SettingsError, match="Factors apply to return series"):
        alphasieve.screen(z, kind="z", factors=study["factors"])
    with pytest.raises(SettingsError, match="holdout needs return series"):
        alphasieve.screen(z, kind="z", holdout_from="2000-01")
    with pytest.raises(EstimationError, match="theoretical"):
        alphasieve.screen(z[:20], kind="z")


def test_long_newey_west_lags_shorten_the_bootstraps_blocks_instead_of_stopping_the_run(finished):
    assert alphasieve.screen(finished, se="nw:40").summary["confirmation"]["block_months"] == 96 // 4
    with pytest.raises(SettingsError, match="block_months to 24"):
        alphasieve.screen(finished, block_months=40)


def test_screening_again_drops_the_warnings_that_no_longer_hold_and_adds_those_that_do(study):
    def said(run, words):
        return sum(words in warning for warning in run.summary["warnings"])

    formulas = {"slow": "past_return(70, 2)", "size": "me"}
    short = alphasieve.run(returns=study["returns"], formulas=formulas, model="raw", draws=0)
    enough = alphasieve.screen(short, min_months=12)
    runs = (short, alphasieve.screen(short, gamma=0.2), enough, alphasieve.screen(enough, min_months=60))
    assert [said(run, "No alpha for slow") for run in runs] == [1, 1, 0, 1]

    factors = study["factors"].to_pandas()
    factors.loc[40, "mom"] = np.nan
    series = enough.returns("size").to_timestamp()
    own = alphasieve.screen(series, kind="returns", factors=factors, draws=0, cost_bps=10)
    runs = (own, alphasieve.screen(own, gamma=0.2), alphasieve.screen(own, model="ff3", cost_bps=0))
    for words in ("lack a factor", "cost_bps is not used"):
        assert [said(run, words) for run in runs] == [1, 1, 0]
