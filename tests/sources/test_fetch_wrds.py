"""`fetch wrds` from a PostgreSQL of our own, with WRDS's schemas and the synthetic market in them."""

import io
import tomllib
import traceback
from contextlib import contextmanager
from datetime import date
from types import SimpleNamespace

import polars as pl
import psycopg
import pytest
from polars.testing import assert_frame_equal

import alphasieve
from alphasieve.errors import ResourceError, SettingsError
from alphasieve.sources.fetching.wrds import password_file
from tests.pipeline.compare import assert_same_results, snapshot
from tests.sources.servers import PASSWORD, Relay, postgres

SMALL = {"firms": 120, "years": 6, "variables": 8, "seed": 3}
SETTINGS = {"draws": 0, "null": "theoretical", "jobs": 1, "min_months": 24, "nasdaq_volume": "reported"}
FLAGS = """sharetype securitytype securitysubtype usincflg issuertype primaryexch conditionaltype
    tradingstatusflg siccd"""


@pytest.fixture(scope="module")
def market():
    return alphasieve.simulate_market(**SMALL)


@pytest.fixture(scope="module")
def quarterly_market():
    return alphasieve.simulate_market(**SMALL, quarterly=True, filing_dates=True)


def spells(months, day, codes, start, end):
    """A row for each run of months with the same codes, as CRSP's histories have."""
    runs = months.with_columns(run=pl.struct("permno", *codes).rle_id()).group_by("run", "permno", *codes)
    return runs.agg(pl.col(day).min().dt.month_start().alias(start), pl.col(day).max().alias(end)).drop("run")


def wrds_tables(market, quarterly_market):
    def lower(tables):
        return {role: frame.rename(str.lower) for role, frame in tables.items()}

    legacy, ciz = lower(market.tables("legacy")), lower(market.tables("ciz"))
    msf = legacy["returns"].filter(distcd=1232)
    msf = msf.with_columns(
        pl.col("date").cast(str).str.to_date("%Y%m%d"), pl.col("ret").cast(float, strict=False)
    )
    history = spells(ciz["returns"], "mthcaldt", FLAGS.split(), "secinfostartdt", "secinfoenddt")
    # A security's history ends on the day of its delisting, before its last month does.
    ended = pl.col("secinfoenddt").max().over("permno").dt.offset_by("-10d")
    # Where CRSP could not measure a delisting return, mthret lacks it and the row is flagged M.
    is_unknown = (pl.col("mthdelflg") == "P") & pl.col("delret").is_null()
    monthly = ciz["returns"].with_columns(
        mthret=pl.when(is_unknown).then(msf["ret"]).otherwise("mthret"),
        mthdelflg=pl.when(is_unknown).then(pl.lit("M")).otherwise("mthdelflg"),
    )
    assert (monthly["mthdelflg"] == "M").any()
    codes = {
        "delactiontype": "GDR",
        "delreasontype": "INSC",
        "delpaymenttype": "PRCF",
        "delstatustype": "VCL",
    }
    return {
        "crsp.stkdelists": monthly.filter(pl.col("mthdelflg") != "N").select(
            "permno", "delret", delistingdt="mthcaldt", **{name: pl.lit(c) for name, c in codes.items()}
        ),
        "ff.factors_monthly": legacy["factors"].select("date", "mktrf", "smb", "hml", "rf", "umd"),
        "crsp.msf": msf.select("permno", "date", "ret", "prc", "shrout", "vol", "permco"),
        "crsp.msenames": spells(
            msf.drop_nulls("shrcd"), "date", ["shrcd", "exchcd", "siccd"], "namedt", "nameendt"
        ),
        "crsp.msedelist": legacy["delistings"].with_columns(pl.col("dlret").cast(float, strict=False)),
        "crsp.msf_v2": monthly.drop(*FLAGS.split(), "delret"),
        "crsp.stksecurityinfohist": history.with_columns(
            securityenddt=ended, secinfoenddt=pl.min_horizontal("secinfoenddt", ended)
        ),
        "crsp.ccmxpf_lnkhist": legacy["links"].with_columns(
            pl.col("linkenddt").str.to_date("%F", strict=False), pl.col("lpermno").cast(float)
        ),
        "comp.funda": legacy["fundamentals"],
        "comp.fundq": quarterly_market.tables("legacy")["fundamentals"],
        "ff.fivefactors_monthly": legacy["factors"],
    }


def connect(port, database="wrds"):
    return psycopg.connect(
        host="127.0.0.1", port=port, user="admin", password=PASSWORD, dbname=database, autocommit=True
    )


