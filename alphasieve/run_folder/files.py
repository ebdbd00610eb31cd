"""The files of a finished run, each checked as it is read. This module is light, so that a query is quick."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from alphasieve.errors import RunFolderError
from alphasieve.run_folder import layout
from alphasieve.run_folder.query import run_query

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


class RunFiles:
    """`document` is the content of summary.json."""

    def __init__(self, path: Path, document: dict[str, Any]) -> None:
        self.path, self.document = path, document

    @cached_property
    def manifest(self) -> Mapping[str, str | None]:
        """Each file's digest. A run that is still being written sets None, and its files go unchecked."""
        try:
            return dict(layout.read_json(self.path / layout.MANIFEST))
        except (OSError, ValueError, TypeError):
            raise layout.damaged(self.path / layout.MANIFEST) from None

    def file(self, name: str) -> Path:
        path = self.path / name
        if ".." in name or not layout.is_intact(path, self.manifest.get(name, "")):
            raise layout.damaged(path)
        return path

    def is_intact(self) -> bool:
        try:
            return all(self.file(name) for name in self.manifest)
        except RunFolderError:
            return False

    def scan(self, name: str) -> pl.LazyFrame:
        return pl.scan_parquet(self.file(name), glob=False)

    def table(self, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.read_parquet(self.file(name), columns=columns, glob=False)

    def table_or_empty(self, name: str, schema: Mapping[str, type]) -> pl.DataFrame:
        """For a table that earlier versions did not store."""
        return self.table(name) if name in self.manifest else pl.DataFrame(schema=schema)

    @cached_property
    def anomalies(self) -> pl.DataFrame:
        return self.table_or_empty(layout.ANOMALIES, layout.ANOMALY_COLUMNS)

    @cached_property
    def robustness(self) -> pl.DataFrame:
        return self.table_or_empty(layout.ROBUSTNESS, layout.ROBUSTNESS_COLUMNS)

    @cached_property
    def curves(self) -> dict[str, Any]:
        return layout.read_json(self.file(layout.CURVES))

    def query(self, sql: str) -> pl.DataFrame:
        files = [self.file(name) for name in layout.TABLES if name in self.manifest]
        return run_query(sql, files, grid=self.document["grid"])


def best_first(strategies: Frame) -> Frame:
    return strategies.sort("lfdr", -pl.col("z").abs(), "signal", nulls_last=True)
