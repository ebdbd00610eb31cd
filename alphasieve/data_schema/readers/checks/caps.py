"""The units of market caps, checked against price times shares."""

import numpy as np
import polars as pl

from alphasieve.data_schema.columns import name_key
from alphasieve.data_schema.findings import CapUnitsWarning
from alphasieve.data_schema.readers.checks.profile import some_rows
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.timing import month_name

PER_MILLION = {"units": 1e6, "thousands": 1e3, "millions": 1.0, "billions": 1e-3}
# In millions, the median firm of a market lies within the first range, and usually within the second.
_POSSIBLE, _USUAL = (2.0, 2e5), (20.0, 2e4)
_LEAST_ROWS = 12


def _flag_change_of_unit(table: Table, frame: pl.DataFrame, column: str) -> None:
    """As when months in thousands are added to months in millions."""
    months = frame.select("month", "me").filter(pl.col("me") > 0).group_by("month")
    typical = months.agg(pl.col("me").median(), pl.len()).filter(pl.col("len") >= _LEAST_ROWS).sort("month")
    jumps = typical.with_columns(step=pl.col("me") / pl.col("me").shift())
    for month, *_, step in jumps.filter(pl.col("step").log10().abs() > 2.5).head(1).iter_rows():
        table.log.flag(
            CapUnitsWarning,
            f"{table.name}: in {month_name(month)} the typical {column} becomes {step:.3g} times what it "
            "was, as if its units changed. The whole file is read in one unit, so convert one part.",
        )


def cap_units(table: Table, frame: pl.DataFrame, column: str | None) -> str:
    """The units of the column of caps or, if there is none, of price times shares."""
    chosen: str = table.settings.cap_units
    is_crsp = column is None or name_key(column) == "mthcap"
    assumed = chosen if chosen != "auto" else "thousands" if is_crsp else "millions"
    if column:
        _flag_change_of_unit(table, frame, column)
    if column is None or "prc" not in frame or "shrout" not in frame:
        return assumed
    rows = frame.gather_every(some_rows(frame.height, 50_000).step)
    caps, product = rows["me"].to_numpy(), (rows["prc"] * rows["shrout"]).to_numpy()
    usable = (caps > 0) & (product > 0)
    if usable.sum() < _LEAST_ROWS:
        return assumed
    ratio, cap = np.median(caps[usable] / product[usable]), np.median(caps[usable])
    # With shares in thousands, as CRSP and the tidy schema have them.
    shown = next((units for units, per in PER_MILLION.items() if 0.5 < ratio * 1e3 / per < 2), None)
    seen = f"{table.name}: {column} is typically {ratio:.3g} times prc × shrout"
    if shown is None:
        if chosen == "auto":
            table.log.flag(
                CapUnitsWarning,
                f"{seen}, which no choice of units explains. It is read as {assumed}. Check the currency and "
                f"split adjustment of the three columns, and confirm with --set cap_units={assumed}.",
            )
        return assumed
    if shown == assumed:
        return assumed

    def fits(units: str, bounds: tuple[float, float]) -> bool:
        return bool(bounds[0] < cap / PER_MILLION[units] < bounds[1])

    # Outside CRSP the shares may be in other units too, and then only the size of the firms tells.
    is_certain = fits(shown, _POSSIBLE) and (table.named("permno") or not fits(assumed, _POSSIBLE))
    if is_certain and chosen == "auto" and table.log.heeds(CapUnitsWarning):
        table.log.mend("market caps", frame["me"].count(), f"{column} is in {shown}, as prc × shrout shows")
        return shown
    if is_certain or (chosen == "auto" and (fits(shown, _USUAL) or not fits(assumed, _USUAL))):
        table.log.flag(
            CapUnitsWarning,
            f"{seen}. With shares in thousands that makes it {shown}, but it is read as {assumed}. Say which "
            f"with --set cap_units={shown} or --set cap_units={assumed}.",
        )
    return assumed
