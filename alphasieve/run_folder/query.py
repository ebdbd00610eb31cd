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
_INTEGERS = {"tinyint", "smallint", "integer", "bigint", "ubigint"}
_KEPT = {*_INTEGERS, "boolean", "float", "double", "date", "timestamp"}
_NUMBERS = {"decimal": "double", "hugeint": "bigint", "uinteger": "bigint"}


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
            if not _is_one_query(connection, sql):
                raise InputError("Runs are read-only: give one SELECT statement.")
            return _in_simple_types(connection.sql(sql)).pl()
        except duckdb.Error as error:
            raise InputError(f"{str(error).strip()}\nThe tables are {', '.join(tables)}.") from None


def _is_one_query(connection: Any, sql: str) -> bool:
    import duckdb

    text = sql.encode()  # the tokens' places count bytes
    tokens = [start for start, kind in duckdb.tokenize(sql) if kind.name != "comment"]
    while tokens and text.startswith(b";", tokens[-1]):
        text = text[: tokens.pop()]
    if any(text.startswith(b";", start) for start in tokens):
        return False
    if [statement.type for statement in connection.extract_statements(sql)] == [duckdb.StatementType.SELECT]:
        return True
    # A PIVOT counts as several statements, of which the first creates a type for its columns.
    # But like any query, and unlike any write, it can stand as a subquery.
    try:
        connection.extract_statements(f"select * from (\n{text.decode()}\n)")
    except duckdb.ParserException:
        return False
    return True


def _in_simple_types(rows: Any) -> Any:
    """Numbers as JSON has them, and as text what a CSV cell cannot hold, such as a list."""
    columns = []
    for position, (name, kind) in enumerate(zip(rows.columns, rows.types, strict=True), start=1):
        simple = kind if kind.id in _KEPT else _NUMBERS.get(kind.id, "varchar")
        quoted = name.replace('"', '""')
        columns.append(f'#{position}::{simple} as "{quoted}"')
    return rows.project(", ".join(columns))
