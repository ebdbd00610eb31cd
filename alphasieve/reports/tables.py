"""One description of a table, and its forms for a page, a terminal, a spreadsheet and a paper."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from alphasieve.reports.text import BLANK, count, decimal, percent, printable, probability, yes

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "-": "{-}", "'": r"\textquotesingle{}", BLANK: "--"}
    | {"α": r"$\alpha$", "γ": r"$\gamma$"}
    | {
        character: rf"\text{name}{{}}"
        for character, name in zip(
            '\\~^<>|"`',
            ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar", "quotedbl", "asciigrave"),
            strict=True,
        )
    }
)

# How a column looks in every table, unless that table says otherwise. Any other column is text.
_FORMATS: list[tuple[Callable[[Any], str], set[str]]] = [
    (count, {"months", "month", "entry", "explains", "group", "members", "discoveries", "quantile"}),
    (count, {"count", "rows", "bytes", "with_value", "long", "short"}),
    (decimal, {"t", "z", "t_entry", "t_after", "t_old", "t_new", "fama_macbeth_t", "holdout_t"}),
    (decimal, {"critical_value", "min_gamma", "noise", "sharpe", "model_sharpe"}),
    (percent, {"alpha", "net_as_traded", "cost", "shrunk_alpha", "break_even_cost", "weight"}),
    (percent, {"mean_return", "expected_alpha", "holdout_mean_return", "later_mean_return"}),
    (partial(percent, places=1), {"turnover"}),
    (probability, {"lfdr"}),
    (yes, {"anomaly", "confirmed", "discovery", "beats_market"}),
]
_HEADINGS = {
    **{key: key for key in ("t", "z", "lfdr")},
    "t_entry": "t at entry",
    "t_after": "t after",
    "t_old": "t before",
    "t_new": "t after",
    "min_gamma": "Listed at γ",
    "model_sharpe": "Model's Sharpe",
    "fama_macbeth_t": "Fama-MacBeth t",
    "break_even_cost": "Break-even cost",
    "net_as_traded": "Net, as traded",
    "holdout_mean_return": "Holdout return",
    "later_mean_return": "Return in new months",
}


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    format: Callable[[Any], str] | None = None
    """None for text, which is set on the left."""

    @classmethod
    def usual(cls, key: str) -> "Column":
        heading = _HEADINGS.get(key, key.replace("_", " ").capitalize())
        return cls(key, heading, next((shown for shown, keys in _FORMATS if key in keys), None))

    def show(self, value: Any) -> str:
        if self.format:
            return self.format(value)
        return BLANK if value is None else printable(str(value))


@dataclass(frozen=True)
class Exhibit:
    columns: tuple[Column, ...]
    rows: list[Mapping[str, Any]]

    @classmethod
    def of(cls, columns: Iterable[Column | str], rows: Iterable[Mapping[str, Any]]) -> "Exhibit":
        """A key stands for its usual column. Leaves out the columns that no row has a value for."""
        listed = list(rows)
        every = (Column.usual(column) if isinstance(column, str) else column for column in columns)
        kept = (c for c in every if not listed or any(row.get(c.key) is not None for row in listed))
        return cls(tuple(kept), listed)

    def cells(self) -> list[list[str]]:
        return [[column.show(row.get(column.key)) for column in self.columns] for row in self.rows]

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame(
            {column.key: [row.get(column.key) for row in self.rows] for column in self.columns}, strict=False
        )

    def latex(self) -> str:
        """A booktabs tabular."""

        def line(cells: Iterable[str], formatted: Iterable[bool]) -> str:
            escaped = (
                cell.translate(_LATEX).replace("{-}", "$-$") if number else cell.translate(_LATEX)
                for cell, number in zip(cells, formatted, strict=True)
            )
            return " & ".join(escaped) + r" \\"

        numeric = [column.format is not None for column in self.columns]
        lines = [
            rf"\begin{{tabular}}{{{''.join('r' if number else 'l' for number in numeric)}}}",
            r"\toprule",
            line((column.heading for column in self.columns), [False] * len(numeric)),
            r"\midrule",
            *(line(cells, numeric) for cells in self.cells()),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"

    def save(self, stem: Path) -> None:
        """``stem.csv`` at full precision, and ``stem.tex`` as shown."""
        stem.parent.mkdir(parents=True, exist_ok=True)
        write_csv(self.frame(), stem.with_suffix(".csv"))
        stem.with_suffix(".tex").write_text(self.latex(), encoding="utf-8")


def spreadsheet_safe(frame: pl.DataFrame) -> pl.DataFrame:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    headings = pl.Series(frame.columns, dtype=pl.String).str.replace(_FORMULA, "'${1}")
    return frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'${1}")).rename(
        dict(zip(frame.columns, headings, strict=True))
    )


def csv_text(frame: pl.DataFrame) -> str:
    """Quoted where a spreadsheet that splits on semicolons or tabs could find a formula inside a cell."""
    texts = (pl.Series(frame.columns, dtype=pl.String), *frame.select(pl.col(pl.String)))
    splits = any(column.str.contains("[;\t]").any() for column in texts)
    return spreadsheet_safe(frame).write_csv(quote_style="non_numeric" if splits else "necessary")


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    # Excel reads UTF-8 only after a byte-order mark, which other readers are spared where they can be.
    text = csv_text(frame)
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")
