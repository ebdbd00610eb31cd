"""The one reading layer: any container in, columns of numbers, dates and identifiers out."""

from alphasieve.data_schema.tables.containers import open_table
from alphasieve.data_schema.tables.labels import SUMMARY_ROW
from alphasieve.data_schema.tables.table import ROW, Table

__all__ = ["ROW", "SUMMARY_ROW", "Table", "open_table"]
