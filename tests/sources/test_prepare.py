import json
import tomllib
from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import alphasieve
from alphasieve.errors import InputError, RunFolderError, SettingsError
from alphasieve.execution.progress import Progress
from alphasieve.sources.folder import locked
from tests.pipeline.compare import snapshot
from tests.sources import made_up
from tests.sources.made_up import archive, daily, document, filer, monthly, prepared, report, said, yahoo

TICKERS = {"AAA": 1, "BBB": 2, "CCC": 3}


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("downloads")
    days = {ticker: daily(cik) for ticker, cik in (TICKERS | {"AAAWW": 9}).items()}
    rare = report("10-K", "2020-02-09", "2019-12-31", RareThing=1)
    usual = [
        report("10-K", f"{year + 1}-02-09", f"{year}-12-31", UsualThing=2) for year in (2018, 2019, 2020)
    ]
    members = {cik: document(*filer(cik)[0], *usual, rare, cik=f"{cik:010d}") for cik in (1, 2, 3, 4)}
    (folder / "map.json").write_bytes(made_up.ticker_map(**TICKERS, AAAWW=1, DDD=4))
    (folder / "factors.csv").write_text(made_up.factor_text(2020))
    return {
        "prices": archive(folder / "prices.zip", {f"{t}.csv": yahoo(d).write_csv() for t, d in days.items()}),
        "actions": pl.concat(made_up.actions(d, t) for t, d in days.items()),
        "sec": archive(folder / "facts.zip", members),
        "tickers": folder / "map.json",
        "factors": folder / "factors.csv",
    }


def test_the_folder_has_the_tidy_schema_and_a_study(downloads, tmp_path):
    frame, summary = prepared(folder=tmp_path, **downloads)
    assert frame.columns[:7] == ["ticker", "date", "ret", "prc", "cik", "me", "dollar_volume"]
    assert_allclose(frame.filter(ticker="BBB")["me"], 400 * monthly(daily(2), "close"))
    assert frame.filter(ticker="AAAWW").select("cik", "me").count().row(0) == (0, 0)
    accounts = pl.read_parquet(tmp_path / "out/fundamentals.parquet")
    assert accounts.select("cik", "datadate", "filed", "at").row(0) == (
        1,
        date(2018, 12, 31),
        date(2019, 2, 9),
        9001,
    )
    assert (summary["filers"], summary["filers_without_prices"]) == (4, 1)
    assert summary["warnings"][0].startswith("SurvivorshipWarning: 1 of the 4 companies")
    study = tomllib.loads((tmp_path / "out/study.toml").read_text())
    assert (study["accounts_known"], study["model"], study["end"]) == ("filed", "ff5", "2020-12")


@pytest.mark.parametrize(
    ("change", "missing"),
    [
        ({"actions": None}, "the splits are missing"),
        ({"close_is": "total"}, "the close includes dividends"),
        ({"prices": daily(1).select("date", ticker=pl.lit("AAA"), close="close")}, "--close-is"),
    ],
)
def test_no_cap_is_made_from_an_adjusted_close_alone(downloads, change, missing, tmp_path):
    frame, summary = prepared(folder=tmp_path, **downloads | change)
    assert "me" not in frame.columns
    assert any("No market caps" in warning and missing in warning for warning in summary["warnings"])
    assert tomllib.loads((tmp_path / "out/study.toml").read_text())["weighting"] == "equal"


def test_a_split_that_the_actions_lack_shows_in_the_cents(downloads, tmp_path):
    frame, summary = prepared(
        folder=tmp_path, **downloads | {"actions": downloads["actions"].filter(ticker="AAA")}
    )
    caps = frame.filter(ticker="BBB")
    assert caps.filter(pl.col("date") < made_up.SPLIT)["me"].count() == 0
    assert "a split that the actions lack" in said(summary)


def test_damaged_members_are_counted_and_skipped_on_any_number_of_cores(downloads, tmp_path, monkeypatch):
    good = {cik: document(*filer(cik)[0], cik=cik) for cik in (1, 2)}
    bad = {
        3: good[1][:900],
        4: b"{}",
        5: b'{"cik": 5, "facts": []}',
        6: b"\xff\x00",
        7: good[1],
        8: good[2] + b" " * 99,
    }
    path = archive(tmp_path / "facts.zip", good | bad)
    content = bytearray(path.read_bytes())
    content[content.index(b"CIK0000000008.json") + 99] ^= 0xFF
    path.write_bytes(content)
    monkeypatch.setattr("alphasieve.sources.sec.companies._BATCH_BYTES", 1)
    monkeypatch.setattr("alphasieve.sources.sec.archive._GROUP_CELLS", 1)
    one, two = (
        alphasieve.prepare(**downloads | {"sec": path}, out=tmp_path / str(n), jobs=n) for n in (1, 2)
    )
    assert snapshot(one.path) == snapshot(two.path)
    assert one.summary["filers"] == 2
    for text in ("4 damaged file(s)", "1 no facts", "1 a second file"):
        assert text in said(one.summary)


