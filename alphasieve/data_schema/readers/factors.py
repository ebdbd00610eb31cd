"""Factor returns: Ken French's files, their WRDS copy, the q-factors, or any dated table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.columns import plain
from alphasieve.data_schema.readers.roles import check_roles
from alphasieve.data_schema.readers.series import MonthlySeries, read_series
from alphasieve.data_schema.readers.units import PORTFOLIO_BOUNDS, infer_units, typical_size
from alphasieve.data_schema.reading_log import Logged, ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import Source
from alphasieve.data_schema.tables import Table, open_table
from alphasieve.errors import InputError

_SPELLINGS = {
    "mkt": ("mkt", "mktrf", "rmrf", "mktexcess"),
    "mom": ("mom", "umd", "wml", "momentum"),
    "rf": ("rf", "riskfree"),
    **{name: (name,) for name in ("smb", "hml", "rmw", "cma")},
    **{f"q_{name}": (f"r{name}", f"q{name}") for name in ("mkt", "me", "ia", "roe", "eg")},
}
_CANONICAL = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
# A risk-free rate is about a tenth of the size of a factor's return.
_RISK_FREE_BOUNDS = (0.015, 0.03)
_MONTHS_TO_JUDGE_A_FACTOR = 24


@dataclass(frozen=True, eq=False)
class Factors(Logged):
    """Monthly factor returns."""

    months: NDArray[np.datetime64]
    """Consecutive, ``datetime64[M]``."""
    names: tuple[str, ...]
    values: NDArray[np.float64]
    """Months × names, decimals. Missing is NaN."""
    log: ReadingLog


def canonical_factor(name: str) -> str:
    """Our name for a factor: `Mkt-RF` is `mkt`, `UMD` is `mom`, `R_ROE` is `q_roe`. Else lower case."""
    return _CANONICAL.get(plain(name), name.strip().lower())


def load_factors(sources: Sequence[Source], *, settings: DataSettings) -> Factors:
    """Read and align factor files. A factor that several files give comes whole from the first of them."""
    if isinstance(sources, str):
        sources = [sources]
    if not sources:
        raise InputError("No factor file is given. Give one as --factors, or use --model raw.")
    log = ReadingLog.under(settings)
    found: dict[str, tuple[str, int, NDArray[np.float64]]] = {}
    for source in sources:
        table = open_table(source, "factors", settings, log)
        if not table.named("signal", "factor", "name"):
            check_roles({"factors": table})
        series = read_series(table)
        names = _names(table, series)
        values = _in_decimals(table, series, names)
        _note_repeats(table, {name: found[name][0] for name in names if name in found})
        for name, row in zip(names, values, strict=True):
            found.setdefault(name, (table.name, series.first_month, row))

    first = min(start for _, start, _ in found.values())
    end = max(start + len(row) for _, start, row in found.values())
    aligned = np.full((end - first, len(found)), np.nan)
    for place, (_, start, row) in enumerate(found.values()):
        aligned[start - first : start - first + len(row), place] = row
    months = np.arange(first, end).astype("datetime64[M]")
    return Factors(months, tuple(found), aligned, log)


def _names(table: Table, series: MonthlySeries) -> list[str]:
    names = [canonical_factor(label) for label in series.labels]
    by_spelling = dict(zip(map(plain, series.labels), range(len(names)), strict=True))
    if "mkt" in by_spelling and "mktrf" in by_spelling:  # the market both before and after the risk-free rate
        names[by_spelling["mkt"]] = "mkt_total"
    if twice := [label for label, name in zip(series.labels, names, strict=True) if names.count(name) > 1]:
        raise InputError(f"{table.name} gives one factor twice, as {listing(twice)}. Remove or rename one.")
    return names


def _in_decimals(table: Table, series: MonthlySeries, names: list[str]) -> NDArray[np.float64]:
    layout = series.layout
    if "q_mkt" in names and layout == "wide table":
        layout = "global-q"
    elif table.named("mktrf") == "mktrf" and layout == "wide table":
        layout = "WRDS Fama-French"
    published = {"Ken French": "percent", "global-q": "percent", "WRDS Fama-French": "decimal"}.get(layout)
    risky = [place for place, name in enumerate(names) if name != "rf"]
    if risky:
        evidence, bounds = series.values[risky], PORTFOLIO_BOUNDS
    else:
        evidence, bounds = series.values, _RISK_FREE_BOUNDS
    if table.settings.factor_units == "auto" and series.values.shape[1] >= _MONTHS_TO_JUDGE_A_FACTOR:
        _refuse_mixed_units(table, {names[place]: typical_size(series.values[place]) for place in risky})
    divisor, units = infer_units(table, series.columns, evidence, "factor_units", bounds, published)
    table.report(layout, units)
    return series.values / divisor


def _refuse_mixed_units(table: Table, sizes: dict[str, float]) -> None:
    large = [name for name, size in sizes.items() if size > PORTFOLIO_BOUNDS[1]]
    small = [name for name, size in sizes.items() if 0 < size < PORTFOLIO_BOUNDS[0] / 2]
    if large and small:
        raise InputError(
            f"{table.name} seems to give {listing(large)} in percent and {listing(small)} in decimals. Put "
            "them in separate files or, if all are in one unit, use --set factor_units=percent or decimal."
        )


def _note_repeats(table: Table, earlier_files: dict[str, str]) -> None:
    # Every library has its own risk-free rate, which no long-short alpha depends on.
    for file in dict.fromkeys(earlier_files.values()):
        names = [name for name, origin in earlier_files.items() if origin == file]
        table.log.files[-1].notes.append(f"{listing(names)} taken from {file}")
        if names != ["rf"]:
            table.log.warn(
                f"{file} and {table.name} both give {listing(names)}. Those of {file} are used, since it is "
                "given first."
            )
