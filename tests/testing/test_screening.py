import json

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from alphasieve import testing
from alphasieve.errors import EstimationError, InputError, SettingsError
from alphasieve.testing import averaging
from alphasieve.testing.screening import confirm_statistics, screen_lfdr, screen_statistics
from alphasieve.testing.settings import ScreenSettings
from alphasieve.testing.warnings import MostlyNonNullWarning
from tests.testing import plain

# A screening collects its warnings; any that is issued fails the test.
pytestmark = pytest.mark.filterwarnings("error")

Z, REAL = plain.two_groups(6000, 0.1, 3.2, 11)


def screen(z=Z, **options):
    return screen_statistics(z, ScreenSettings(**options), symmetric=False)


def confirm(z=Z, **options):
    screening = screen(z, **options)
    return screening, confirm_statistics(z, screening, screening.settings)


def test_the_grid_equals_the_public_procedures():
    screening = screen()
    summary = screening.summary()
    assert len(summary["grid"]) == 7 * 2 * 9
    for row in summary["grid"]:
        fit, gamma, alpha = screening.fits[row["null"]], row["gamma"], row["alpha"]
        p, level = testing.p_values(Z, mean=fit.mean, sd=fit.sd), alpha + gamma * (1 - alpha)
        procedure, *arguments = {
            "fdx": (testing.fdx, fit.lfdr, gamma, alpha),
            "sc": (testing.sun_cai, fit.lfdr, level),
            "bh": (testing.benjamini_hochberg, p, level),
            "by": (testing.benjamini_yekutieli, p, level),
            "holm": (testing.holm, p, alpha),
            "lr": (testing.lehmann_romano, p, gamma, alpha),
            "gr": (testing.guo_romano, p, gamma, alpha),
        }[row["procedure"]]
        assert row["discoveries"] == procedure(*arguments).k
    assert summary["theoretical_discoveries"] == screen(null="theoretical").discovery.sum()


def test_the_summary_describes_the_list():
    screening = screen()
    summary, listed = screening.summary(), screening.discovery
    assert summary["cut"]["k"] == listed.sum() > 300 and REAL[listed].mean() > 0.88
    assert summary["cut"]["z_needed"] == np.abs(Z[listed]).min()
    assert summary["cut"]["lfdr"] == screening.lfdr[listed].max()
    assert summary["fdp"]["mean"] == pytest.approx(screening.lfdr[listed].mean())
    assert summary["fdp"]["quantiles"]["0.95"] <= 0.1
    assert np.array_equal(screening.min_gamma <= 0.1, listed)
    assert np.array_equal(screening.min_gamma <= 0.2, screen(gamma=0.2).discovery)


def test_with_no_discovery_z_needed_is_what_one_would_need():
    z = 1.3 * plain.pure_null()
    needed = screen(z).summary()["cut"]["z_needed"]

    def listed(size):  # the null's mean is not exactly zero, so one side needs less than the other
        return max(screen(np.append(z, sign * size)).cut.k for sign in (-1, 1))

    assert (listed(needed - 0.7), listed(needed + 0.1)) == (0, 1)


def test_curves_are_bounded_and_on_the_count_scale():
    z, _ = plain.two_groups(300_000, 0.3, -2.5, 0)
    screening = screen(np.append(z, 1000), null="theoretical")
    curves = screening.curves()
    assert len(json.dumps(curves, allow_nan=False)) < 100_000
    assert curves["outside"] == [0, 1] and sum(curves["counts"]) == z.size and curves["edges"][-1] <= 12
    assert max(curves["fitted"]) == pytest.approx(max(curves["counts"]), rel=0.03)
    assert curves["tail"][curves["rank"].index(screening.cut.k)] == pytest.approx(
        screening.cut.tail, abs=1e-4
    )
    assert curves["tail"][-1] > 0.99


@pytest.mark.parametrize("z", [Z, plain.pure_null(), plain.pure_null()[:40], Z[:1], 10 * Z])
def test_everything_is_json(z):
    screening = screen(z, null="theoretical")
    json.dumps([screening.summary(), screening.curves(), screening.shrunk_z.tolist()], allow_nan=False)
    assert bool(screening.curves()["empirical_null"]) == (z.size >= 100)


