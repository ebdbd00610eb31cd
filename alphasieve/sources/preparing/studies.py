"""The study files of a prepared folder, with copies of the factor files that they name."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from alphasieve.data_schema.source import Source, split_source
from alphasieve.data_schema.tables.frames import to_polars
from alphasieve.sources.preparing.corrections import CORRECTIONS, SHARE_KIND, STOCK
from alphasieve.sources.preparing.settings import READING, PrepareSettings
from alphasieve.sources.preparing.stocks import StockMonths
from alphasieve.sources.preparing.universe import Universe
from alphasieve.sources.sec.archive import ANNUAL, QUARTERLY, Filers
from alphasieve.sources.sec.items import ItemTable
from alphasieve.sources.study_file import QUARTERLY_STUDY, STUDY, StudyText

if TYPE_CHECKING:
    from alphasieve.data_schema import Factors

RETURNS = "returns.parquet"
_COVERAGE = 0.7
_USUALLY_ZERO = '["dltt", "dv", "sstk", "prstkc", "dltis", "dltr"]'
_PRICE_SIGNALS = {
    "momentum": "past_return(12, 2)",
    "reversal": "past_return(1, 1)",
    "long_reversal": "past_return(60, 13)",
}


def copy_factors(sources: Sequence[Source], folder: Path) -> list[str]:
    """Returns the names by which a study in `folder` finds them."""
    names: list[str] = []
    for place, source in enumerate(sources, 1):
        path, part = split_source(source) if isinstance(source, str | os.PathLike) else (None, None)
        copy = folder / "factors" / (path.name if path else f"factors_{place}.parquet")
        copy = copy.with_name(f"{place}_{copy.name}") if copy.exists() else copy
        copy.parent.mkdir(exist_ok=True)
        if path:
            shutil.copyfile(path, copy)
        else:
            to_polars(source).write_parquet(copy)
        names.append(f"factors/{copy.name}" + (f"#{part}" if part else ""))
    return names


def studies(
    months: StockMonths,
    universe: Universe,
    filers: Filers | None,
    items: ItemTable,
    factor_names: list[str],
    factors: "Factors | None",
    settings: PrepareSettings,
) -> dict[str, StudyText]:
    """By file name."""

    def begin(accounts: str | None) -> StudyText:
        study = StudyText()
        study.set("returns", RETURNS)
        if accounts:
            study.set("fundamentals", accounts)
            study.set("accounts_known", "filed")
            study.set("min_coverage", _COVERAGE, "rarer items would add many signals and few testable ones")
            study.set("denominators", "positive", "a profit over negative equity would rank as a loss")
            study.comment(f"zero_fill = {_USUALLY_ZERO}  # for the classic formulas")
        study.set_factors(factor_names, factors, months.span)
        for key in READING if factors else ():
            if key in settings.model_fields_set and key not in ("columns", "time_zone"):
                study.set(key, getattr(settings, key))
        study.set("return_units", "decimal")
        if "me" not in months.frame:
            study.set("weighting", "equal", "there are no market caps")
        if SHARE_KIND in months.frame:
            study.set("keep_rows", f"{SHARE_KIND}={STOCK}", f"no warrants and the like: see {CORRECTIONS}")
        if universe.is_applied:
            study.set("universe", universe.formula, "each month's more traded half, for want of caps")
        elif universe.formula:
            study.comment(f'universe = "{universe.formula}"  # for each month\'s more traded half')
        if universe.needs_quintiles:
            study.set("quantiles", 5, "half of these stocks are too few for deciles")
        if "spread" in months.frame and months.frame["spread"].count():
            study.set("cost", "spread / 2", "of a purchase or a sale; the spread is an estimate")
        study.set_walk()
        unused = [*items.copies] if accounts else []
        if not months.prices_are_traded:
            study.set("min_price", 0, "prc may be adjusted for later splits, so using it would look ahead")
            unused.append("prc")
        if unused:
            study.set("exclude_variables", unused)
        return study

    if filers is None:
        study = begin(None)
        study.set("rebalance", "monthly")
        study.comment('signals = "signals.csv"  # your own: ticker, date and a column for each signal')
        study.table("formulas", _PRICE_SIGNALS)
        return {STUDY: study}
    quarterly = begin(QUARTERLY)
    quarterly.set("accounts", "quarterly")
    quarterly.set("rebalance", "monthly")
    quarterly.set("flows", [item.name for item in items.items if item.kind in ("flows", "per_share")])
    if not filers.years:
        return {STUDY: quarterly}
    return {STUDY: begin(ANNUAL)} | ({QUARTERLY_STUDY: quarterly} if filers.quarters else {})
