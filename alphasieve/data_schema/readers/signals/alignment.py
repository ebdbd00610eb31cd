"""Giving rows of signals the identifiers and the months of the returns."""

from dataclasses import dataclass

import polars as pl

from alphasieve.data_schema.findings import DateShiftWarning
from alphasieve.data_schema.readers.identifiers import match_identifiers
from alphasieve.data_schema.tables import Table


@dataclass(frozen=True)
class Alignment:
    """What the returns offer to a file of signals."""

    keys: pl.Series
    first_month: int
    shift: int
    """Months by which the user moved the returns' rows, beyond what their time zone explains."""
    may_be_eves: bool
    """As the returns' `Table` has it."""

    def apply(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        shift = self._shift(table, rows["month"].to_numpy().min()) + table.settings.signal_lag
        return rows.with_columns(
            pl.col("month") + shift, key=match_identifiers(table, rows["key"], self.keys)
        )

    def _shift(self, table: Table, first_month: int) -> int:
        """The months to add to the signals, which often carry the returns' dates.

        If only the returns were then moved later, each signal would be traded in the month that made it.
        Moving signals earlier can itself look ahead, so that must be asked for.
        """
        if (chosen := table.settings.shift_signals) is not None:
            table.notes.append(f"dates are moved by {chosen} month(s)")
            return chosen
        if table.may_be_eves and not self.may_be_eves:
            table.log.flag(
                DateShiftWarning,
                f"{table.name} is stamped late on each month's last day, weekends too, as Asian midnights "
                "are in UTC. The returns are not, so each row counts from the month after. Name the market's "
                "zone, as in --set time_zone=Asia/Tokyo, or keep the days with --set time_zone=UTC.",
            )
            return max(self.shift, 1)
        if not self.shift:
            return 0
        start = f"{table.name}: shift_returns moves the returns by {self.shift} month(s)"
        if self.shift < 0:
            table.log.warn(
                f"{start}, but not the signals. If they are dated alike, use --set "
                f"shift_signals={self.shift}; shift_signals=0 says that their dates are right."
            )
            return 0
        if first_month == self.first_month:
            table.log.flag(
                DateShiftWarning,
                f"{start}, but not the signals, since both then begin in the same month. If the files are "
                f"dated alike, the signals look ahead: use --set shift_signals={self.shift}. If their dates "
                "are right, say so with --set shift_signals=0.",
            )
            return 0
        table.log.warn(
            f"{start}, and the signals with them, which would look ahead if they are dated alike and stayed. "
            "If their dates are right as they stand, use --set shift_signals=0."
        )
        return self.shift
