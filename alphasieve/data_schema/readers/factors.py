"""Factor returns: Ken French's files, their WRDS copy, the q-factors, or any dated table."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.columns import FACTORS, THREE_FACTOR_SMB, name_key
from alphasieve.data_schema.findings import ScaleWarning, TotalMarketWarning
from alphasieve.data_schema.readers.checks.meaning import examine_series
from alphasieve.data_schema.readers.checks.units import PORTFOLIO_BOUNDS, infer_units, typical_size
from alphasieve.data_schema.readers.roles import check_roles
from alphasieve.data_schema.readers.series import MonthlySeries, read_series
from alphasieve.data_schema.reading_log import Logged, ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import Source
from alphasieve.data_schema.tables import Table, open_table
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats

_CANONICAL = {spelling: name for name, spellings in FACTORS.items() for spelling in spellings}
# A risk-free rate is about a tenth of the size of a factor's return.
_RISK_FREE_BOUNDS = (0.015, 0.03)
_MONTHS_TO_JUDGE_A_FACTOR = 24
_ROUNDING = 1.5e-4  # French gives hundredths of a percent
_UNCLEAR_MARKET = re.compile(r"(mkt|market|rm)(ret|return|index)?|vwretd|.*total.*")


@dataclass(frozen=True, eq=False)
class Factors(Logged):
    """Monthly factor returns."""

    months: NDArray[np.datetime64]
    """Consecutive, ``datetime64[M]``."""
    names: tuple[str, ...]
    values: Floats
    """Months × names, decimals. Missing is NaN."""
    log: ReadingLog


class _Series(NamedTuple):
    file: str
    first_month: int
    values: Floats

    def agrees_with(self, other: "_Series") -> bool:
        """Whether they share months, and in most differ only by rounding, as French's own files do."""
        start = max(self.first_month, other.first_month)
        ours, theirs = self.values[start - self.first_month :], other.values[start - other.first_month :]
        gaps = np.abs(ours[: len(theirs)] - theirs[: len(ours)])
        return bool(np.isfinite(gaps).any() and np.nanmedian(gaps) < _ROUNDING)


def canonical_factor(name: str) -> str:
    """Our name for a factor: `Mkt-RF` is `mkt`, `UMD` is `mom`, `R_ROE` is `q_roe`. Else lower case."""
    return _CANONICAL.get(name_key(name), name.strip().lower())


def load_factors(
    sources: Sequence[Source], *, settings: DataSettings, used: Collection[str] | None = None
) -> Factors:
    """Read and align factor files. A factor that several files give comes whole from the first of them.

    `used` are the factors of the model, if it is known. The files' other columns need not be returns.
    """
    if isinstance(sources, str):
        sources = [sources]
    if not sources:
        raise InputError("No factor file is given. Give one as --factors, or use --model raw.")
    log = ReadingLog.under(settings)
    found: dict[str, _Series] = {}
    market = ""
    for source in sources:
        table = open_table(source, "factors", settings, log)
        if not table.named("signal", "factor", "name"):
            check_roles({"factors": table})
        series = read_series(table)
        names = _names(table, series)
        values = _as_returns(table, series, names, used)
        if "mkt" in names and "mkt" not in found:
            market = series.labels[names.index("mkt")]
        given = {
            name: _Series(table.name, series.first_month, row)
            for name, row in zip(names, values, strict=True)
        }
        _add_file(table, found, given)

    first = min(start for _, start, _ in found.values())
    end = max(start + len(row) for _, start, row in found.values())
    aligned = np.full((end - first, len(found)), np.nan)
    for place, (_, start, row) in enumerate(found.values()):
        aligned[start - first : start - first + len(row), place] = row
    factors = Factors(np.arange(first, end).astype("datetime64[M]"), tuple(found), aligned, log)
    if ours := min(FACTORS.keys() & settings.columns.keys() - found.keys(), default=None):
        raise InputError(
            f"The columns setting maps {ours} to {settings.columns[ours]!r}, but the factors are "
            f"{listing(found)}. Name one of those."
        )
    # Our own name, `mkt`, is defined as an excess return.
    is_unclear = market != "mkt" and _UNCLEAR_MARKET.fullmatch(name_key(market))
    if settings.market_is == "total":
        columns = dict(zip(factors.names, aligned.T, strict=True))
        columns["mkt"][:] = excess_market(columns, log)
    elif settings.market_is is None and "rf" in found and is_unclear and (used is None or "mkt" in used):
        log.flag(
            TotalMarketWarning,
            f"{found['mkt'].file} calls the market {market!r}, and the risk-free rate is given beside it. "
            "The market is used as an excess return; if it still holds that rate, every alpha is too low by "
            "beta times the rate. Say which it is with --set market_is=total or --set market_is=excess.",
        )
    return factors


