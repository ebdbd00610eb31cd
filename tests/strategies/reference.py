"""The sorts as the method states them, one signal at a time, with nothing clever."""

import itertools

import numpy as np

from alphasieve.data_schema.panel.calendar import Calendar, month_from_name
from alphasieve.data_schema.panel.formation import Panel, Snapshot


def every_signal(variables, changes=False):
    """(name, family, variables) in the grid's order."""
    yield from ((x, "level", (x,)) for x in variables)
    yield from ((f"growth({x})", "growth", (x,)) for x in variables)
    yield from ((f"{x}/{y}", "ratio", (x, y)) for x, y in itertools.permutations(variables, 2))
    for x, y in itertools.combinations(variables, 2):
        yield from ((f"({x}-{y})/{z}", "difference", (x, y, z)) for z in variables if z not in (x, y))
    if changes:
        yield from (
            (f"change({x})/lag({y})", "change", (x, y)) for x, y in itertools.product(variables, repeat=2)
        )


def signal_values(panel, formation, family, names, settings):
    rows = [panel.variables.index(name) for name in names]
    x = formation.values[rows]

    def divide(top, bottom):
        return np.where((bottom > 0) | (settings.denominators == "nonzero"), top / bottom, np.nan)

    with np.errstate(all="ignore"):
        if family == "level":
            values = x[0]
        elif family == "growth":
            values = divide(x[0], formation.lagged[rows[0]]) - 1
        elif family == "change":
            values = divide(x[0] - formation.lagged[rows[0]], formation.lagged[rows[1]])
        elif family == "ratio":
            values = divide(x[0], x[1])
        else:
            values = divide(x[0] - x[1], x[2])
    return np.where(np.isfinite(values), values, np.nan)


def legs(values, formation, settings):
    """Short and long, or None where there is no portfolio."""
    sample = values[formation.nyse] if settings.breakpoints == "nyse" else values
    ordered = np.sort(sample[~np.isnan(sample)])
    k = len(ordered) // settings.quantiles
    if k < settings.min_leg or ordered[k - 1] == ordered[-k]:
        return None
    return values <= ordered[k - 1], values >= ordered[-k]


def legs_within(values, labels, formation, settings):
    """The same, with two cuts for each label."""
    short, long, total = np.zeros(len(values), bool), np.zeros(len(values), bool), 0
    for label in set(labels[~np.isnan(labels)]):
        inside = labels == label
        sample = values[inside & formation.nyse if settings.breakpoints == "nyse" else inside]
        ordered = np.sort(sample[~np.isnan(sample)])
        k = len(ordered) // settings.quantiles
        if k and ordered[k - 1] != ordered[-k]:
            short |= inside & (values <= ordered[k - 1])
            long |= inside & (values >= ordered[-k])
            total += k
    return (short, long) if total >= settings.min_leg else None


def leg_return(formation, leg, month, settings):
    returns, caps = formation.returns[leg, month], formation.caps[leg, month]
    held = ~np.isnan(returns) & ~np.isnan(caps)
    if not held.any():
        return np.nan
    return np.average(returns[held], weights=caps[held] if settings.weighting == "value" else None)


def long_short(panel, family, names, settings):
    series = {}
    for formation in panel.formations:
        formed = legs(signal_values(panel, formation, family, names, settings), formation, settings)
        for month in range(panel.calendar.hold if formed else 0):
            short, long = (leg_return(formation, leg, month, settings) for leg in formed)
            series[formation.months[month]] = long - short
    return np.array([series.get(month, np.nan) for month in panel.months])


def panel_of(each_formations_values, rng, *, holes=0.1, hold=12):
    """A panel with the given variables × stocks for each formation, and random returns, caps and lags."""
    formations, june = [], month_from_name("2000-06")
    for position, values in enumerate(each_formations_values):
        values = np.asarray(values, float)
        stocks, variables = values.shape[1], tuple("abcdefgh"[: len(values)])
        returns, caps = rng.normal(0.01, 0.1, (stocks, hold)), np.exp(rng.normal(5, 1, (stocks, hold)))
        returns[rng.random(returns.shape) < holes] = np.nan
        caps[rng.random(caps.shape) < holes] = np.nan
        ids = np.array([f"s{i:05d}" for i in range(stocks)], dtype=str)
        lagged = rng.permuted(values, axis=1)
        snapshot = Snapshot(june + hold * position, variables, values, lagged, returns, caps)
        formations.append(snapshot.formation(ids, rng.random(stocks) < 0.6))
    months = (june + 1 + np.arange(hold * len(formations))).astype("datetime64[M]")
    return Panel(variables, tuple(formations), months, Calendar(hold))
