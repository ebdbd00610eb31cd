"""The sorts as the method states them, one signal at a time, with nothing clever."""

import itertools

import numpy as np

from alphasieve.data_schema.panel.formation import Formation, Panel


def every_signal(variables):
    """(name, family, variables) in the grid's order."""
    yield from ((x, "level", (x,)) for x in variables)
    yield from ((f"growth({x})", "growth", (x,)) for x in variables)
    yield from ((f"{x}/{y}", "ratio", (x, y)) for x, y in itertools.permutations(variables, 2))
    for x, y in itertools.combinations(variables, 2):
        yield from ((f"({x}-{y})/{z}", "difference", (x, y, z)) for z in variables if z not in (x, y))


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
        for month in range(12 if formed else 0):
            short, long = (leg_return(formation, leg, month, settings) for leg in formed)
            series[formation.months[month]] = long - short
    return np.array([series.get(month, np.nan) for month in panel.months])


def panel_of(yearly_values, rng, *, holes=0.1):
    """A panel with the given variables × stocks for each June, and random returns, caps and lags."""
    formations = []
    for offset, values in enumerate(yearly_values):
        values = np.asarray(values, float)
        stocks = values.shape[1]
        returns, caps = rng.normal(0.01, 0.1, (stocks, 12)), np.exp(rng.normal(5, 1, (stocks, 12)))
        returns[rng.random(returns.shape) < holes] = np.nan
        caps[rng.random(caps.shape) < holes] = np.nan
        ids = np.array([f"s{i:05d}" for i in range(stocks)], dtype=str)
        lagged = rng.permuted(values, axis=1)
        formations.append(
            Formation(2000 + offset, ids, values, lagged, rng.random(stocks) < 0.6, returns, caps)
        )
    months = np.datetime64("2000-07") + np.arange(12 * len(formations)).astype("timedelta64[M]")
    return Panel(tuple("abcdefgh"[: len(formations[0].values)]), tuple(formations), months)
