"""Read-only SQL over a run's tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from alphasieve.errors import InputError

GRID_SCHEMA = {
    "procedure": pl.String,
    "null": pl.String,
    "gamma": pl.Float64,
    "alpha": pl.Float64,
    "discoveries": pl.Int64,
}


def run_query(sql: str, files: Sequence[Path], grid: list[dict[str, Any]]) -> pl.DataFrame:
    """Each Parquet file is a table under its stem. The query itself can reach no file, nor write one."""
    import duckdb
    import pyarrow.dataset

    tables = {path.stem: pyarrow.dataset.dataset(path) for path in files}
    tables["grid"] = pl.DataFrame(grid, schema=GRID_SCHEMA).to_arrow()
    sealed = {
        "enable_external_access": False,
        "python_enable_replacements": False,
        "lock_configuration": True,
    }
    with duckdb.connect(config=dict(sealed)) as connection:
        for name, table in tables.items():
            connection.register(name, table)
        try:
            statements = connection.extract_statements(sql)
            if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                raise InputError("Runs are read-only: give one SELECT statement.")
            return connection.sql(sql).pl()
        except duckdb.Error as error:
            raise InputError(f"{str(error).strip()}\nThe tables are {', '.join(tables)}.") from None
