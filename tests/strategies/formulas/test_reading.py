import random
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from alphasieve.strategies.formulas import FormulaError, FormulaSet, Vocabulary, in_words
from alphasieve.strategies.formulas.functions import FUNCTIONS
from alphasieve.strategies.formulas.parser import MOST_CHARACTERS, MOST_NESTING, parse
from alphasieve.strategies.formulas.printing import Printer
from alphasieve.strategies.formulas.tree import FormulaText
from tests.strategies.formulas.plain import EXAMPLES, VARIABLES, Tables, random_formula

STUDY = Vocabulary(["at", "sale", "cogs", "r&d", "industry"], ["me", "ret", "Mom12m"], ["exchange"])


def refusal(texts, vocabulary=STUDY):
    """The message, and the characters that it points at."""
    with pytest.raises(FormulaError) as caught:
        FormulaSet(texts).check(vocabulary)
    message, shown, pointer = str(caught.value).split("\n")
    return message, shown[pointer.index("^") : len(pointer)]


@pytest.mark.parametrize(
    ("text", "place", "said"),
    [
        ("(sales - cogs) / at", "sales", "Did you mean sale?"),
        ("at + mom12", "mom12", "Did you mean mom12m?"),
        ("r&d / at", "r", "Write `r&d` between backticks"),
        ("lgo(me)", "lgo", "Did you mean log(x)?"),
        ("ln(me)", "ln", "Did you mean log(x)?"),
        ("Ref($close, 1) / close", "$", "without it"),
        ("Ref(me, 1)", "Ref", "lag(x, months=3)"),
        ("Mean(me, 5)", "Mean", "past_mean(x, 12) over time, or group_mean(x, industry) across stocks"),
        ("Std(me, 5)", "Std", "past_std(x, 12)"),
        ("Rank(me, 9)", "9", "past_rank(x, 12)"),
        ("Corr(me, ret, 9)", "Corr", "--signals"),
        ("(ret < 0) ? me : -me", "?", "where(condition, x, y)"),
        ("group_neutralize(me, industry)", "group_neutralize", "demean(x, industry)"),
        ("IndNeutralize(me, industry)", "IndNeutralize", "demean(x, industry)"),
        ("rank(me, IndClass.sector)", ".", "Write sector alone"),
        ("group_rank(me, industry)", "group_rank", "rank(x, industry)"),
        ("ts_std_dev(ret, 12)", "ts_std_dev", "past_std(x, 12)"),
        ("Ts_Rank(ret, 12)", "Ts_Rank", "past_rank(x, 12)"),
        ("TSMAX(ret, 12)", "TSMAX", "past_max(x, 12)"),
        ("ts_argmax(ret, 12)", "ts_argmax", "--signals"),
        ("ts_delta(me, 12)", "ts_delta", "change(x"),
        ("ts_sum(ret, 12)", "ts_sum", "12 * past_mean(x, 12)"),
        ("ts_zscore(me, 12)", "ts_zscore", "(x - past_mean(x, 12)) / past_std(x, 12)"),
        ("volatility(ret, 12)", "volatility(ret, 12)", "past_std(x, 12)"),
        ("past_mean(ret, 252)", "252", "does not count days"),
        ("-returns", "returns", "Did you mean ret?"),
        ("log(cap)", "cap", "Did you mean me?"),
        ("ret.rolling(12).min()", ".", "past_min(x, 12)"),
        ("ret.rolling(window=12).std()", ".", "past_std(x, 12)"),
        ("me.pct_change(12)", ".", "growth(x"),
        ("me.shift(1)", ".", "lag(x"),
        ("me.rank(pct=True)", ".", "rank(x)"),
        ("np.log(me)", ".", "log(x)"),
        ("df.me", ".", "Write me alone"),
        ("me.clip(0, 1)", ".", "max(low, min(high, x))"),
        ("log me", "me", "go in brackets"),
        ("volatility / 2", "volatility", "volatility(12)"),
        ("log(me", "(", "never closed"),
        ("log(me))", ")", "never opened"),
        ("at *", "", "ends too soon"),
        ("at * / me", "/", "out of place"),
        ("2 at", "at", "operator is missing"),
        ("2at", "2at", "Multiply with *"),
        ("at / 1,000", ",", "1000.5"),
        ("x = at / me", "=", "=="),
        ("0 < at < 1", "<", "a < b and b < c"),
        ("`at", "`", "never closed"),
        ("at[-1]", "[", "lag(x)"),
        ("__import__('os')", "'", "no text"),
        ("  ", "", "empty"),
        ("1 + 2", "1 + 2", "no variable"),
        ("1e999 * at", "1e999", "too large"),
        ("where(at)", "where(at)", "number of arguments"),
        ("rank(at, 10)", "10", "no groups"),
        ("rank(at, by=exchange)", "by", "rank(x, industry)"),
        ("rank(at, industry)", "industry", "SIC codes"),
        ("vol / me", "vol", "no column of volumes"),
        ("lag(at, 2)", "2", "years or months"),
        ("me + lag(at / me, months=3)", "lag(at / me, months=3)", "a year apart"),
        ("past_mean(at, 12)", "past_mean(at, 12)", "a year apart"),
        ("lag(exchange)", "lag(exchange)", "known at formation only"),
        ("lag(me, months=-1)", "-1", "future"),
        ("lag(me, months=1 - 2)", "1 - 2", "whole number"),
        ("lead(ret)", "lead", "future"),
        ("past_return(12, 0)", "0", "future"),
        ("past_return(2, 12)", "past_return(2, 12)", "past_return(12, 2)"),
        ("volatility(1)", "1", "at least 2"),
        ("volatility(121)", "121", "120 months"),
        ("lag(volatility(120))", "lag(volatility(120))", "131 months"),
        ("at + " * 30 + "\n\toops" + " + at" * 30, "oops", "at character 153"),
    ],
)
def test_errors_point_at_the_place_and_say_what_to_do(text, place, said):
    message, pointed = refusal({"f": text})
    assert message.startswith("Formula 'f', at character")
    assert said in message
    assert pointed == place


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("Min(ret, 12)", "past_min(ret, 12)"),
        ("me / MAX(me + 1, 6)", "past_max(x, 6)"),
        ("Max(me, 6) - Min(me, 0)", "past_max(me, 6)"),
        ("max(me, 250)", "past_max(me, 12)"),
        *((bound, None) for bound in ("min(12, ret)", "min(ret, 12.0)", "max(ret, 0)", "min(ret, 1)")),
        *((bound, None) for bound in ("max(min(ret, 3), -3)", "min(max(me, 2), 50)", "min(at / me, 10)")),
        *((bound, None) for bound in ("max(me, 1000)", "max(me, ret, 12)")),
    ],
)
def test_a_bound_that_reads_like_a_window_is_doubted(text, word):
    doubts = FormulaSet({"f": text}).doubts(STUDY)
    assert [word in doubt for doubt in doubts] == ([True] if word else [])