def excess_market(factors: Mapping[str, Floats], log: ReadingLog) -> Floats:
    if "mkt" not in factors:
        raise InputError(
            f"market_is=total needs a factor mkt, and the factors are {listing(factors)}. Name it with --set "
            "columns=mkt=NAME."
        )
    excess = factors["mkt"] - risk_free_rate(factors, "market_is=total", log)
    log.mend("values of mkt", np.isfinite(excess).sum(), "rf taken off, as market_is = total")
    return excess


def risk_free_rate(factors: Mapping[str, Floats], needed_by: str, log: ReadingLog) -> Floats:
    if "rf" not in factors:
        given = f"the factors are {listing(factors)}" if factors else "no factors were given"
        raise InputError(
            f"{needed_by} needs the risk-free rate, rf, but {given}. Add a file that has it with --factors, "
            "or name its column with --set columns=rf=NAME."
        )
    if (size := typical_size(factors["rf"])) > _RISK_FREE_BOUNDS[0]:
        log.flag(
            ScaleWarning,
            f"rf is typically {size:.1%} a month, as a rate for a year or in other units would be. Give it "
            "for a month, in the units of the factors beside it.",
        )
    return factors["rf"]


def _names(table: Table, series: MonthlySeries) -> list[str]:
    mapped = {name_key(theirs): ours for ours, theirs in table.settings.columns.items() if ours in FACTORS}
    names = [mapped.get(name_key(label)) or canonical_factor(label) for label in series.labels]
    taken = {mapped[name_key(label)] for label in series.labels if name_key(label) in mapped}
    names = [
        f"{name}_unused" if name in taken and name_key(label) not in mapped else name
        for label, name in zip(series.labels, names, strict=True)
    ]
    by_spelling = dict(zip(map(name_key, series.labels), range(len(names)), strict=True))
    # The market both before and after the risk-free rate.
    if "mkt" in by_spelling and "mktrf" in by_spelling and "mkt" not in taken:
        names[by_spelling["mkt"]] = "mkt_total"
    if twice := [label for label, name in zip(series.labels, names, strict=True) if names.count(name) > 1]:
        raise InputError(f"{table.name} gives one factor twice, as {listing(twice)}. Remove or rename one.")
    return names


def _as_returns(
    table: Table, series: MonthlySeries, names: list[str], used: Collection[str] | None
) -> Floats:
    judged = np.flatnonzero([name != "rf" and (used is None or name in used) for name in names])
    examined = examine_series(table, series.labels, series.columns, series.values, "factors_from", judged)
    if examined.units is None:
        return _in_decimals(table, replace(series, values=examined.values), names)
    table.report(series.layout, examined.units)
    return examined.values


def _in_decimals(table: Table, series: MonthlySeries, names: list[str]) -> Floats:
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
    months = series.first_month + np.arange(series.values.shape[1])
    divisor, units = infer_units(table, series.columns, evidence, "factor_units", bounds, published, months)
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


def _add_file(table: Table, found: dict[str, _Series], given: dict[str, _Series]) -> None:
    """The first file to give a factor decides, but French's three- and five-factor SMB are two factors."""
    notes = table.log.files[-1].notes
    if "smb" in found and "smb" in given and THREE_FACTOR_SMB not in found | given:
        beside = {name for name, series in found.items() if series.file == found["smb"].file}
        three, five = sorted((beside, set(given)), key=lambda names: "rmw" in names)
        if {"rmw", "cma"} <= five and "hml" in three and not {"rmw", "cma"} & three:
            if three is beside:
                found["smb"], given["smb"] = given["smb"], found["smb"]
            given[THREE_FACTOR_SMB] = given.pop("smb")
            notes.append(
                f"models without rmw and cma take smb from {given[THREE_FACTOR_SMB].file}, and the others "
                f"from {found['smb'].file}"
            )
    for file in dict.fromkeys(found[name].file for name in given if name in found):
        names = [name for name in given if name in found and found[name].file == file]
        notes.append(f"{listing(names)} taken from {file}")
        # Every library has its own risk-free rate, which no long-short alpha depends on.
        if unlike := [name for name in names if name != "rf" and not found[name].agrees_with(given[name])]:
            table.log.warn(
                f"{file} and {table.name} both give {listing(unlike)}. Those of {file} are used, since it is "
                "given first."
            )
    found |= {name: series for name, series in given.items() if name not in found}