def test_local_fdr_input():
    lfdr = testing.oracle_lfdr(Z, [0.9, 0.1], [0, 3.2])
    screening = screen_lfdr(lfdr, ScreenSettings())
    summary = json.loads(json.dumps(screening.summary() | screening.curves(), allow_nan=False))
    assert np.array_equal(screening.discovery, testing.fdx(lfdr).rejected)
    assert screening.fit is screening.shrunk_z is summary["theoretical_discoveries"] is None
    assert {row["procedure"] for row in summary["grid"]} == {"fdx", "sc"} and summary["rank"]
    with pytest.raises(InputError, match="z-values"):
        confirm_statistics(lfdr, screening, ScreenSettings())


def test_signs_and_row_order_change_neither_list():
    rng, settings, z = np.random.default_rng(0), ScreenSettings(draws=20), Z.round(2)
    order, signs = rng.permutation(z.size), rng.choice([-1, 1], z.size)
    changed = (signs * z)[order]
    first, second = (screen_statistics(values, settings, symmetric=True) for values in (z, changed))
    for name in ("lfdr", "discovery", "min_gamma"):
        np.testing.assert_array_equal(getattr(first, name)[order], getattr(second, name))
    np.testing.assert_array_equal((signs * first.shrunk_z)[order], second.shrunk_z)
    confirmed = confirm_statistics(z, first, settings).rejected
    assert confirmed.any() and np.array_equal(
        confirmed[order], confirm_statistics(changed, second, settings).rejected
    )


def test_each_setting_changes_the_list():
    options = [
        {"gamma": 0.2},
        {"alpha": 0.01},
        {"null": "theoretical"},
        {"symmetric": True},
        {"cautious": True},
    ]
    for option in [*options, {"lfdr": "mixture"}, {"lfdr": "kernel"}, {"lfdr": "locfdr"}]:
        assert screen(**option).cut.k != screen().cut.k, option
    assert screen(lfdr="locfdr", central_matching=True).cut.k != screen(lfdr="locfdr").cut.k
    drawn = {
        screen_lfdr([0.01, 0.09], ScreenSettings(randomised=True, seed=seed)).cut.k for seed in range(20)
    }
    assert drawn == {1, 2}


def test_bad_settings_and_input_are_refused():
    for option in ({"gamma": 1}, {"alpha": 0}, {"alpha": np.nan}, {"draws": -1}, {"central_matching": True}):
        with pytest.raises(ValidationError):
            ScreenSettings(**option)
    with pytest.raises(EstimationError, match="--null theoretical"):
        screen(Z[:99])
    with pytest.raises(InputError, match="missing"):
        screen(np.append(Z, np.nan))
    with pytest.raises(InputError, match="no local fdr"):
        screen_lfdr([], ScreenSettings())
    with pytest.raises(SettingsError, match="at least one draw"):
        confirm(draws=0)


def test_published_anomalies_do_not_suit_an_empirical_null(shared):
    path = shared / "data" / "strategies" / "PredictorLSretWide.csv.gz"
    returns = pl.read_csv(path, null_values="NA", infer_schema_length=None).drop("date").to_pandas()
    t = (returns.mean() / returns.sem()).to_numpy()
    for symmetric in (False, True):
        first = screen_statistics(t, ScreenSettings(), symmetric=symmetric).warnings[0]
        assert isinstance(first, MostlyNonNullWarning) and "empirical null does not suit" in str(first)


@pytest.mark.parametrize("method", ["spline", "locfdr", "mixture", "kernel"])
def test_confirmation_shortens_the_list(method):
    screening, cut = confirm(lfdr=method, draws=25)
    assert 0.5 * screening.cut.k < cut.k < screening.cut.k and cut.tail <= 0.05
    assert not (cut.rejected & ~screening.discovery).any()


def test_confirmation_follows_its_seed_and_draws():
    tails = [confirm(draws=draws, seed=seed)[1].tail for draws, seed in ((10, 0), (10, 0), (10, 1), (11, 0))]
    assert tails[0] == tails[1] and len(set(tails)) == 3
    assert confirm(plain.pure_null())[1].k == 0


def test_confirmation_drops_the_padding_after_strong_effects():
    z, real = plain.two_groups(5000, 0.05, 7, 0)
    screening, cut = confirm(z, draws=20)
    assert (screening.discovery & ~real).sum() > 15 > 7 > (cut.rejected & ~real).sum()
    assert cut.rejected[real].mean() > 0.99


def test_thinned_confirmation_equals_the_exact_one(monkeypatch):
    z, _ = plain.two_groups(60_000, 0.2, 3, 5)
    thinned = confirm(z, draws=20)[1].k
    monkeypatch.setattr(averaging, "EXACT_RANKS", z.size)
    assert thinned == pytest.approx(confirm(z, draws=20)[1].k, rel=0.002) and thinned > 6000
