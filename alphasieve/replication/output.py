"""The replication's files: a CSV for each table, the figures, and one page."""

from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from alphasieve.errors import RunFolderError
from alphasieve.replication.experiment import COLUMNS, STANDARD_ERRORS, Result
from alphasieve.reports import canvas
from alphasieve.reports.page import environment

PAGE = "replication.html"
TITLE = "replication of the paper"
FIGURE_SIZE = (9.5, 3.2)


def claim(out: str | Path, names: Iterable[str]) -> Path:
    """Make the folder, unless that would later overwrite a file that no replication wrote."""
    folder = Path(out).expanduser()
    marks = {f"{name}.csv": ",".join(COLUMNS) for name in names} | {PAGE: f"alphasieve: {TITLE}"}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, mark in marks.items():
            if (folder / name).exists():
                with (folder / name).open("rb") as file:
                    if mark.encode() not in file.read(1000):
                        raise RunFolderError(
                            f"{folder / name} is not from a replication. Choose another --out."
                        )
    except OSError as error:
        raise RunFolderError(
            f"{out} cannot be used as a folder ({error.strerror}). Choose another --out."
        ) from error
    return folder


def write_table(folder: Path, name: str, result: Result) -> None:
    result.table[COLUMNS].to_csv(folder / f"{name}.csv", index=False, encoding="utf-8", float_format="%.10g")


def write_page(folder: Path, results: Mapping[str, Result], seed: int) -> None:
    sections = [
        {
            "name": name,
            "result": result,
            "figure": _figure(folder, name, result),
            "blocks": _blocks(result.table),
        }
        for name, result in results.items()
    ]
    template = environment().from_string((files(__package__) / "page.html").read_text(encoding="utf-8"))
    page = template.render(title=TITLE, sections=sections, seed=seed, standard_errors=STANDARD_ERRORS)
    (folder / PAGE).write_text(page, encoding="utf-8", errors="backslashreplace")


def _figure(folder: Path, name: str, result: Result) -> str | None:
    if result.draw is None:
        return None
    return canvas.render_figure(result.draw, folder / "figures" / name, FIGURE_SIZE)


def _blocks(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Lay a table out with a column for each procedure. Scenarios with other procedures start a new block."""
    blocks: list[dict[str, Any]] = []
    for scenario, rows in table.groupby("scenario", sort=False):
        procedures = list(rows["procedure"].unique())
        if not blocks or blocks[-1]["procedures"] != procedures:
            blocks.append({"procedures": procedures, "scenarios": []})
        measures = {
            measure: {row["procedure"]: _cell(row) for row in cells.to_dict("records")}
            for measure, cells in rows.groupby("measure", sort=False)
        }
        blocks[-1]["scenarios"].append(
            {"label": scenario, "reps": int(rows["reps"].max()), "measures": measures}
        )
    return blocks


def _cell(row: Mapping[Any, Any]) -> dict[str, Any]:
    if row["measure"] == "discoveries":
        style = ",.0f"
    elif row["measure"].endswith("seconds"):
        style = ".3g"
    else:
        style = "z.1f" if row["measure"].endswith("(%)") or abs(row["value"]) >= 10 else "z.3f"
    shown = {key: "" if np.isnan(row[key]) else format(row[key], style) for key in ("value", "se", "paper")}
    return shown | {"differs": row["differs"]}