@pytest.fixture(scope="module")
def port(market, quarterly_market):
    with postgres() as port:
        with connect(port, "postgres") as database:
            database.execute("CREATE DATABASE wrds")
        with connect(port) as database:
            database.execute("CREATE SCHEMA crsp; CREATE SCHEMA comp; CREATE SCHEMA ff")
            for name, frame in wrds_tables(market, quarterly_market).items():
                kinds = {pl.Date: "date", pl.String: "varchar", pl.Float64: "numeric"}
                columns = ", ".join(f'"{c}" {kinds.get(kind, "integer")}' for c, kind in frame.schema.items())
                database.execute(f"CREATE TABLE {name} ({columns})")
                frame.sample(fraction=1, shuffle=True, seed=0).write_csv(
                    text := io.BytesIO(), include_header=False
                )
                with database.cursor().copy(f"COPY {name} FROM STDIN (FORMAT csv)") as copy:
                    copy.write(text.getvalue())
            database.execute("ANALYZE")
            database.execute(psycopg.sql.SQL("CREATE USER guest PASSWORD {}").format(PASSWORD))
        yield port


@pytest.fixture
def relay(port):
    relay = Relay(port)
    yield relay
    relay.close()


@pytest.fixture
def fetch(relay, tmp_path, monkeypatch):
    monkeypatch.setenv("WRDS_PASSWORD", PASSWORD)
    usual = {"address": f"127.0.0.1:{relay.port}/wrds", "user": "admin", "pause": 0}
    return lambda out="data", **options: alphasieve.fetch("wrds", tmp_path / out, **usual | options)


def choices_of(study):
    """What a fetched study sets beyond its files and their kind."""
    written = tomllib.loads(study.read_text())
    return {key: written[key] for key in ("cost", "walk_from")}


