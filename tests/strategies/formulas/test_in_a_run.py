"""Formulas from files to returns, beside plain loops."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import alphasieve
from alphasieve.run_folder import stored_run
from alphasieve.strategies.formulas import FormulaSet, Vocabulary, available_classics
from alphasieve.synthetic.accounts import item_names
from tests.strategies.formulas.plain_study import MIN_LEG, QUANTILES, PlainStudy, untidy_files

pytestmark = pytest.mark.usefixtures("no_report")

OWN = {
    "gross_profit": "(sale - cogs) / at",
    "accruals": "(change(act) - change(che) - change(lct)) / lag(at)",
    "book": "coalesce(seq, at - lt) - coalesce(pstk, 0)",
    "momentum": "past_return(12, 2)",
    "value_in_industry": "rank(book / me, industry)",
    "old_value": "lag(book / me)",
    "capex": "growth(capx, years=2)",
    "fresh": "demean(change(news, months=2), exchange) + lag(noise001)",
}
CLASSICS = available_classics(Vocabulary(item_names(36), ["me", "ret", "vol", "shrout"])).formulas
SMALL = {"quantiles": QUANTILES, "min_leg": MIN_LEG, "min_months": 24, "draws": 0, "jobs": 1}
TIMINGS = [
    {},
    {"formation_month": 3, "signal_lag": 1},
    {"rebalance": "quarterly", "accounts_lag": 4},
    {"rebalance": "monthly", "start": "1975-05"},
    {"rebalance": "monthly", "accounts_known": "filed", "start": "1975-05"},
    {"accounts_known": "filed", "accounts": "quarterly"},
    {"rebalance": "quarterly", "formation_month": 1, "accounts": "quarterly", "accounts_lag": 3},
]


def files_for(timing):
    return untidy_files(timing.get("accounts") == "quarterly", timing.get("accounts_known") == "filed")


def month_numbers(returns):
    return returns.index.asi8.tolist()


@pytest.mark.parametrize("timing", TIMINGS, ids=lambda timing: "-".join(map(str, timing.values())))
def test_formulas_and_classics_under_each_calendar_and_timing_rule(timing):
    files, formulas = files_for(timing), FormulaSet({**OWN, **CLASSICS})
    run = alphasieve.run(**files, **timing, **SMALL, formulas=OWN, classics=True, families=[])
    assert sorted(run.strategies["signal"]) == sorted([*formulas.names, "News", "noise001"])
    ours = run.returns(list(formulas.names))
    plain = PlainStudy(files, **timing).returns(formulas.evaluate, month_numbers(ours))
    assert np.isfinite(plain).mean() > 0.6
    for name, expected in zip(formulas.names, plain, strict=True):
        assert_allclose(ours[name], expected, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "timing", [TIMINGS[0], {**TIMINGS[4], "denominators": "positive"}], ids=["june", "filed"]
)
def test_a_grid_name_read_as_a_formula_has_the_grids_values(timing):
    families = ["level", "growth", "ratio", "difference", "change"]
    grid = {
        "variables": ["book", "me", "ni", "pstk"],
        "families": families,
        "formulas": {"book": OWN["book"]},
    }
    sorter = stored_run(alphasieve.run(**files_for(timing), **timing, **SMALL, **grid)).sorter
    signals = np.flatnonzero(sorter.grid.families(np.arange(len(sorter.grid))).is_in(families))
    texts = {f"f{number}": name for number, name in enumerate(sorter.grid.names(signals))}
    assert {"growth(book)", "change(ni)/lag(me)", "(book-me)/pstk"} <= set(texts.values())
    as_formulas = stored_run(
        alphasieve.run(
            **files_for(timing), **timing, **SMALL, formulas={**texts, "book": OWN["book"]}, families=[]
        )
    ).sorter
    names = as_formulas.grid.names(np.arange(len(as_formulas.grid))).to_list()
    rows = np.array([names.index(name) for name in texts])
    for position in range(0, len(sorter.panel.formations), 3):
        assert_array_equal(as_formulas.values(position, rows), sorter.values(position, signals))


def test_flags_a_study_file_and_python_agree_and_explain_takes_any_formula(cli, tmp_path):
    timing = TIMINGS[4]
    files, settings = files_for(timing), timing | SMALL
    del settings["jobs"]
    for role, frame in files.items():
        frame.write_csv(tmp_path / f"{role}.csv")
    lines = [f'{role} = "{role}.csv"' for role in files] + ["families = []"]
    lines += [f"{name} = {json.dumps(value)}" for name, value in settings.items()]
    (tmp_path / "bare.toml").write_text("\n".join(lines))
    lines += ["[formulas]", *(f'{name} = "{text}"' for name, text in OWN.items())]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    flags = [part for name, text in OWN.items() for part in ("--formula", f"{name}={text}")]
    assert cli("run", tmp_path / "study.toml", "--out", tmp_path / "file")[0] == 0
    assert cli("run", tmp_path / "bare.toml", *flags, "--out", tmp_path / "flags")[0] == 0
    expected = alphasieve.run(**files, **settings, formulas=OWN, families=[]).returns(list(OWN))
    for folder in ("file", "flags"):
        pd.testing.assert_frame_equal(alphasieve.open_run(tmp_path / folder).returns(list(OWN)), expected)

    text = "rank(change(book) / lag(at), exchange) - past_return(6) + lag(News, months=1)"
    explained = alphasieve.explain(tmp_path / "file", text).returns
    formulas, name = FormulaSet(OWN).with_formula(text)
    plain = PlainStudy(files, **timing).returns(
        lambda data: formulas.evaluate(data, [name]), month_numbers(explained)
    )
    assert explained.count() > 24
    assert_allclose(explained, plain[0], atol=1e-6)
