import pickle
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from alphasieve.strategies.formulas import FormulaSet
from alphasieve.strategies.formulas.functions import FUNCTIONS
from alphasieve.strategies.formulas.tree import LEVELS
from tests.strategies.formulas.plain import EXAMPLES, NAN, NOW, Tables, plain_values, random_formula

DATA = Tables(stocks=40)


def values(text, data=DATA, **options):
    return FormulaSet({"f": text}).evaluate(data, **options)[0]


class Given:
    def __init__(self, sic=(), **columns):
        self.columns, self.codes = columns, sic
        self.stocks = len(next(iter(columns.values()), sic))

    def values(self, name, months_back):
        return np.array(self.columns[name], float)

    def sic(self):
        return np.array(self.codes, float)


def test_the_examples_use_every_function_and_operator():
    text = " ".join(EXAMPLES)
    assert all(f"{name}(" in text for name in FUNCTIONS)
    assert all(f" {sign} " in text for level in LEVELS for sign in level)


@pytest.mark.parametrize("text", EXAMPLES)
def test_each_function_agrees_with_the_slow_twin(text):
    expected = plain_values(text, DATA)
    assert np.unique(expected[~np.isnan(expected)]).size > 1
    assert_allclose(values(text), expected, rtol=1e-12, atol=1e-15)


def test_random_formulas_agree_with_it_when_evaluated_together():
    rng, data = random.Random(0), Tables(seed=1, stocks=7)
    texts = {f"f{number}": random_formula(rng) for number in range(300)}
    texts |= {f"g{number}": f"change(f{number}) + f{number + 1}" for number in range(20)}
    together = FormulaSet(texts).evaluate(data)
    assert np.isfinite(together).mean() > 0.5
    for row, text in zip(together, texts.values(), strict=True):
        assert_allclose(row, plain_values(text, data, texts), rtol=1e-9, atol=1e-12, err_msg=text)


def test_nothing_after_the_formation_matters_and_the_needs_are_exact():
    rng = random.Random(1)
    other = Tables(seed=2)
    for text in [*EXAMPLES, *(random_formula(rng) for _ in range(200))]:
        formulas, data = FormulaSet({"f": text}), Tables()
        before = formulas.evaluate(data)
        assert data.asked == {(name, lag) for name, lags in formulas.needs().lags.items() for lag in lags}
        for name, table in data.tables.items():
            data.tables[name] = np.vstack([table[: NOW + 1], other.tables[name][NOW + 1 :]])
        assert_array_equal(formulas.evaluate(data), before, err_msg=text)
    with pytest.raises(ValueError, match="after its formation"):
        formulas.evaluate(data, months_back=-1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x - 3 - 1", -2),
        ("12 / x / 3", 2),
        ("1 + x * 3", 7),
        ("-x ^ 2", -4),
        ("x ** 3 ** 2", 512),
        ("x ^ -1 * 4", 2),
        ("x + 1 > 2 and x < 0 or x == 2", 1),
        ("(X − .5) ÷ 1.5e0 × 3", 3),
        ("x > 1 & x ≥ 3", 0),
        ("x / 0", NAN),
        ("coalesce(1 / (1 / (x - 2)), 9)", 9),
        ("log(x - 2)", NAN),
        ("blank > 0", NAN),
        ("blank ^ 0", NAN),
        ("0 and blank", NAN),
        ("max(blank, x)", NAN),
        ("where(x, 5, blank)", 5),
        ("where(blank, 5, 5)", NAN),
        ("`R&D` + `a``b` + and + rank", 10),
    ],
)
def test_known_answers(text, expected):
    data = Given(x=[2], blank=[NAN], rank=[4], **{"r&d": [1], "a`b": [2], "and": [3]})
    assert_array_equal(values(text, data), [expected])


def test_groups():
    data = Given(sic=[100, 1311, 2011, 2080, 3999, 4000, 9997, 0, NAN], industry=range(9))
    assert_array_equal(values("industry", data), [1, 13, 20, 20, 39, 40, 99, NAN, NAN])
    assert_array_equal(values("sector", data), [1, 2, 4, 4, 4, 5, 10, NAN, NAN])
    assert_array_equal(values("`industry`", data), range(9))
    assert_array_equal(
        values("rank(`industry`, industry)", data), [0.5, 0.5, 0.25, 0.75, 0.5, 0.5, 0.5, NAN, NAN]
    )
    assert FormulaSet({"f": "rank(`industry`, sector)"}).needs().groups == {"sector"}


def test_rounding_does_not_break_ties():
    data = Given(sic=[2000] * 3 + [3000] * 7, x=[0.1] * 3 + [0.7] * 7, ret=np.linspace(0.01, 0.3, 10))
    assert not values("demean(x, industry)", data).any()
    assert not values("volatility(7)", data).any()


def test_options_of_the_evaluation():
    formulas = FormulaSet({"Ratio": "b / a", "twice": "2 * RATIO", "same": "b / a"})
    assert_array_equal(formulas.evaluate(DATA, ["twice"], months_back=12)[0], values("lag(2 * (b / a))"))
    assert formulas.needs(["twice"], months_back=12).lags == {"a": (12,), "b": (12,)}
    assert_array_equal(values("b / a", denominators="positive"), values("where(a > 0, b / a)"))
    assert_array_equal(pickle.loads(pickle.dumps(formulas)).evaluate(DATA), formulas.evaluate(DATA))
    assert formulas.evaluate(Tables(stocks=0)).shape == (3, 0)
    more, name = formulas.with_formula("twice + a")
    assert_array_equal(more.evaluate(DATA, [name])[0], values("2 * (b / a) + a"))


def test_a_stocks_value_does_not_depend_on_its_place():
    order = np.random.default_rng(0).permutation(DATA.stocks)
    shuffled = Tables(stocks=DATA.stocks)
    shuffled.tables = {name: table[:, order] for name, table in DATA.tables.items()}
    shuffled.codes, shuffled.exchanges = DATA.codes[order], DATA.exchanges[order]
    formulas = FormulaSet({f"f{number}": text for number, text in enumerate(EXAMPLES)})
    assert_allclose(formulas.evaluate(shuffled), formulas.evaluate(DATA)[:, order], rtol=1e-12, atol=1e-15)


def test_real_momentum_reversal_and_volatility(shared):
    def wide(file, column):
        frame = pd.read_csv(shared / "data/us_panel" / file, keep_default_na=False, na_values=[""])
        return frame.pivot(index="date", columns="ticker", values=column)

    returns = wide("returns.csv.gz", "ret")
    padded = np.vstack([np.full((12, returns.shape[1]), NAN), returns])

    class Month:
        stocks = returns.shape[1]

        def __init__(self, row):
            self.values = lambda name, months_back: padded[12 + row - months_back]

    texts = {"momentum": "past_return(12, 2)", "reversal": "past_return(1)", "volatility": "volatility(12)"}
    formulas = FormulaSet(texts)
    ours = np.stack([formulas.evaluate(Month(row)) for row in range(len(returns))], axis=1)
    for name, table in zip(texts, ours, strict=True):
        assert np.isfinite(table).sum() > 100_000
        assert_allclose(table, wide("signals.csv.gz", name).reindex_like(returns), rtol=0, atol=5.01e-7)
