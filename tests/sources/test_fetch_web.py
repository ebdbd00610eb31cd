import hashlib
import json
import tomllib
import zipfile
from datetime import date

import numpy as np
import pytest

import alphasieve
from alphasieve.errors import ResourceError, SettingsError
from alphasieve.sources.fetching.settings import REGIONS, THREE_FACTORS
from tests.sources import made_up
from tests.sources.made_up import archive, daily, document, factor_text, filer, prepared, yahoo
from tests.sources.servers import Site

FIVE, MOMENTUM = (f"{name}_CSV.zip" for name in REGIONS["us"])
THREE = "F-F_Research_Data_Factors_CSV.zip"
FACTS = "/Archives/edgar/daily-index/xbrl/companyfacts.zip"
CONTACT = "Test Suite suite@example.invalid"


@pytest.fixture
def zipped(tmp_path_factory):
    return lambda members: archive(tmp_path_factory.mktemp("zip") / "z", members).read_bytes()


@pytest.fixture
def site(zipped):
    server = Site()
    for region in ("us", "japan"):
        five, momentum = REGIONS[region]
        three = factor_text(names="Mkt-RF,SMB,HML,RF", seed=1)
        server.files[f"/{THREE_FACTORS[region]}_CSV.zip"] = zipped({"c.csv": three})
        server.files[f"/{five}_CSV.zip"] = zipped({"a.csv": factor_text()})
        server.files[f"/{momentum}_CSV.zip"] = zipped({"b.CSV": factor_text(names="WML")})
    facts = {cik: document(*filer(cik)[0], cik=cik) for cik in (1, 2)}
    filed = {cik: json.dumps({"cik": cik, "sic": "3571", "tickers": []}).encode() for cik in (1, 2)}
    server.files |= {
        "/files/company_tickers.json": made_up.ticker_map(AAA=1, **{"BRK-B": 2}, FUND=3),
        FACTS: zipped(facts),
        "/Archives/edgar/daily-index/bulkdata/submissions.zip": zipped(filed),
        **{f"/api/xbrl/companyfacts/CIK{cik:010d}.json": content for cik, content in facts.items()},
        **{f"/submissions/CIK{cik:010d}.json": content for cik, content in filed.items()},
    }
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def fetch(site, tmp_path, monkeypatch):
    monkeypatch.setattr("alphasieve.sources.fetching.sec._INTERVAL", 0)

    def from_site(source, **options):
        options = (
            {"address": site.address, "pause": 0}
            | ({"contact": CONTACT} if source == "sec" else {})
            | options
        )
        return alphasieve.fetch(source, tmp_path / "data", **options)

    return from_site


def changed(folder):
    return [file["name"] for file in folder.summary["files"] if file["changed"]]


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_french_is_recorded_and_fetched_again_only_if_changed(site, fetch, zipped):
    folder = fetch("french")
    entry = json.loads((folder.path / "fetched.json").read_text())["files"][FIVE]
    assert entry["source"] == f"{site.address}/{FIVE}"
    assert entry["sha256"] == hashlib.sha256(site.files[f"/{FIVE}"]).hexdigest()
    assert entry["fetched"].endswith("+00:00")
    assert tomllib.loads(folder.study.read_text()) == {"factors": [FIVE, MOMENTUM, THREE], "model": "ff6"}

    before = visible(folder.path)
    assert (changed(fetch("french")), site.statuses[-2:], visible(folder.path)) == ([], [304, 304], before)
    site.files[f"/{FIVE}"] = zipped({"a.csv": factor_text(2022)})
    (folder.path / MOMENTUM).write_bytes(b"spoilt")
    assert changed(fetch("french")) == [FIVE, MOMENTUM]
    site.validators = False
    assert changed(fetch("french", region="Japan")) == [
        f"Japan_{name}_CSV.zip" for name in ("5_Factors", "Mom_Factor", "3_Factors")
    ]
    assert changed(fetch("french", region="japan")) == []
    assert FIVE not in folder.study.read_text()


def test_a_mirror_without_the_three_factors_still_serves(site, fetch):
    del site.files[f"/{THREE}"]
    assert "use the five-factor SMB" in fetch("french").summary["warnings"][0]


