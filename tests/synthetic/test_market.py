import tomllib

import numpy as np
import polars as pl
import pytest
from scipy import stats

from alphasieve.errors import SettingsError
from alphasieve.synthetic import simulate_market
from tests.data_schema.helpers import load

MARKET = simulate_market(firms=400, years=15, variables=44, seed=0, strength=2)
PANEL, ACCOUNT = load(MARKET.returns, MARKET.fundamentals)


def equal_weighted_alpha(signal):
    """The six-factor alpha of a decile spread, and its standard error."""
    spreads = []
    for june in PANEL.formations:
        now, before = (dict(zip(PANEL.variables, array, strict=True)) for array in (june.values, june.lagged))
        top, _, bottom = signal.removeprefix("growth(").rstrip(")").partition("/")
        with np.errstate(all="ignore"):
            scores = now[top] / (now[bottom] if bottom else before[top])
        low, high = np.nanquantile(np.where(np.isfinite(scores), scores, np.nan), [0.1, 0.9])
        spreads.extend(
            np.nanmean(june.returns[scores >= high], 0) - np.nanmean(june.returns[scores <= low], 0)
        )
    design = MARKET.factors.tail(len(spreads)).drop("date", "rf").with_columns(one=1).to_numpy()
    slopes, squares, *_ = np.linalg.lstsq(design, spreads)
    return slopes[-1], np.sqrt(squares[0] / (len(spreads) - 7) * np.linalg.inv(design.T @ design)[-1, -1])


def test_the_market_has_the_size_asked_for():
    assert (len(PANEL.variables), len(PANEL.months), str(PANEL.months[0])) == (44, 180, "1972-07")
    assert np.mean([len(june.ids) for june in PANEL.formations]) == pytest.approx(400, rel=0.1)


def test_planted_alphas_are_there_and_other_signals_have_none():
    assert len(MARKET.planted) == 3
    for planted in MARKET.planted:
        alpha, error = equal_weighted_alpha(planted["signal"])
        assert abs(alpha - planted["alpha"]) < 3 * error < abs(alpha)
    for signal in ("seq/me", "ni/at", "me/shrout", "growth(at)", "txt/at"):
        alpha, error = equal_weighted_alpha(signal)
        assert abs(alpha) < 3.5 * error


def test_it_behaves_like_a_market():
    books, first, last = MARKET.fundamentals, PANEL.formations[0], PANEL.formations[-1]
    assert (books["at"] - books["lt"] - books["seq"]).abs().max() < 1e-6
    assert 0.02 < (books["ni"] < 0).mean() < 0.4
    assert (books["pstk"] == 0).mean() > 0.7
    assert ACCOUNT.coverage["xrd"] < 0.5 < ACCOUNT.coverage["sale"] < 1
    assert stats.skew(last.caps[:, 0]) > 2
    assert 0.1 < np.isin(last.ids, first.ids).mean() < 0.7
    assets = [array[PANEL.variables.index("at")] for array in (last.values, last.lagged)]
    assert stats.spearmanr(*assets, nan_policy="omit").statistic > 0.9


def test_the_seed_and_each_option_decide_the_market():
    def returns(**options):
        return simulate_market(30, 20, 12, **options).returns["ret"].drop_nulls()

    plain = returns()
    assert plain.equals(returns())
    assert not plain.equals(returns(seed=1))
    assert not plain.equals(returns(strength=0))
    assert returns(heavy_tails=True).kurtosis() > plain.kurtosis() + 1
    assert returns(changing_volatility=True).kurtosis() > plain.kurtosis() + 0.5
    assert simulate_market(5, 1, 12, strength=0).planted == []
    assert simulate_market(5, 1, 5, first_year=2000).returns["date"].max().year == 2001


def test_the_folder_has_a_study_and_harms_nothing(tmp_path):
    market = simulate_market(5, 1, 12)
    market.write(tmp_path)
    paths = market.write(tmp_path, "legacy", "parquet")
    study = tomllib.loads(paths["study"].read_text())
    assert (study.pop("factors"), study.pop("walk_from")) == (["factors.parquet"], "auto")
    assert study == {role: paths[role].name for role in ("returns", "fundamentals", "links", "delistings")}
    assert pl.read_csv(paths["planted"]).to_dicts() == market.planted

    paths["study"].write_text("returns = 'returns.csv'")
    with pytest.raises(SettingsError, match=r"returns\.csv exists"):
        market.write(tmp_path)


@pytest.mark.parametrize("sizes", [(0, 1, 5), (5, 1, 4), (5, 0, 5), (50_000, 100, 2000)])
def test_impossible_sizes_are_refused(sizes):
    with pytest.raises(SettingsError):
        simulate_market(*sizes)