def data(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.parquet")}


@pytest.mark.parametrize("crsp", ["ciz", "legacy"])
def test_one_login_gives_the_same_run_as_the_exports(crsp, fetch, relay, market, no_report):
    folder = fetch(crsp=crsp)
    assert relay.connections == 1
    fetched, exported = (
        alphasieve.run(folder.study, **SETTINGS),
        alphasieve.run(**market.tables(crsp), **choices_of(folder.study), **SETTINGS),
    )
    assert fetched.summary["tested"] > 100
    assert_same_results(fetched, exported)
    assert "permco" in pl.read_parquet_schema(folder.files[f"crsp_{crsp}.parquet"])
    assert not any(PASSWORD.encode() in content for content in snapshot(folder.path).values())


def test_fundq_gives_the_same_run_as_its_export(fetch, market, quarterly_market, no_report):
    tables = market.tables("ciz") | {"fundamentals": quarterly_market.tables("ciz")["fundamentals"]}
    study = fetch().path / "study_quarterly.toml"
    exported = alphasieve.run(**tables, **quarterly_market.settings, **choices_of(study), **SETTINGS)
    assert_same_results(alphasieve.run(study, **SETTINGS), exported)


def test_only_changed_years_are_sent_again(fetch, relay, port):
    folder = fetch()
    whole, before = relay.sent, snapshot(folder.path)
    fetch()
    assert (snapshot(folder.path), relay.sent < 1.02 * whole) == (before, True)
    change = "UPDATE comp.funda SET at = at + {} WHERE datadate BETWEEN '1974-01-01' AND '1974-12-31'"
    with connect(port) as database:
        database.execute(change.format(1))
        try:
            again, sent, anew = fetch(), relay.sent, fetch("anew")
        finally:
            database.execute(change.format(-1))
    assert [file["name"] for file in again.summary["files"] if file["changed"]] == ["funda.parquet"]
    assert (sent < 1.1 * whole, data(again.path)) == (True, data(anew.path))


def test_a_cut_connection_loses_nothing_and_resumes(fetch, relay):
    expected, whole = fetch("whole"), relay.sent
    folder = fetch(last_year=1971).path
    before, relay.cuts = data(folder), [whole // 2]
    with pytest.raises(ResourceError, match=r"was cut .* goes on from where it stopped"):
        fetch()
    assert data(folder) == before
    relay.cuts, relay.sent = [whole // 10], 0
    fetch(retries=1)
    assert (data(folder), relay.sent < 0.7 * whole) == (data(expected.path), True)


def test_a_wrong_password_is_one_login_and_one_message_without_it(fetch, relay, cli, tmp_path, monkeypatch):
    folder = fetch(last_year=1971).path
    before = snapshot(folder)
    monkeypatch.setenv("WRDS_PASSWORD", wrong := "hunter2")
    with pytest.raises(ResourceError, match="did not accept the login of admin") as caught:
        fetch(retries=3)
    assert (relay.connections, password_file() in str(caught.value)) == (2, True)
    code, out, err = cli(
        "fetch", "wrds", "--out", folder, "--address", f"127.0.0.1:{relay.port}", "--user", "admin"
    )
    assert (code, err.count("Error:")) == (2, 1)
    assert wrong not in out + err + "".join(traceback.format_exception(caught.value))
    assert snapshot(folder) == before

    # The remedy that the message gives
    line = str(caught.value).partition("the line ")[2].split()[0].replace("PASSWORD", PASSWORD)
    (passwords := tmp_path / "pgpass").write_text(line + "\n")
    passwords.chmod(0o600)
    monkeypatch.setenv("PGPASSFILE", str(passwords))
    monkeypatch.delenv("WRDS_PASSWORD")
    fetch(last_year=1971)


def test_items_years_and_subscriptions(fetch):
    folder = fetch(items="AT", first_year=1973, last_year=1973)
    annual, quarters = (pl.read_parquet(folder.files[name]) for name in ("funda.parquet", "fundq.parquet"))
    assert [c for c in (*annual.columns, *quarters.columns) if c.startswith(("at", "txt"))] == ["at", "atq"]
    assert_frame_equal(
        annual, annual.filter(pl.col("datadate").is_between(date(1973, 1, 1), date(1973, 12, 31)))
    )
    with pytest.raises(SettingsError, match="no item at; drop"):
        fetch(items=["at; drop table comp.funda"])
    with pytest.raises(ResourceError, match="no rows for these years"):
        fetch(first_year=2100)
    with pytest.raises(ResourceError, match=r"permission denied.*subscription"):
        fetch(user="guest")
    with pytest.raises(SettingsError, match="A password goes in WRDS_PASSWORD"):
        fetch(password=PASSWORD)


@contextmanager
def subscriber(port, lacks=None, connections=-1):
    """A user who may read every table but one."""
    with connect(port) as database:
        create = f"CREATE USER student CONNECTION LIMIT {connections} PASSWORD {{}}"
        database.execute(psycopg.sql.SQL(create).format(PASSWORD))
        database.execute("GRANT USAGE ON SCHEMA crsp, comp, ff TO student")
        database.execute("GRANT SELECT ON ALL TABLES IN SCHEMA crsp, comp, ff TO student")
        if lacks:
            database.execute(f"REVOKE SELECT ON {lacks} FROM student")
        try:
            yield "student"
        finally:
            database.execute("DROP OWNED BY student; DROP USER student")


def test_too_many_connections_are_no_wrong_password(fetch, port, relay):
    login = {"host": "127.0.0.1", "port": port, "password": PASSWORD, "dbname": "wrds"}
    with (
        subscriber(port, connections=1) as user,
        psycopg.connect(user=user, **login),
        pytest.raises(ResourceError, match=r"too many connections.*Close your other connections") as caught,
    ):
        fetch(user=user, retries=2)
    assert ("password" in str(caught.value).lower(), relay.connections) == (False, 1)


@pytest.mark.parametrize(
    ("table", "remedy", "option"),
    [
        ("crsp.ccmxpf_lnkhist", "subscription of its own.*--no-links", {"links": False}),
        ("comp.fundq", "--no-quarterly", {"quarterly": False}),
        ("crsp.msf_v2", "the other --crsp", {"crsp": "legacy"}),
    ],
)
def test_a_refused_table_gets_the_remedy_that_works(fetch, port, table, remedy, option):
    with subscriber(port, table) as user:
        with pytest.raises(ResourceError, match=f"refused {table} .*{remedy}"):
            fetch(user=user)
        assert "funda.parquet" in fetch(user=user, last_year=1971, **option).files


def test_a_study_can_do_without_stkdelists_and_says_so(fetch, port):
    with subscriber(port, "crsp.stkdelists") as user:
        folder = fetch(user=user, last_year=1971)
    assert "delisting losses" in folder.summary["warnings"][0]
    assert "delistings" not in folder.study.read_text()


def test_legacy_crsp_ends_in_2024(fetch, port):
    with pytest.raises(SettingsError, match="ends in December 2024"):
        fetch(crsp="legacy", first_year=2025)
    with connect(port) as database:
        columns = "gvkey, datadate, indfmt, datafmt, consol, popsrc"
        database.execute(
            f"INSERT INTO comp.funda ({columns}) VALUES ('1', '2025-06-30', 'INDL', 'STD', 'C', 'D')"
        )
        try:
            folder = fetch(crsp="legacy", quarterly=False, items="at")
        finally:
            database.execute("DELETE FROM comp.funda WHERE gvkey = '1'")
    assert "ends in December 2024" in folder.summary["warnings"][0]


def test_the_password_file_is_named_as_each_system_has_it(monkeypatch):
    monkeypatch.delenv("PGPASSFILE", raising=False)
    monkeypatch.setattr("alphasieve.sources.fetching.wrds.sys", SimpleNamespace(platform="win32"))
    assert password_file() == r"%APPDATA%\postgresql\pgpass.conf"
    monkeypatch.setattr("alphasieve.sources.fetching.wrds.sys", SimpleNamespace(platform="darwin"))
    assert password_file() == "~/.pgpass (mode 600)"
