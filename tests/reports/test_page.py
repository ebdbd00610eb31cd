"""The report in a real browser, and users' text wherever it is shown."""

import base64
import csv
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import alphasieve
from alphasieve.reports.canvas import label

AWKWARD = [
    "<script>alert(1)</script>",
    "=1+1",
    'a"b',
    "50%_x",
    "$x$",
    "売上",
    "_hidden",
    "[red]\\x",
    "a\x1b[2Jb",
    "it's",
]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a report. At the end, there must have been no error, dialog or request."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    for event in ("pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on(
        "request",
        lambda request: (
            request.url.startswith("data:") or request.is_navigation_request() or trouble.append(request.url)
        ),
    )

    def open_report(run):
        page.goto((run.path / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert not trouble


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    rng = np.random.default_rng(0)
    means = np.r_[np.linspace(0.05, 0.03, len(AWKWARD)), np.full(30, 0.02), np.zeros(300)]
    names = AWKWARD + [f"plain {i}" for i in range(330)]
    returns = pd.DataFrame(
        rng.normal(means, 0.03, (120, 340)), pd.date_range("2000", periods=120, freq="ME"), names
    )
    old = alphasieve.screen(returns.iloc[:100, 1:], kind="returns", draws=0)
    out = tmp_path_factory.mktemp("it's [a] $run") / "run"
    return alphasieve.screen(
        returns, kind="returns", previous=old, out=out, draws=199, holdout_from="2008-01", title="<b>mine</b>"
    )


def column(page, heading):
    position = page.locator("#listed th").all_inner_texts().index(heading) + 1
    return page.locator(f"#listed tbody tr:visible td:nth-child({position})").all_inner_texts()


def test_the_table_sorts_filters_and_pages(visit, awkward):
    page, listed = visit(awkward), awkward.discoveries
    assert column(page, "Signal")[:3] == listed["signal"][:3].tolist()
    assert len(column(page, "Signal")) == 20 < len(listed)
    page.click("#listed .more")
    for ascending in (True, False):
        page.click("#listed th[data-key=t]")
        assert [float(t) for t in column(page, "t")] == listed["t"].sort_values(ascending=ascending).round(
            2
        ).tolist()
    page.fill("#listed input", "PLAIN 2")
    assert set(column(page, "Signal")) == {
        name for name in listed["signal"] if "plain" in name and "2" in name
    }
    page.fill("#listed input", "")
    for name in ("discovery", "confirmed"):
        page.select_option("#listed select", name)
        assert len(column(page, "Signal")) == listed[name].sum()


def test_the_first_screen_answers_and_a_phone_needs_no_sideways_scroll(visit, finished):
    page, summary = visit(finished), finished.summary
    assert re.fullmatch(
        f"{summary['anomalies']} distinct anomal.* explain.* {summary['confirmed']} confirmed strategies",
        page.inner_text("h1"),
    )
    assert page.locator(".card b").all_inner_texts() == [
        str(summary[key]) for key in ("anomalies", "confirmed", "discoveries")
    ]
    assert page.locator(".card .promise").count() == 3
    cards = page.locator(".cards").bounding_box()
    assert cards["y"] + cards["height"] < 720
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_each_anomaly_has_a_sheet(visit, finished):
    page, listed = visit(finished), finished.discoveries.set_index("signal")
    for anomaly in finished.anomalies.itertuples():
        sheet = page.locator(f"#anomaly-{anomaly.entry}")
        text, bought = sheet.inner_text(), "highest" if anomaly.alpha > 0 else "lowest"
        assert text.startswith(f"{anomaly.entry}. {anomaly.signal}")
        assert f"{anomaly.in_words}. Buy the stocks with the {bought} values" in text
        assert f"{1e4 * listed.loc[anomaly.signal, 'break_even_cost']:,.0f} bp" in text
        assert all(part in text for part in ("Smaller half", "Factor loadings", "classic", "A month late"))
        assert sheet.locator("svg").count() == 5
        assert "nan" not in re.findall(r"\w+", sheet.inner_html().lower())


def test_a_doubt_about_the_data_comes_before_the_result(visit, small_market, tmp_path, cli):
    factors = small_market.factors.to_pandas().set_index("date")
    noise = np.random.default_rng(0).normal(0, 0.005, (len(factors), 8))
    funds = pd.DataFrame(noise, factors.index).add(factors["mkt"] + factors["rf"], axis=0).add_prefix("fund ")
    funds.to_csv(tmp_path / "funds.csv")
    factors.to_csv(tmp_path / "factors.csv")
    out = cli(
        "screen", tmp_path / "funds.csv", "--factors", tmp_path / "factors.csv", "--out", tmp_path / "run"
    )[1]
    assert out.startswith("TotalReturnsWarning")
    page = visit(alphasieve.open_run(tmp_path / "run"))
    assert "returns" in page.inner_text(".worries.first")
    assert page.locator(".worries.first").bounding_box()["y"] < page.locator("h1").bounding_box()["y"]


def test_with_no_discoveries_it_shows_the_nearest_misses_and_what_was_needed(visit, study, tmp_path):
    page = visit(
        alphasieve.run(**study, exclude_variables="txp,xpp,invt", gamma=0.01, alpha=0.01, out=tmp_path)
    )
    assert page.inner_text("h1").startswith("No anomaly among")
    assert re.search(r"A first one needed about .*\|t\| of \d\.\d\d", page.inner_text(".cards"))
    assert page.locator("#nearest tbody tr").count() == 25


def test_labels_stay_text_in_the_page_and_its_figures(visit, awkward):
    page = visit(awkward)
    assert {name.replace("\x1b", r"\x1b") for name in AWKWARD} <= set(column(page, "Signal"))
    assert "<b>mine</b>" in page.inner_text("header")
    assert "added: <script>alert(1)</script>" in page.inner_text("#changes + ul")
    drawn = set()
    for source in page.evaluate("[...document.images].map(image => image.src)"):
        drawn |= set(ElementTree.fromstring(base64.b64decode(source.partition(",")[2])).itertext())
    assert {label(name)[0] for name in AWKWARD} <= drawn
    assert label("売上")[0] in ("売上", "[U+58F2][U+4E0A]")
    assert {*AWKWARD[:5], "_hidden"} <= drawn


def test_labels_stay_text_in_spreadsheets_latex_sql_notebooks_and_the_terminal(awkward, cli):
    for path in ("discoveries.csv", "tables/listed.csv"):
        with (awkward.path / path).open(encoding="utf-8-sig", newline="") as file:
            assert {"'=1+1", *AWKWARD} - {row["signal"] for row in csv.DictReader(file)} == {"=1+1"}
    latex = (awkward.path / "tables/listed.tex").read_text(encoding="utf-8")
    for escaped in (
        r"\textless{}script\textgreater{}",
        r"a\textquotedbl{}b",
        r"50\%\_x",
        r"\$x\$",
        "売上",
        r"{[}red{]}\textbackslash{}x",
    ):
        assert escaped in latex
    assert set(AWKWARD) <= set(awkward.query("select signal from discoveries")["signal"])
    assert "<script>" not in awkward._repr_html_() + alphasieve.explain(awkward, AWKWARD[0])._repr_html_()
    printed = cli("query", awkward.path, "select signal from discoveries")[1]
    assert "\x1b" not in printed
    assert all(name in printed for name in AWKWARD if "\x1b" not in name)
    assert "\n'=1+1\n" in cli("query", awkward.path, "select signal from discoveries", "--format", "csv")[1]


def test_variables_stay_text_from_the_file_to_the_page(visit, study, tmp_path, cli):
    names = dict(
        zip(
            ("txp", "txt", "xpp", "xacc", "invt", "at"),
            ("<script>", "=1+1", 'a"b', "50%_x", "$x$", "売上"),
            strict=True,
        )
    )
    run = alphasieve.run(**study | {"fundamentals": study["fundamentals"].rename(names)}, out=tmp_path)
    assert {"`<script>`/`=1+1`", "growth(`$x$`)"} & set(column(visit(run), "Signal"))
    assert "growth(`$x$`)" in pl.read_csv(run.path / "discoveries.csv")["signal"]
    assert "`50%_x`/売上" in cli("explain", run.path, "50%_X / 売上")[1]


def test_a_semicolon_cannot_split_off_a_formula_and_a_redirected_csv_is_utf8():
    labels = ["a;=1+1", "売上", *map(str, range(200))]
    z = np.r_[9, 8, np.random.default_rng(0).standard_normal(200)]
    run = alphasieve.screen(pd.DataFrame({"signal": labels, "z": z}), draws=0)
    assert '\n"a;=1+1",' in (run.path / "discoveries.csv").read_text(encoding="utf-8-sig")
    command = [
        sys.executable,
        "-m",
        "alphasieve",
        "query",
        run.path,
        "select signal from discoveries",
        "--format",
        "csv",
    ]
    printed = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True
    )
    assert printed.stdout.decode().split()[1:3] == ['"a;=1+1"', '"売上"']
