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
    run = alphasieve.screen(finished, walk_from="1977-07", draws=0) if name == "plot_walk" else finished
    ax = Figure().subplots()
    assert getattr(reports, name)(run.path, ax) is ax
    assert ax.has_data()


@pytest.mark.parametrize("signal", ["txp/txt", "rank(txp) + rank(txt)"])
def test_the_holdout_is_hidden_unless_it_is_asked_for(finished, study, cli, signal):
    run = alphasieve.screen(finished, holdout_from="1978-07", draws=0)
    cut = alphasieve.run(**study | {"draws": 0}, end="1978-06")
    hidden, expected, whole = (alphasieve.explain(source, signal) for source in (run, cut, finished))
    shown = alphasieve.explain(run, signal, holdout=True)
    for table in ("returns", "quantile_returns", "leg_sizes", "holdings"):
        assert getattr(hidden, table).equals(getattr(expected, table)), table
        assert getattr(shown, table).equals(getattr(whole, table)), table
    assert shown.statistics == hidden.statistics
    assert shown.decay.equals(expected.decay)
    assert len(hidden.plot(Figure().subplots()).lines[0].get_xdata()) == 72
    assert alphasieve.explain(run, signal, june=1979).holdings.equals(whole.holdings)

    out = cli("explain", run.path, signal)[1]
    assert "from 1978-07, is left out" in out
    assert out.partition("Sum of")[2] == cli("explain", cut.path, signal)[1].partition("Sum of")[2]
    top = shown.quantile_returns[10]
    row = ["10", f"{top[:72].mean():.2%}", "72", f"{top[72:].mean():.2%}"]
    assert row in map(str.split, cli("explain", run.path, signal, "--holdout")[1].splitlines())
