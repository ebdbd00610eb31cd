import numpy as np
import pytest
from matplotlib.figure import Figure

import alphasieve
from alphasieve import reports
from alphasieve.errors import SettingsError


@pytest.mark.parametrize("se", ["ols", "hc1", "hc3", "nw:6"])
def test_statsmodels_table_has_the_runs_own_t_also_across_gaps(finished, study, se):
    series = finished.returns(["txp/txt", "at"]).to_timestamp()
    series.iloc[20:26] = series.iloc[40] = np.nan
    run = alphasieve.screen(
        series, kind="returns", factors=study["factors"], se=se, holdout_from="1979-07", draws=0
    )
    explained = alphasieve.explain(run, "TXP/txt")
    assert explained.regression.tvalues["alpha"] == pytest.approx(run.strategies["t"][0], rel=1e-9)
    assert explained.regression.nobs == 84 - 7
    assert explained.holdings is None


def test_the_deciles_and_holdings_add_up_to_the_strategy(finished):
    explained = alphasieve.explain(finished, "txp/txt", june=1975)
    deciles, held = explained.quantile_returns, explained.holdings
    assert list(deciles) == list(range(1, 11))
    np.testing.assert_allclose(deciles[10] - deciles[1], explained.returns, atol=3e-7)
    sizes = explained.leg_sizes.set_index("june").loc[1975]
    assert held["leg"].value_counts().to_dict() == {"long": sizes["long"], "short": sizes["short"]}
    assert held.query("leg == 'long'")["value"].min() > held.query("leg == 'short'")["value"].max()
    with pytest.raises(SettingsError, match="June 1972 to 1979"):
        alphasieve.explain(finished, "txp/txt", june=1990)


def test_the_mirrored_order_is_the_negative_strategy(finished):
    stored, mirror = (alphasieve.explain(finished, name) for name in ("(at-me)/txt", "(ME - at) / txt"))
    assert (mirror.signal, mirror.mirror_of) == ("(me-at)/txt", "(at-me)/txt")
    assert (
        mirror.statistics["t"] == -stored.statistics["t"] == pytest.approx(mirror.regression.tvalues["alpha"])
    )
    np.testing.assert_array_equal(mirror.quantile_returns[10], stored.quantile_returns[1])
    assert (
        mirror.holdings.query("leg == 'long'")["id"].tolist()
        == stored.holdings.query("leg == 'short'")["id"].tolist()
    )


@pytest.mark.parametrize("name", reports.__all__)
def test_plot_functions_draw_on_the_axes_given(finished, name):
    ax = Figure().subplots()
    assert getattr(reports, name)(finished.path, ax) is ax
    assert ax.has_data()
