import json
import re
import tomllib
from datetime import date
from importlib.resources import files

import numpy as np
import pytest

from alphasieve.data_schema.readers.column_names import kind_of_key
from alphasieve.sources.sec.items import standard_items
from tests.sources.made_up import document, filer, report, rows_of

Y19, Y20 = ("2019-12-31", "2019-01-01"), ("2020-12-31", "2020-01-01")
TABLE = tomllib.loads(files("alphasieve.sources.sec").joinpath("items.toml").read_text())


def test_the_table_is_well_formed():
    names, term = standard_items().names, r"\w+(\|\w+)*\??"
    assert len(set(names)) == len(names) >= 60
    assert not any(map(kind_of_key, names))
    for kind in TABLE.keys() - {"largest", "never_negative"}:
        for name, definitions in TABLE[kind].items():
            for text in definitions:
                assert re.fullmatch(rf"(- )?{term}( [-+] {term})*", text)
                assert (
                    set(re.findall(r"\b[a-z]\w*", text))
                    <= set(names[: names.index(name)]) & TABLE[kind].keys()
                )


def slowly(tags):
    """The table, read plainly for one period."""
    known = dict(tags)
    for kind in ("balances", "flows", "shares", "per_share"):
        for name, definitions in TABLE[kind].items():
            found = []
            for text in definitions:
                terms = []
                for term in text.replace("- ", "+ -").removeprefix("+ ").split(" + "):
                    given = [known[tag] for tag in term.strip("-?").split("|") if tag in known]
                    if given or not term.endswith("?"):
                        terms.append((-1 if term[0] == "-" else 1) * given[0] if given else None)
                found += [sum(terms)] if terms and None not in terms else []
            if found:
                known[name] = max(found) if name in TABLE["largest"] else found[0]
    return [known.get(name, np.nan) for name in standard_items().names]


def test_items_equal_a_plain_reading_of_the_table():
    table, rng = standard_items(), np.random.default_rng(0)
    tags = {
        tag: np.where(rng.random(40) < 0.5, rng.integers(-9, 99, 40), np.nan)
        for tag in table.units
        if rng.random() < 0.8
    }
    expected = [slowly({tag: v[row] for tag, v in tags.items() if not np.isnan(v[row])}) for row in range(40)]
    np.testing.assert_array_equal(table.evaluate(tags, 40)[0], expected)


def test_an_amendment_is_a_later_and_complete_row():
    content = document(
        report("10-K", "2020-02-01", *Y19, NetIncomeLoss=5, Revenues=50),
        report("10-K/A", "2020-03-01", *Y19, NetIncomeLoss=5),
        report("10-K/A", "2020-04-01", *Y19, NetIncomeLoss=8),
        report("8-K", "2020-05-01", *Y19, NetIncomeLoss=9),
        report("10-K/A", "2020-06-01", *Y19, Revenues=0),
    )
    assert rows_of(content, "ni sale") == [
        ("2019-12-31", "2020-02-01", 5, 50),
        ("2019-12-31", "2020-04-01", 8, 50),
    ]


def test_part_of_an_old_statement_does_not_restate_its_totals():
    whole = {"CashAndCashEquivalentsAtCarryingValue": 10, "ShortTermInvestments": 5, "StockholdersEquity": 40}
    part = {
        "CashAndCashEquivalentsAtCarryingValue": 10,
        "StockholdersEquityIncludingPortionAttributableToNoncontrollingInterest": 44,
    }
    content = document(
        report("10-K", "2020-02-01", Y19[0], Assets=99, **whole), report("10-K", "2022-02-01", Y19[0], **part)
    )
    assert {row[2:] for row in rows_of(content, "che seq")} == {(15, 40)}