def test_a_small_download_cannot_fill_the_disk(site, fetch, zipped, monkeypatch):
    monkeypatch.setattr("alphasieve.data_schema.tables.unpacking.ALWAYS_ALLOWED", 10_000)
    site.files[FACTS] = zipped({1: b" " * 2_000_000})
    with pytest.raises(ResourceError, match="unpacks to more than the limit"):
        fetch("sec", retries=0)
    site.files["/files/company_tickers.json"] = b" " * 2_000_000 + b"{}"
    with pytest.raises(ResourceError, match=r"company_tickers\.json unpacks to more than the limit"):
        fetch("sec")


def test_q_takes_the_latest_year_and_never_steps_back(site, fetch):
    rows = [
        f"{2000 + m // 12},{m % 12 + 1},0.1,{m % 7 - 3},{m % 5 - 2},{m % 3 - 1},{m % 4 - 2},{m % 6 - 2}"
        for m in range(60)
    ]
    text = "\n".join(["year,month,R_F,R_MKT,R_ME,R_IA,R_ROE,R_EG", *rows]).encode()
    names = [f"/q5_factors_monthly_{date.today().year - back}.csv" for back in (1, 2, 3)]
    site.files |= {names[1]: text, names[2]: text}
    site.faults[names[0]] = [b"<!DOCTYPE html>Not found"]
    folder = fetch("q")
    assert folder.summary["files"][0]["source"].endswith(names[1])
    assert tomllib.loads(folder.study.read_text())["model"] == "q5"
    del site.files[names[1]]
    with pytest.raises(ResourceError, match="has no q5_factors_monthly_YEAR"):
        fetch("q")


@pytest.mark.parametrize(
    "fault", ["cut", "silence", (429, {}), (503, {}), b"PK\x03\x04 and no more"], ids=str
)
def test_a_passing_fault_is_tried_again(site, fetch, fault):
    site.faults[f"/{FIVE}"] = [fault]
    assert fetch("french", timeout=0.5).files[FIVE].read_bytes() == site.files[f"/{FIVE}"]


def test_pauses_double_and_heed_the_server(site, fetch, monkeypatch):
    pauses = []
    monkeypatch.setattr("time.sleep", lambda seconds: seconds and pauses.append(seconds))
    site.faults[f"/{FIVE}"] = [(503, {}), (503, {}), (429, {"Retry-After": 30}), (502, {})]
    fetch("french", pause=1)
    assert pauses == [1, 2, 30, 8]


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ([(403, {})], "403 Forbidden.*Check --contact"),
        ([(503, {})] * 3, r"503 Service Unavailable \(tried 3 times\)"),
        ([(429, {})], r"429 Too Many Requests.*again in 10 minutes \(after \d\d:\d\d\)"),
        ([(429, {"Retry-After": 5})], "again in 10 minutes"),
        ([(429, {"Retry-After": 3600})], "again in 60 minutes"),
        ([(404, {})], "404 Not Found"),
        ([b"\n<html>Log in to our wifi</html>"], "a web page in place of the data"),
        ([b"junk"] * 3, "not a whole zip archive"),
    ],
)
def test_a_lasting_fault_ends_in_one_message_and_loses_nothing(site, fetch, faults, message):
    folder = fetch("sec").path
    before, site.faults[FACTS], site.requests = visible(folder), list(faults), []
    with pytest.raises(ResourceError, match=message):
        fetch("sec", retries=2)
    assert visible(folder) == before
    assert sum(name == FACTS for _, name, _ in site.requests) == len(faults)


def test_a_large_download_resumes_unless_the_file_has_changed(site, fetch, zipped):
    noise = np.random.default_rng(0).bytes
    site.files[FACTS], site.faults[FACTS] = zipped({1: noise(400_000)}), ["cut"] * 4
    with pytest.raises(ResourceError, match="cut"):
        fetch("sec", retries=0)
    assert fetch("sec", retries=1).files["companyfacts.zip"].read_bytes() == site.files[FACTS]
    assert site.statuses.count(206) == 4

    site.files[FACTS], site.faults[FACTS] = zipped({1: noise(400_000)}), ["cut"]
    with pytest.raises(ResourceError):
        fetch("sec", retries=0)
    site.files[FACTS] = zipped({1: noise(400_000)})
    folder = fetch("sec", retries=0)
    assert folder.files["companyfacts.zip"].read_bytes() == site.files[FACTS]
    assert not (folder.path / ".fetching").exists()