def test_well_filled_tags_are_kept_on_request(downloads, tmp_path):
    prepared(folder=tmp_path, **downloads, extra_tags=0.9)
    accounts = pl.read_parquet(tmp_path / "out/fundamentals.parquet")
    assert (accounts.columns[-1], accounts["usualthing"].unique().to_list()) == ("usualthing", [2])
    assert not {"rarething", "assets"} & set(accounts.columns)


def test_ticker_maps_add_up_and_the_first_wins(downloads, tmp_path):
    (tmp_path / "old.json").write_text(
        json.dumps({"fields": ["cik", "ticker"], "data": [[4, "AAA"], [2, "BBB"]]})
    )
    filed = archive(
        tmp_path / "submissions.zip", {3: json.dumps({"cik": "0003", "sic": "6020", "tickers": ["CCC"]})}
    )
    maps = [pl.DataFrame({"Ticker": ["aaa"], "CIK": ["0000000001"]}), tmp_path / "old.json"]
    frame, summary = prepared(folder=tmp_path, **downloads | {"tickers": maps, "submissions": filed})
    found = frame.select("ticker", "cik", "siccd").unique().sort("ticker").rows()
    assert found == [("AAA", 1, None), ("AAAWW", None, None), ("BBB", 2, None), ("CCC", 3, 6020)]
    assert "AAA: the ticker maps name two filers" in said(summary)


def test_nothing_of_the_users_is_overwritten_and_a_failure_changes_nothing(downloads, tmp_path):
    study = (out := tmp_path / "out") / "study.toml"
    prepared(folder=tmp_path, **downloads)
    study.write_text(study.read_text() + "gamma = 0.2\n")
    before = snapshot(out)
    prepared(folder=tmp_path, **downloads)
    assert snapshot(out) == before
    with pytest.raises(InputError, match="No ticker of the prices"):
        prepared(folder=tmp_path, **downloads | {"tickers": pl.DataFrame({"ticker": ["AAA"], "cik": [77]})})
    with locked(out, Progress(False)), pytest.raises(RunFolderError, match="being written"):
        prepared(folder=tmp_path, **downloads)
    assert snapshot(out) == before

    assert "study.new.toml" in said(prepared(folder=tmp_path, **downloads | {"factors": None})[1])
    assert study.read_text().endswith("gamma = 0.2\n")
    (out / "prepared.json").unlink()
    with pytest.raises(SettingsError, match="did not write it"):
        prepared(folder=tmp_path, **downloads)


def test_the_command(downloads, cli, tmp_path):
    (momentum := tmp_path / "momentum.csv").write_text(made_up.factor_text(names="Mom"))
    base = ["prepare", "--prices", downloads["prices"], "--out", tmp_path / "out"]
    code, out, err = cli(
        *base,
        "--sec",
        downloads["sec"],
        "--tickers",
        downloads["tickers"],
        "--factors",
        downloads["factors"],
        momentum,
    )
    assert (code, "Filers of these years without prices: 1." in out, "the splits are missing" in err) == (
        0,
        True,
        True,
    )
    assert 'model = "ff6"' in (tmp_path / "out/study.toml").read_text()
    assert json.loads(cli(*base, "--json")[1])["tickers"] == 4
    for extra, message in [
        (["--sec", downloads["sec"]], "Add --tickers"),
        (["--sec", downloads["prices"], "--tickers", downloads["tickers"]], "holds no JSON"),
        (
            ["--sec", downloads["tickers"], "--tickers", downloads["tickers"]],
            "No file of map.json has accounts",
        ),
        (["--close-is", "raw"], "'traded', 'splits' or 'total'"),
        (["--set", "gamma=0.2"], "no setting 'gamma'"),
        (["other.csv"], "follows no flag"),
    ]:
        code, _, err = cli(*base, *extra)
        assert (code, message in err) == (2, True), err


def test_prices_and_signals_alone_make_a_run(tmp_path, no_report):
    rng, months = (
        np.random.default_rng(0),
        pl.date_range(date(2010, 1, 1), date(2016, 12, 1), "1mo", eager=True).dt.month_end(),
    )
    scores = rng.normal(size=(len(months), 120))
    gains = 0.006 * np.roll(scores, 1, axis=0) + rng.normal(0, 0.05, scores.shape)

    def wide(values):
        return pl.DataFrame(values, [f"S{i}" for i in range(120)]).with_columns(date=months)

    folder = alphasieve.prepare(wide(np.cumprod(1 + gains, axis=0)), out=tmp_path, close_is="total")
    signals = wide(scores).unpivot(index="date", variable_name="ticker", value_name="mine")
    run = alphasieve.run(folder.study, signals=signals, draws=0, jobs=1)
    assert run.strategies.set_index("signal")["t"][["mine", "momentum"]].abs().gt(5).tolist() == [
        True,
        False,
    ]
    assert any(warning.startswith("SurvivorshipWarning") for warning in run.summary["warnings"])
