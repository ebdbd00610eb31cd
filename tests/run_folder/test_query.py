import polars as pl
import pytest

from alphasieve.errors import InputError
from alphasieve.run_folder.query import run_query

PIVOT = "PIVOT signals ON status USING count(*) GROUP BY family"


@pytest.fixture
def query(tmp_path):
    rows = {"family": ["level", "level", "level", "é;"], "status": ["tested", "tested", "sparse", "tested"]}
    pl.DataFrame(rows).write_parquet(tmp_path / "signals.parquet")
    return lambda sql: run_query(sql, [tmp_path / "signals.parquet"], grid=[])


@pytest.mark.parametrize(
    "sql",
    [
        PIVOT,
        f"-- counts; by family\n{PIVOT} ; -- that's all",
        f"select * from ({PIVOT}) where family in ('é;', 'level');",
        f"with wide as ({PIVOT}) from wide -- no semicolon",
    ],
)
def test_a_pivot_is_a_query(query, sql):
    table = query(sql).sort("family")
    assert table.to_dict(as_series=False) == {"family": ["level", "é;"], "sparse": [1, 0], "tested": [2, 1]}


@pytest.mark.parametrize(
    "sql",
    [
        f"create table wide as {PIVOT}",
        f"copy ({PIVOT}) to 'wide.csv'",
        f"{PIVOT}; drop view signals",
        f"select 1; {PIVOT}",
        "create type kind as enum ('a'); select 1",
        "",
        ";",
    ],
)
def test_anything_else_is_refused(query, sql):
    with pytest.raises(InputError, match="read-only"):
        query(sql)


def test_a_slip_in_a_pivot_is_named(query):
    with pytest.raises(InputError, match="statsu"):
        query(PIVOT.replace("status", "statsu"))
