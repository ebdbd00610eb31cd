"""Total or excess, and the other doubts that only the factors can raise. Every true alpha here is zero."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.data_schema.findings import TotalReturnsWarning
from alphasieve.errors import InputError, SettingsError
from alphasieve.reports import verdict
from alphasieve.run_folder import stored_run
from tests.data_schema.simulated import FACTORS, FUNDS, LONG_SHORT, RF, advice

TOTAL = FUNDS + RF


def screen(source, factors=FACTORS, **settings):
    return alphasieve.screen(source, factors=factors, jobs=1, **{"model": "ff3", "draws": 0} | settings)


def findings(run):
    """The warnings about the data, without those about the results."""
    others = ("NotScreened", "Small", "TooGood", "Influence")
    return [text for text in run.summary["warnings"] if not text.startswith(others)]


def assert_same_alphas(run, expected):
    assert findings(run) == []
    np.testing.assert_allclose(run.strategies["alpha"], expected.strategies["alpha"], atol=1e-12)


@pytest.fixture(scope="module")
def right():
    return screen(FUNDS, returns_are="excess")


@pytest.fixture(scope="module")
def doubted():
    with pytest.warns(TotalReturnsWarning):
        return screen(TOTAL, draws=199)


def test_total_returns_have_the_risk_free_rate_taken_off(right):
    run = screen(TOTAL, returns_are="total", draws=199)
    assert_same_alphas(run, right)
    assert run.summary["confirmed"] == 0
    np.testing.assert_allclose(run.returns(list(FUNDS)), FUNDS, atol=1e-15)
    with pytest.raises(InputError, match="needs the risk-free rate"):
        screen(TOTAL, FACTORS.drop(columns="RF"), returns_are="total")
    assert "rate for a year" in findings(screen(TOTAL, FACTORS.assign(RF=12 * RF), returns_are="total"))[0]


def test_long_only_series_are_left_as_they_are_and_the_doubt_comes_first(doubted, right):
    np.testing.assert_allclose(doubted.strategies["alpha"], right.strategies["alpha"] + RF)
    first = doubted.summary["warnings"][0]
    assert first.startswith("TotalReturnsWarning")
    assert "As excess returns: 8 of 8 confirmed. As total returns: 0 of 8 confirmed." in first
    assert "--returns-are total" in first
    with pytest.raises(InputError, match="total or excess"):
        screen(TOTAL, strict=True)
    assert findings(screen(LONG_SHORT, strict=True)) == []


def test_a_few_funds_among_long_short_strategies_are_doubted():
    assert "11% of the series" in findings(screen(LONG_SHORT.assign(fund=TOTAL["s0"])))[0]


def test_the_remedy_works_on_the_stored_run_and_can_be_undone(doubted, right):
    assert "As total returns: 0 of 8" in alphasieve.screen(doubted, gamma=0.2).summary["warnings"][0]
    mended = alphasieve.screen(doubted, returns_are="total", draws=0)
    assert_same_alphas(mended, right)
    assert_same_alphas(alphasieve.screen(mended, se="ols"), right)
    assert_same_alphas(alphasieve.screen(mended, returns_are="excess"), doubted)
    assert_same_alphas(alphasieve.screen(mended, factors=FACTORS.assign(RF=0.0)), doubted)
    with pytest.raises(InputError, match="strict"):
        alphasieve.screen(doubted, strict=True)


def test_returns_are_is_refused_where_it_cannot_apply(finished):
    for source, options in ((finished, {}), (np.arange(-50.0, 50) / 30, {"kind": "z"})):
        with pytest.raises(SettingsError, match="--returns-are"):
            alphasieve.screen(source, returns_are="total", **options)


def test_frenchs_portfolios_as_published_need_no_setting(tmp_path, right):
    table = (100 * TOTAL).set_axis(TOTAL.index.strftime("%Y%m")).rename_axis(None).to_csv()
    preamble = "Made from the 202401 CRSP database.\n\n  Average Value Weighted Returns -- Monthly\n"
    (tmp_path / "french.csv").write_text(preamble + table)
    assert_same_alphas(screen(tmp_path / "french.csv"), right)
    assert "no risk-free rate" in findings(screen(tmp_path / "french.csv", None, model="raw"))[0]


def test_a_total_market_is_settled_by_its_setting_also_afterwards(right):
    factors = FACTORS.assign(**{"Mkt-RF": FACTORS["Mkt-RF"] + RF}).rename(columns={"Mkt-RF": "Mkt"})
    run = screen(FUNDS, factors, returns_are="excess")
    remedy = advice(*findings(run))[0]
    assert_same_alphas(screen(FUNDS, factors, returns_are="excess", **remedy), right)
    assert_same_alphas(alphasieve.screen(run, **remedy), right)


def test_a_total_market_under_our_own_name_shows_in_the_alphas(right):
    factors = FACTORS.assign(mkt=FACTORS["Mkt-RF"] + RF).drop(columns="Mkt-RF")
    (message,) = findings(screen(FUNDS, factors, returns_are="excess"))
    assert_same_alphas(screen(FUNDS, factors, returns_are="excess", **advice(message)[0]), right)
    twice = screen(FUNDS, returns_are="total")
    assert "twice" in findings(twice)[0]
    assert_same_alphas(alphasieve.screen(twice, returns_are="excess"), right)


def test_a_market_under_another_name_can_be_mapped_or_named(right):
    factors = FACTORS.rename(columns={"Mkt-RF": "MF"})
    with pytest.raises(InputError, match="has only mf, smb, hml, rf") as refusal:
        screen(FUNDS, factors)
    model = shlex.split(str(refusal.value).rpartition("--model ")[2].rstrip("."))[0]
    for remedy in (advice(refusal.value)[0], {"model": model}):
        assert_same_alphas(screen(FUNDS, factors, returns_are="excess", **remedy), right)


@pytest.mark.parametrize(("months", "word"), [(-1, "early"), (1, "late")])
def test_returns_a_month_off_are_named_and_moved_on_request(right, months, word):
    moved = FUNDS.shift(months, freq="ME")
    message = findings(screen(moved, returns_are="excess"))[0]
    assert f"a month too {word}" in message
    for remedy in advice(message):
        assert_same_alphas(screen(moved, returns_are="excess", **remedy), right)


def test_stock_returns_a_month_off_the_factors(study):
    factors = study["factors"].to_pandas().set_index("date")
    given = {
        "returns": study["returns"],
        "fundamentals": study["fundamentals"],
        "variables": "at,me",
        "jobs": 1,
    }
    assert alphasieve.check(**given, factors=factors)["warnings"] == []
    late = factors.shift(1).fillna(0.001)
    (message,) = alphasieve.check(**given, factors=late)["warnings"]
    assert advice(message)[1] == {"shift_factors": "-1"}


def test_a_column_on_another_scale_is_on_no_list_unless_asked_for():
    run = screen(LONG_SHORT.assign(regime=1.0 * (np.arange(120) % 3 > 0)), draws=199)
    for again in (run, alphasieve.screen(run, model="capm")):
        assert again.strategies.iloc[8][["status", "confirmed"]].tolist() == ["other_scale", False]
        assert "regime" in findings(again)[0]
    asked = alphasieve.screen(run, **advice(findings(run)[0])[0])
    assert asked.strategies["confirmed"].tolist() == [False] * 8 + [True]
    assert findings(asked) == []


def test_a_choice_of_rows_that_no_file_has_is_refused():
    with pytest.raises(InputError, match="keep_rows names the column 'prot'"):
        screen(LONG_SHORT, keep_rows="prot=LS")


def test_the_command_line_checks_and_screens_a_table(cli, tmp_path, no_report):
    TOTAL.to_csv(tmp_path / "funds.csv")
    FACTORS.to_csv(tmp_path / "factors.csv")
    given = (tmp_path / "funds.csv", "--factors", tmp_path / "factors.csv", "--model", "ff3")
    code, out, err = cli("check", *given)
    assert (code, "Strategies: 8" in out, err.startswith("TotalReturnsWarning")) == (0, True, True)
    assert cli("check", *given, "--set", "strict=true")[0] == 2
    assert json.loads(cli("check", *given, "--returns-are", "total", "--json")[1])["warnings"] == []
    assert len(list(tmp_path.iterdir())) == 2
    code, out, _ = cli(
        "screen", *given, "--returns-are", "total", "--draws", 199, "--out", tmp_path / "run", "--json"
    )
    assert (code, json.loads(out)["confirmed"]) == (0, 0)
    pd.DataFrame({"signal": ["a", "b"], "t": [2.5, -1]}).to_csv(tmp_path / "t.csv", index=False)
    assert "2 values of t" in cli("check", tmp_path / "t.csv")[1]


def test_frenchs_25_portfolios(shared):
    data = shared / "data"
    factors = [
        data / "factors" / f"F-F_{name}.csv" for name in ("Research_Data_5_Factors_2x3", "Momentum_Factor")
    ]
    run = alphasieve.screen(data / "strategies" / "french_25_portfolios.csv", factors=factors, jobs=1)
    assert "25 of 25 confirmed" in run.summary["warnings"][0]
    # One |t| is above 3, and that portfolio's residuals are autocorrelated.
    total = alphasieve.screen(run, returns_are="total")
    assert total.strategies.query("noise > 1 and abs(t) > 3")["signal"].tolist() == ["ME5 BM4"]
    assert total.summary["confirmed"] == 0
    assert alphasieve.screen(total, block_months=1).summary["confirmed"] in (1, 2)


def test_the_first_lines_say_how_the_returns_were_taken(finished):
    def scope(run):
        return verdict.scope(stored_run(run).summary)

    low_beta = screen(0.1 * FUNDS)
    assert "taken as given, as excess returns" in scope(low_beta)
    assert f"risk-free rate, {RF:.2%} a month here" in scope(low_beta)
    assert "as excess returns, as you said" in scope(alphasieve.screen(low_beta, returns_are="excess"))
    assert "risk-free rate was taken off" in scope(alphasieve.screen(low_beta, returns_are="total"))
    assert "Returns were taken" not in scope(finished)


def test_factors_among_the_series_are_set_aside_also_when_screened_again():
    def aside(run):
        rows = run.strategies.query("status == 'factor'")["signal"].tolist()
        logged = [entry["count"] for entry in run.summary["data"]["dropped"] if "no strategy" in entry["why"]]
        assert logged == ([len(rows)] if rows else [])
        return rows

    mixed = TOTAL.assign(size=FACTORS["SMB"], value=FACTORS["HML"])
    total = screen(mixed, returns_are="total")
    assert (aside(total), total.summary["tested"]) == (["size", "value"], TOTAL.shape[1])
    assert aside(alphasieve.screen(total, model="capm")) == ["size", "value"]
    assert aside(alphasieve.screen(total, model="capm", returns_are="excess")) == []
