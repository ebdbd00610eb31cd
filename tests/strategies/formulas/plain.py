"""The slow twin: a formula's value for one stock, straight from its tree, in Python floats."""

import math
import operator
import statistics

import numpy as np
from scipy import stats

from alphasieve.strategies.formulas.parser import parse
from alphasieve.strategies.formulas.tree import Chain, FormulaText, Name, Negative, Number

NAN = math.nan
NOW = 130
VARIABLES = ("a", "b", "c", "ret")


class Tables:
    """Variables as months × stocks, with ties, zeros and holes, seen from one month."""

    def __init__(self, seed=0, stocks=12):
        rng = np.random.default_rng(seed)
        shape = (NOW + 13, stocks)
        self.tables = {
            "a": rng.integers(-2, 3, shape).astype(float),
            "b": rng.normal(size=shape),
            "c": rng.lognormal(size=shape),
            "ret": rng.normal(0, 0.1, shape),
        }
        for name, table in self.tables.items():
            table[rng.random(shape) < (0.01 if name == "ret" else 0.1)] = NAN
            table.flags.writeable = False
        self.stocks = stocks
        self.codes = rng.choice([NAN, 0, 2011, 2080, 3571, 6021], stocks)
        self.exchanges = rng.choice([NAN, 1, 1, 3, 3], stocks)
        self.asked = set()

    def values(self, name, months_back):
        self.asked.add((name, months_back))
        return self.tables[name][NOW - months_back]

    def sic(self):
        return self.codes

    def exchange(self):
        return self.exchanges


STRICT = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne, "not": operator.not_},
    **{"and": lambda x, y: bool(x and y), "or": lambda x, y: bool(x or y)},
    **{"abs": abs, "log": math.log, "exp": math.exp, "sqrt": math.sqrt, "floor": math.floor},
    **{"min": min, "max": max, "sign": lambda x: (x > 0) - (x < 0)},
    "past_return": lambda *months: math.prod(1 + month for month in months) - 1,
    "volatility": lambda *months: statistics.stdev(months),
    "past_mean": lambda *months: sum(months) / len(months),
    "past_std": lambda *months: statistics.stdev(months),
    **{"past_min": lambda *months: min(months), "past_max": lambda *months: max(months)},
    "past_rank": lambda *months: (stats.rankdata(months)[-1] - 0.5) / len(months),
}


def strict(name, *operands):
    """Missing if an operand is, or if there is no finite answer."""
    try:
        value = NAN if any(map(math.isnan, operands)) else float(STRICT[name](*operands))
    except (ArithmeticError, ValueError):
        return NAN
    return value if math.isfinite(value) else NAN


def plain_values(text, data, formulas=None):
    def tree(text):
        return parse(FormulaText("", text))

    def value(node, stock, back):
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Name):
            if node.name in (formulas or {}):
                return value(tree(formulas[node.name]), stock, back)
            sic = data.codes[stock] or NAN
            groups = {"sic": sic, "industry": sic // 100, "exchange": data.exchanges[stock]}
            return float(
                groups[node.name] if node.name in groups else data.tables[node.name][NOW - back, stock]
            )
        if isinstance(node, Negative):
            return -value(node.operand, stock, back)
        if isinstance(node, Chain):
            total = value(node.operands[0], stock, back)
            for sign, operand in zip(node.operators, node.operands[1:], strict=True):
                total = strict(sign, total, value(operand, stock, back))
            return total
        return called(node, stock, back)

    def called(node, stock, back):
        name = node.function
        if name == "volatility" or name.startswith("past_"):
            first, last = node.months if name == "past_return" else (node.months[0], 1)
            inner = node.operands[0] if node.operands else tree("ret")
            return strict(name, *(value(inner, stock, back + t - 1) for t in range(first, last - 1, -1)))
        x = [value(operand, stock, back) for operand in node.operands]
        if name in ("lag", "change", "growth"):
            before = value(node.operands[0], stock, back + node.months[0])
            growth = strict("-", strict("/", x[0], before), 1)
            return {"lag": before, "change": strict("-", x[0], before), "growth": growth}[name]
        if name in ("rank", "demean", "group_mean"):
            if any(map(math.isnan, x)):
                return NAN
            everyone = ([value(o, other, back) for o in node.operands] for other in range(data.stocks))
            peers = [y[0] for y in everyone if y[1:] == x[1:] and not math.isnan(y[0])]
            rank = (sum(y < x[0] for y in peers) + sum(y == x[0] for y in peers) / 2) / len(peers)
            mean = statistics.mean(peers)
            return {"rank": rank, "demean": x[0] - mean, "group_mean": mean}[name]
        if name == "where":
            return NAN if math.isnan(x[0]) else x[1] if x[0] else (*x, NAN)[2]
        if name == "coalesce":
            return next((y for y in x if not math.isnan(y)), NAN)
        return float(math.isnan(x[0])) if name == "is_missing" else strict(name, *x)

    return np.array([value(tree(text), stock, 0) for stock in range(data.stocks)])


# One use or more of every function and operator.
EXAMPLES = [
    *(f"{name}({x})" for name in ("abs", "log", "exp", "sqrt", "sign", "floor") for x in "ab"),
    *("not(a)", "a or b > 0"),
    *(f"a {sign} lag(a)" for sign in ("+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "and")),
    *("is_missing(1 / a)", "min(a, b, 0)", "max(a, b)", "coalesce(log(a), b, 7)", "exp(400 * a)"),
    *("where(a, b)", "where(a > 0, log(a), -c)", "lag(b / c, months=1)", "lag(lag(b), years=2)"),
    *("change(a * b)", "change(b, months=3)", "growth(a)", "growth(b + c, years=3)", "lag(rank(b))"),
    *("past_return(12, 2)", "past_return(1)", "lag(past_return(6))", "volatility(12)", "past_mean(b / c, 3)"),
    *(f"past_{name}({x}, 4)" for name in ("std", "min", "max", "rank") for x in "ab"),
    *("rank(a)", "rank(a, industry)", "rank(b, a > 0)", "demean(b)", "demean(a, exchange)"),
    *("group_mean(b, sic)", "change(rank(a, exchange))"),
]


def random_formula(rng, depth=3):
    def part():
        return random_formula(rng, depth - 1)

    kind = rng.randrange(7) if depth else 0
    if kind == 0:
        return rng.choice([*VARIABLES, "past_return(3, 2)", "volatility(3)"])
    if kind < 3:
        sign = rng.choice(["+", "-", "*", "/", "<", ">=", "==", "and", "or"])
        return f"({part()} {sign} {rng.choice([part(), part(), '2', '0'])})"
    form = rng.choice(
        [
            *("-{}", "({})^2", "abs({})", "sqrt({})", "not({})", "is_missing({})", "max({}, {})", "lag({})"),
            *("coalesce({}, {})", "where({}, {})", "where({}, {}, {})", "change({}, months=2)", "growth({})"),
            *("rank({})", "rank({}, exchange)", "past_mean({}, 2)"),
        ]
    )
    return form.format(*(part() for _ in range(form.count("{}"))))
