"""Results on standard output, warnings and errors on standard error. Nothing printed is read as markup."""

import io
import json
import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import Any, TextIO

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table

from alphasieve.reports import text
from alphasieve.reports.tables import Column, Exhibit, csv_text
from alphasieve.run_folder import layout

MOST_QUERY_ROWS = 200
PIPE_WIDTH = 160


def _wrapped(line: str, stream: TextIO) -> str:
    """Broken between words for a person at a terminal; left whole in a log."""
    line, width = text.printable(line), shutil.get_terminal_size().columns
    if not stream.isatty() or len(line) <= width:
        return line
    return textwrap.fill(line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def say(*lines: str) -> None:
    for line in lines:
        print(_wrapped(line, sys.stdout))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(_wrapped(warning, sys.stderr), file=sys.stderr)


def show_json(content: Any) -> None:
    print(json.dumps(layout.as_json(content), indent=1, default=str))


def show_csv(frame: pl.DataFrame) -> None:
    # A file of data is UTF-8, whatever code page the terminal has.
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(csv_text(frame))


def show_table(table: Exhibit, title: str = "") -> None:
    if not table.rows:
        return
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in table.columns:
        drawn.add_column(
            text.printable(column.heading), justify="right" if column.format else "left", overflow="fold"
        )
    for cells in table.cells():
        drawn.add_row(*cells)
    if title:
        say("", title)
    Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else PIPE_WIDTH
    ).print(drawn)


def show_frame(frame: pl.DataFrame) -> None:
    def number(value: Any) -> str:
        return text.BLANK if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)

    columns = tuple(
        Column(name, name, number if kind.is_numeric() else None) for name, kind in frame.schema.items()
    )
    show_table(Exhibit(columns, list(frame.head(MOST_QUERY_ROWS).to_dicts())))
    if not 0 < len(frame) <= MOST_QUERY_ROWS:
        say(f"{len(frame):,} rows in all; --format csv prints every one." if len(frame) else "No rows.")