def test_only_whole_fiscal_years_of_annual_reports_are_years():
    content = document(
        report("10-K", "2020-02-01", "2019-12-28", "2018-12-30", NetIncomeLoss=1),
        report("10-Q", "2020-05-01", "2020-03-31", "2019-04-01", NetIncomeLoss=2),
        report("10-KT", "2020-09-01", "2020-06-30", "2019-12-29", NetIncomeLoss=3),
        report("10-KT", "2020-09-01", "2020-06-30", Assets=3),
        report("10-KT", "2020-09-01", *Y19, NetIncomeLoss=1.5),
        report("10-K", "2021-09-01", "2021-06-30", "2020-07-01", NetIncomeLoss=4),
        report("10-K", "2021-09-01", "2020-06-30", "2019-07-01", NetIncomeLoss=5),
        report("10-K", "2021-09-01", "2022-06-30", "2021-07-01", NetIncomeLoss=6),
    )
    assert [(end, ni) for end, _, ni in rows_of(content, "ni")] == [
        ("2019-12-28", 1),
        ("2019-12-28", 1.5),
        ("2021-06-30", 4),
    ]


def test_other_currencies_are_never_taken_for_dollars():
    content = document(
        report("20-F", "2020-02-01", Y19[0], unit="EUR", Assets=7),
        report("20-F", "2020-02-01", *Y19, Revenues=1),
        report("10-K", "2021-02-01", Y20[0], Assets=9),
        report("10-K", "2021-02-01", Y20[0], unit="EUR", LongTermDebt=3),
    )
    assert rows_of(content, "at sale dltt") == [("2020-12-31", "2021-02-01", 9, None, None)]


def test_one_unsound_fact_costs_no_other():
    facts = report("10-K", "2020-02-01", Y19[0], Assets=9)
    tag, unit, fact = facts[0]
    facts += [(tag, unit, fact | flaw) for flaw in ({"val": None}, {"end": "2019-13-45"}, {"filed": 7})]
    assert rows_of(document(facts), "at") == [("2019-12-31", "2020-02-01", 9)]


def test_quarters_are_differences_of_the_year_to_date():
    reports, income = filer(0)
    assert {end: ni for end, _, ni in rows_of(document(*reports), "ni", True)} == {
        str(d): v for d, v in income.items()
    }
    without_june = [r for r in reports if r[0][2]["filed"] != "2020-08-09"]
    known = {end: ni for end, _, ni in rows_of(document(*without_june), "ni", True)}
    assert ("2020-06-30" in known, known["2020-09-30"]) == (False, None)


def test_a_restated_year_less_the_old_nine_months_is_no_quarter():
    reports, income = filer(0, [2019])
    content = document(*reports, report("10-K/A", "2020-06-01", *Y19, NetIncomeLoss=1))
    assert rows_of(content, "ni", True)[-1] == ("2019-12-31", "2020-02-09", income[date(2019, 12, 31)])


@pytest.mark.parametrize("quarterly", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_rows_depend_on_no_later_filing_nor_on_the_order_of_facts(seed, quarterly):
    reports, _ = filer(seed, restating=True)
    whole = rows_of(document(*reports), "ni at", quarterly)
    assert rows_of(document(*reversed(reports)), "ni at", quarterly) == whole
    for day in sorted({facts[0][2]["filed"] for facts in reports}):
        earlier = document(*(facts for facts in reports if facts[0][2]["filed"] <= day))
        assert rows_of(earlier, "ni at", quarterly) == [row for row in whole if row[1] <= day]


def test_a_recast_year_gives_no_quarter_of_negative_sales():
    content = document(
        report("10-Q", "2019-11-01", "2019-09-30", "2019-01-01", Revenues=90, NetIncomeLoss=9),
        report("10-K", "2020-02-01", *Y19, Revenues=60, NetIncomeLoss=6),
    )
    assert rows_of(content, "sale ni", True) == [("2019-12-31", "2020-02-01", None, -3)]


def test_labels_of_the_filing_are_ignored():
    content = json.loads(document(*filer(0)[0]))
    for tag in content["facts"]["us-gaap"].values():
        for fact in tag["units"]["USD"]:
            fact |= {"fy": None, "fp": "CY", "frame": "CY1999"}
    assert rows_of(json.dumps(content).encode(), "ni at") == rows_of(document(*filer(0)[0]), "ni at")