def test_what_the_data_allow():
    FormulaSet({"f": "lag(MOM12M, months=1) + rank(`industry`, exchange)"}).check(STUDY)
    FormulaSet({"f": "change(at, months=3)"}).check(Vocabulary(["at"], item_step=3))
    assert "--fundamentals" in refusal({"f": "seq / me"}, Vocabulary(monthly=["me"]))[0]
    assert "past returns" in refusal({"f": "volatility(3)"}, Vocabulary(monthly=["me"]))[0]
    assert "market caps" in refusal({"f": "log(me)"}, Vocabulary(monthly=["ret"]))[0]
    assert "accounts=quarterly" in refusal({"f": "log(at)"}, Vocabulary(["atq"]))[0]
    assert "numeric codes" in refusal({"f": "rank(at, `sector`)"})[0]
    assert "Did you mean book?" in refusal({"book": "at", "f": "bok / me"})[0]
    assert refusal({"book": "at", "f": "lag(book, months=1)"})[1] == "lag(book, months=1)"


@pytest.mark.parametrize(
    "texts", [{"": "at"}, {"a\n": "at"}, {"x" * 101: "at"}, {"f": 1}, {"f": "at", "F": "me"}, {"Sale": "at"}]
)
def test_unusable_names_and_texts(texts):
    with pytest.raises(FormulaError):
        FormulaSet(texts).check(STUDY)