def test_a_list_of_tickers_keeps_to_the_secs_rules(site, tmp_path):
    folder = alphasieve.fetch(
        "sec", tmp_path, address=site.address, contact=CONTACT, tickers="aaa,BRK.B,FUND,NOPE"
    )
    with zipfile.ZipFile(folder.files["companyfacts.zip"]) as packed:
        assert packed.namelist() == ["CIK0000000001.json", "CIK0000000002.json"]
    assert ["NOPE" in folder.summary["warnings"][0], "FUND" in folder.summary["warnings"][1]] == [True, True]
    assert {(h["User-Agent"], h["Accept-Encoding"]) for _, _, h in site.requests} == {
        (CONTACT, "gzip, deflate")
    }
    assert site.requests[-1][0] - site.requests[1][0] > 0.1 * (len(site.requests) - 3)
    assert not any(CONTACT.encode() in content for content in visible(tmp_path).values())


def test_a_list_resumes_and_may_be_a_file_or_the_prices(site, fetch, tmp_path):
    site.faults["/api/xbrl/companyfacts/CIK0000000002.json"] = [(403, {})]
    with pytest.raises(ResourceError, match="403"):
        fetch("sec", tickers=["AAA", "BRK-B"])
    fetch("sec", tickers=["AAA", "BRK-B"])
    assert sum(name == "/api/xbrl/companyfacts/CIK0000000001.json" for _, name, _ in site.requests) == 1
    (tmp_path / "list.txt").write_text("AAA\nBRK.B\n")
    (tmp_path / "index.csv").write_text("Symbol,Name,Weight\nAAA,A Inc,0.5\nBRK.B,B Inc,0.5\n")
    archive(tmp_path / "prices.zip", {"AAA.csv": "", "brk-b.us.txt": ""})
    for name in ("list.txt", "index.csv", "prices.zip"):
        again = fetch("sec", tickers=tmp_path / name)
        assert (changed(again), again.summary["warnings"]) == ([], [])


def test_prepare_takes_the_folder_and_fetch_leaves_its_study_alone(fetch, tmp_path):
    fetch("sec")
    data = fetch("french").path
    yahoo(daily()).write_csv(prices := tmp_path / "AAA.csv")
    frame, _ = prepared(prices, tmp_path, sec=data, factors=data, actions=made_up.actions(daily(), "AAA"))
    assert (frame["me"].null_count(), frame["siccd"][0]) == (0, 3571)
    study = alphasieve.prepare(prices, out=data, factors=data).study.read_text()
    assert fetch("french").study.read_text() == study
    with pytest.raises(SettingsError, match="facts of all companies"):
        fetch("sec", tickers="AAA")


def test_mistakes_are_caught_before_any_request(site, fetch, tmp_path):
    for source, options, message in [
        ("sec", {"contact": "me"}, "--contact"),
        ("yahoo", {}, "Prices are not fetched"),
        ("french", {"region": "mars"}, "choose from us, developed"),
        ("french", {"datasets": "../x"}, "name each as"),
        ("french", {"tickers": "A"}, "has no option tickers"),
        ("french", {"address": site.address.replace("//", "//me:hunter2@")}, "no user name or password"),
    ]:
        with pytest.raises(SettingsError, match=message) as caught:
            fetch(source, **options)
        assert "hunter2" not in str(caught.value)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / FIVE).write_text("mine")
    with pytest.raises(SettingsError, match="did not write it"):
        fetch("french")
    assert not site.requests


def test_the_command_and_the_environment(site, cli, tmp_path, monkeypatch, no_real_service):
    code, _, err = cli("fetch", "french", "--out", tmp_path, "--retries", 0)
    assert (code, f"http://{no_real_service}/" in err) == (2, True)
    monkeypatch.setenv("ALPHASIEVE_FRENCH_ADDRESS", site.address)
    code, out, err = cli("fetch", "french", "--out", tmp_path, "--datasets", "Japan_5_Factors")
    assert (code, out.count(", new"), f"{FIVE}: done" in err) == (0, 4, True)
    assert cli("fetch", "french", "--out", tmp_path)[1].count("unchanged since") == 3
