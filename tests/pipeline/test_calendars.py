"""One pipeline under every calendar, on accounts, given signals and formulas at once."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import alphasieve
from alphasieve.errors import InputError, ResourceError, SettingsError
from alphasieve.execution.checkpoints import Checkpoints
from alphasieve.run_folder import stored_run
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.subsets import classic_returns
from tests.execution.dask_cluster import dask_cluster
from tests.pipeline.compare import assert_same_results, work_done

pytestmark = pytest.mark.usefixtures("no_report")

FORMULAS = {"roa": "txp / at", "Momentum": "past_return(6, 2)", "blend": "rank(roa) + rank(news)"}
QUICK = {"quantiles": 5, "min_leg": 4, "min_months": 24, "draws": 0, "jobs": 1, "model": "capm"}


@pytest.fixture(scope="module")
def market():
    return alphasieve.simulate_market(80, 4, 8, seed=2, strength=3, signals=3, filing_dates=True)


@pytest.fixture(scope="module")
def alone(market):
    """The arguments of a run without accounts."""
    return {"returns": market.returns, "signals": market.signals, "factors": market.factors} | QUICK


@pytest.fixture(scope="module", params=["annual", "quarterly", "monthly"])
def mixed(request, market, alone):
    """The arguments of a run with everything, and that run."""
    arguments = alone | {
        "fundamentals": market.fundamentals,
        "rebalance": request.param,
        "formation_month": 5,
        "accounts_known": "filed",
        "formulas": FORMULAS,
        "variables": "at,txp,txt,roa",
        "families": "level,ratio,change",
    }
    return arguments, alphasieve.run(**arguments)


def test_all_families_are_one_table(mixed):
    strategies = mixed[1].strategies.set_index("signal")
    assert strategies.index.is_unique
    counts = {"level": 3, "ratio": 12, "change": 16, "given": 3, "formula": 3}
    assert strategies["family"].value_counts().to_dict() == counts
    assert strategies.loc["txp/at", "duplicate_of"] == "roa"
    assert strategies.loc["change(roa)/lag(at)", "status"] == "tested"


def test_an_interrupted_run_carries_on(mixed, tmp_path, monkeypatch):
    arguments, whole = mixed
    save = Checkpoints.save

    def save_two(self, number, *block):
        if number > 1:
            raise KeyboardInterrupt
        save(self, number, *block)

    monkeypatch.setattr("alphasieve.pipeline.study.block_rows", lambda signals: 10)
    monkeypatch.setattr("alphasieve.data_schema.matrix.MOST_IN_MEMORY", 0)
    monkeypatch.setattr("alphasieve.run_folder.panel_files.MOST_IN_MEMORY", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", save_two)
        alphasieve.run(**arguments, out=tmp_path)
    resumed = alphasieve.run(**arguments, out=tmp_path)
    assert work_done(resumed)["resumed"] == pytest.approx(20 / 37)
    assert_same_results(resumed, whole)
    np.testing.assert_array_equal(
        stored_run(resumed).sorter.returns(np.arange(37)), stored_run(whole).series(np.arange(37))
    )


def test_a_new_vintage_sorts_only_what_changed_and_says_so(mixed):
    arguments, whole = mixed
    in_may = pl.col("date").dt.strftime("%Y-%m") == "1974-05"
    revised = arguments["signals"].with_columns(
        pl.when(in_may).then(-pl.col("news")).otherwise("news").alias("news")
    )
    fewer = {"roa": FORMULAS["roa"], "blend": FORMULAS["blend"]}
    old = alphasieve.run(**arguments | {"signals": revised, "formulas": fewer, "families": "level,ratio"})
    new = alphasieve.run(**arguments, previous=old)
    assert_same_results(new, whole)
    formations = len(stored_run(whole).sorter.panel.formations)
    assert work_done(new)["sorted"] == pytest.approx((16 + 1 + 2 / formations) / 37)
    told = repr(alphasieve.diff(old, new))
    when = "May 1974" if arguments["rebalance"] == "annual" else "1974-05"
    assert f"Signals revised: blend, news, as used in {when}." in told
    assert "Signals added: Momentum." in told


def test_a_holdout_gives_the_statistics_of_a_sample_that_ends_before_it(mixed):
    arguments, whole = mixed
    held, short = (
        alphasieve.run(**arguments, holdout_from="1975-10"),
        alphasieve.run(**arguments, end="1975-09"),
    )
    again = alphasieve.screen(whole, holdout_from="1975-10", jobs=1)
    for other in (short, again):
        pd.testing.assert_frame_equal(held.strategies, other.strategies)
    pd.testing.assert_frame_equal(
        alphasieve.explain(held, "news").decay, alphasieve.explain(short, "news").decay
    )


def test_explain_gives_any_formula_what_a_run_would(mixed):
    _, run = mixed
    held, typed = (
        alphasieve.explain(run, "BLEND", june=1974),
        alphasieve.explain(run, "blend * 2", formed="1974-05"),
    )
    assert (held.screened, typed.screened, held.formula) == (True, False, FORMULAS["blend"])
    assert "not screened" in repr(typed)
    assert typed.statistics["t"] == held.statistics["t"] == pytest.approx(typed.regression.tvalues["alpha"])
    pd.testing.assert_frame_equal(typed.decay, held.decay)
    pd.testing.assert_frame_equal(typed.holdings.drop(columns="value"), held.holdings.drop(columns="value"))
    legs = held.quantile_returns
    np.testing.assert_allclose(legs[5] - legs[1], held.returns, atol=1e-6)
    with pytest.raises(InputError, match="Did you mean news"):
        alphasieve.explain(run, "newz")
    with pytest.raises(InputError, match="at character 5"):
        alphasieve.explain(run, "log(newz)")
    with pytest.raises(SettingsError, match="not in 1990-05"):
        alphasieve.explain(run, "news", formed="1990-05")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as dask:
        dask.add_workers(1)
        yield dask.client


def test_a_cluster_gives_the_same_without_our_files(mixed, cluster, monkeypatch):
    arguments, whole = mixed
    monkeypatch.setattr("alphasieve.data_schema.matrix.MOST_IN_MEMORY", 0)
    assert_same_results(alphasieve.run(**arguments, scheduler=cluster, keep_returns=False), whole)


def plain_spread(market, weight, chosen=lambda stocks: stocks):
    """`news`, sorted monthly into fifths with no filter, as a loop over months."""
    stocks = market.returns.join(market.signals, on=["permno", "date"], how="left").to_pandas()
    stocks["month"] = stocks["date"].dt.to_period("M")
    later = stocks.assign(month=stocks["month"] - 1)[["permno", "month", "ret"]]
    spreads = {}
    for month, now in stocks.drop(columns="ret").merge(later, how="left").groupby("month"):
        now = now[now["me"] > 0]
        now = chosen(now.assign(weight=weight(now))).dropna(subset="news")
        k, ordered = len(now) // 5, np.sort(now["news"])
        legs = [
            leg.dropna(subset="ret")
            for leg in (now[now["news"] >= ordered[-k]], now[now["news"] <= ordered[k - 1]])
        ]
        if len(legs[0]):
            spreads[month + 1] = np.subtract(*(np.average(leg["ret"], weights=leg["weight"]) for leg in legs))
    return pd.Series(spreads)


UNFILTERED = {"rebalance": "monthly", "min_price": 0, "min_size_percentile": 0, "us_common_only": False}


def test_capped_weights_and_size_halves_equal_a_plain_loop(market, alone):
    def capped(stocks):
        nyse = stocks[(stocks["exchcd"] == 1) & stocks["shrcd"].isin([10, 11])]
        return stocks["me"].clip(upper=np.percentile(nyse["me"], 80))

    run = alphasieve.run(**alone, **UNFILTERED, weighting="capped")
    ours = run.returns("news")["news"]
    np.testing.assert_allclose(ours, plain_spread(market, capped)[ours.index], atol=1e-6)
    small, large = Holdings.of(stored_run(run).sorter, 0).size_halves()
    for half, is_large in ((small, False), (large, True)):
        plain = plain_spread(
            market, capped, lambda s, is_large=is_large: s[(s["me"] > s["me"].median()) == is_large]
        )
        np.testing.assert_allclose(half, plain[ours.index], atol=1e-6)
    with pytest.raises(SettingsError, match="weighting=value"):
        alphasieve.run(**alone | {"returns": market.returns.drop("exchcd")}, weighting="capped")


def test_equal_weights_need_no_caps(market, alone):
    arguments = (
        alone | UNFILTERED | {"returns": market.returns.drop_nulls("me").select("permno", "date", "ret")}
    )
    with pytest.raises(InputError, match="weighting=equal"):
        alphasieve.run(**arguments)
    run = alphasieve.run(**arguments, weighting="equal")
    assert any("no market caps" in warning for warning in run.summary["warnings"])
    with_caps = alphasieve.run(**arguments | {"returns": market.returns.drop_nulls("me")}, weighting="equal")
    pd.testing.assert_frame_equal(run.strategies, with_caps.strategies)


def test_classics_can_be_had_from_a_run_that_did_not_screen_them(market, alone):
    arguments = alone | {"fundamentals": market.fundamentals, "families": [], "rebalance": "quarterly"}
    names, series = classic_returns(stored_run(alphasieve.run(**arguments)).sorter)
    screened = alphasieve.run(**arguments, classics=True, formulas={"mine": "-classic_momentum"})
    assert {"classic_momentum", "classic_asset_growth"} <= set(names)
    np.testing.assert_allclose(series.T, screened.returns(names), atol=1e-7)  # the kernel sums in float32
    assert screened.strategies.set_index("signal").loc["mine", "duplicate_of"] == "classic_momentum"


def test_flags_a_study_file_and_python_agree(market, alone, tmp_path, cli):
    study = market.write(tmp_path, format="parquet")["study"]
    quick = "".join(f"{key} = {value!r}\n" for key, value in QUICK.items() if key != "jobs")
    study.write_text(study.read_text() + quick + 'families = []\n[formulas]\nroa = "txp / at"\n')
    flags = ("--rebalance", "quarterly", "--formula", "good=roa >= 0.05 * news", "--jobs", 1)
    assert cli("run", study, *flags, "--out", tmp_path / "run")[0] == 0
    formulas = {"roa": "txp / at", "good": "roa >= 0.05 * news"}
    settings = {"rebalance": "quarterly", "accounts_known": "filed", "families": [], "formulas": formulas}
    expected = alphasieve.run(**alone, fundamentals=market.fundamentals, **settings)
    pd.testing.assert_frame_equal(alphasieve.open_run(tmp_path / "run").strategies, expected.strategies)
    assert "Signals: 5" in cli("check", study, *flags)[1]
    code, out, _ = cli("explain", tmp_path / "run", "log(at)", "--formed", "1974-03")
    assert code == 0
    assert all(part in out for part in ("was not screened", "Rank IC", "formed in March 1974"))
    assert "has no name" in cli("run", study, "--formula", "txp >= at", "--out", tmp_path / "run")[2]
    study.write_text(study.read_text() + "min_price = 5\n")
    assert "stands under [formulas]" in cli("check", study)[2]


def test_a_study_without_a_usable_signal_says_so(market, alone):
    with pytest.raises(SettingsError, match="The study has no signal"):
        alphasieve.run(**alone | {"signals": None}, fundamentals=market.fundamentals, families=[])
    with pytest.raises(InputError, match="names both a signal of yours and one of the grid"):
        alphasieve.run(**alone, fundamentals=market.fundamentals, formulas={"txp/at": "txt"})
    run = alphasieve.run(**alone, formulas={"never": "log(-me)"})
    assert any("No alpha for never (no_portfolio)" in warning for warning in run.summary["warnings"])


def test_an_oversized_grid_is_refused_before_the_returns_are_read(market, alone, monkeypatch):
    monkeypatch.setattr("alphasieve.data_schema.panel.assembly.read_stocks", None)
    wide = market.fundamentals.with_columns((pl.col("at") / 7).alias(f"x{i}") for i in range(300))
    with pytest.raises(ResourceError, match=r"At least 30\d variables"):
        alphasieve.run(**alone, fundamentals=wide, end="1976-01")
    monkeypatch.undo()
    empty = market.fundamentals.with_columns(pl.lit(None).alias(f"x{i}") for i in range(300))
    assert len(alphasieve.check(**alone, fundamentals=empty)["variables"]) == 8