def test_circles():
    message, pointed = refusal({"x": "at + y", "y": "lag(z)", "z": "x"})
    assert "x → y → z → x" in message
    assert pointed == "y"
    assert "another name" in refusal({"at": "log(at)"})[0]


def test_the_limits_are_reached_but_not_passed():
    data = Tables()
    longest = "+".join("a" * (MOST_CHARACTERS // 2))
    assert_array_equal(FormulaSet({"f": longest}).evaluate(data)[0], 1000 * data.values("a", 0))
    assert "2,000 characters" in refusal({"f": longest + "+a"})[0]
    for before, after in [("(", ")"), ("-", ""), ("a^", ""), ("abs(a or a and a < a + a * ", ")")]:
        deepest = before * MOST_NESTING + "a" + after * MOST_NESTING
        assert FormulaSet({"f": deepest}).evaluate(data).shape == (1, data.stocks)
        assert in_words(deepest.replace("a ", "at ")) != ""
        assert "nest 30 deep" in refusal({"f": before + deepest + after})[0]


def test_formulas_that_name_formulas_cannot_blow_up():
    data = Tables()
    doubling = {"f0": "b", **{f"f{n + 1}": f"f{n} + f{n}" for n in range(200)}}
    assert_array_equal(FormulaSet(doubling).evaluate(data, ["f200"])[0], 2.0**200 * data.values("b", 0))
    spreading = {"f0": "b", **{f"f{n + 1}": f"f{n} * lag(f{n}, months=1)" for n in range(110)}}
    assert "5,000 operations" in refusal(spreading)[0]
    assert "5,000 operations" in refusal({"f": "past_mean(past_mean(past_mean(me, 40), 40), 40)"})[0]


def test_printing_and_reading_back_changes_nothing():
    rng, data = random.Random(2), Tables()
    awkward = [
        "a - (b - c)",
        "a / (b * c)",
        "(a ^ 2) ^ b",
        "(-a) ^ 2",
        "-(a + b)",
        "(a < b) < c",
        "a * 1e-30",
    ]
    for text in [*EXAMPLES, *awkward, *(random_formula(rng) for _ in range(200))]:
        printed = Printer().text(parse(FormulaText("", text)))
        assert_array_equal(*FormulaSet({"typed": text, "printed": printed}).evaluate(data), err_msg=text)


def test_every_text_gives_a_formula_or_a_clear_error():
    rng, data = random.Random(3), Tables(stocks=4)
    vocabulary = Vocabulary(["a"], VARIABLES[1:], ["sic", "exchange"])
    pieces = [
        *(f"{name}(" for name in FUNCTIONS),
        *VARIABLES,
        *"(((())))),,,+-*/^<>=&|`. \n\0\\'[%−²é٣İ\ud800",
        *("f", "and", "industry", "months=", "years=", "0", "1", "12", "1e308", "2.5", "9" * 400, "==", "``"),
    ]
    read = refused = 0
    for _ in range(6000):
        if rng.random() < 0.3:
            parts = rng.choices(pieces, k=rng.randrange(9))
        else:
            parts = re.findall(r"\w+|.", rng.choice([rng.choice(EXAMPLES), random_formula(rng, 2)]))
            for _ in range(rng.randrange(1, 3)):
                start = rng.randrange(len(parts) + 1)
                parts[start : start + rng.randrange(3)] = rng.choices(pieces, k=rng.randrange(2))
        text = "".join(parts)
        try:
            formulas = FormulaSet({"f": text})
            formulas.check(vocabulary)
        except FormulaError as error:
            refused += 1
            found = re.fullmatch(r"Formula 'f', at character (\d+): .+[.?]\n    .*\n +\^+", str(error))
            assert found, (text, str(error))
            assert 1 <= int(found[1]) <= len(text) + 1
            str(error).encode()
        else:
            read += 1
            assert not np.isinf(formulas.evaluate(data)).any(), text
        assert in_words(text) != ""
    assert min(read, refused) > 500
