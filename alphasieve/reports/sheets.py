"""An anomaly's sheet, as the page shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from alphasieve.reports import contents, sketches
from alphasieve.reports.robustness import IntervalChart, Survival, interval_chart
from alphasieve.reports.sketches import Sketch
from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.text import count, decimal, percent, plural
from alphasieve.reports.walk import expected_facts
from alphasieve.run_folder import layout
from alphasieve.run_folder.sheets import Estimate, Sheet
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import Json
from alphasieve.strategies.formulas import CLASSICS

RELATIVES = 6
_RELATED = 0.5  # a classic whose returns correlate less with an anomaly's is no relative of it


@dataclass(frozen=True)
class SheetView:
    entry: int
    signal: str
    gist: str
    sentences: list[str]
    facts: list[tuple[str, str]]
    charts: list[tuple[str, Sketch]]
    robustness: IntervalChart | None
    tables: list[tuple[str, Exhibit]]


def sheet_views(run: StoredRun) -> list[SheetView]:
    if not run.sheets:
        return []
    listed = run.table(layout.LISTED)
    rows = {row["signal"]: row for row in listed.filter("anomaly").iter_rows(named=True)}
    return [
        _view(
            run,
            sheet,
            rows[sheet.signal] | entered,
            listed.filter(~pl.col("anomaly"), explained_by=sheet.signal),
        )
        for sheet, entered in zip(run.sheets, run.anomalies.iter_rows(named=True), strict=True)
    ]


def _view(run: StoredRun, sheet: Sheet, row: Json, relatives: pl.DataFrame) -> SheetView:
    sample, own = run.sample, run.summary.kind != "mined"
    path, drawdown = sketches.cumulative(sheet.abnormal_returns, str(sample.months[0]), sample.holdout.start)
    shaded = " The holdout is shaded." if path.shaded_from else ""
    charts = [(f"Cumulative alpha, and beneath it the drawdown.{shaded}", path)]
    wanted = [
        (
            "Mean monthly return of each quantile, from low values to high.",
            [q.value for q in sheet.quantiles],
            True,
        )
    ]
    if sheet.decay:
        yearly = (
            " Each is one calendar month, seen once a year." if run.settings.rebalance == "annual" else ""
        )
        wanted += [
            (
                f"Rank information coefficient in each month after formation.{yearly}",
                sheet.decay.ic_by_month,
                False,
            ),
            ("Long-short return in each month after formation.", sheet.decay.spread_by_month, True),
        ]
    for caption, values, as_percent in wanted:
        if sketch := sketches.bars(values, percent=as_percent):
            charts.append((caption, sketch))
    related = relatives.head(RELATIVES).to_dicts()
    shown = f", the first {RELATIVES} of {count(len(relatives))}" if len(relatives) > RELATIVES else ""
    sizes = [half for half in sheet.sizes if half.value is not None]
    tables = [
        (
            "Alpha by period and size" if sizes else "Alpha by period",
            _estimates("Among", "Alpha", [*sheet.periods, *sizes]),
        ),
        ("Factor loadings", _estimates("Factor", "Loading", sheet.loadings)),
        *(
            (title, Exhibit.of(contents.CONTRIBUTIONS, [part.stored() for part in parts]))
            for title, parts in zip(contents.PARTS, (sheet.contributions, sheet.stocks), strict=True)
        ),
        (f"Relatives that it explains{shown}", Exhibit.of(("signal", "t", "t_after"), related)),
    ]
    varied = run.robustness.filter(signal=sheet.signal)
    return SheetView(
        row["entry"],
        sheet.signal,
        f"alpha {percent(abs(row['alpha']))} a month, t = {decimal(abs(row['t']))}",
        [*_sentences(sheet, row, own), *Survival.of(varied).sentences()],
        _facts(sheet, row, drawdown),
        charts,
        interval_chart(varied),
        [(title, table) for title, table in tables if table.rows],
    )


def _estimates(what: str, value: str, estimates: Sequence[Estimate]) -> Exhibit:
    shown = Column("value", value, percent if value == "Alpha" else decimal)
    columns = (Column("label", what), shown, Column.usual("t"))
    return Exhibit(columns, [estimate.stored() for estimate in estimates])


def _sentences(sheet: Sheet, row: Json, own: bool) -> list[str]:
    sentences = [f"The signal: {row['in_words'].rstrip('.')}."] if row["in_words"] else []
    if own and sheet.direction < 0:
        sentences.append("Its alpha is negative, so the sheet is for selling it short.")
    elif not own:
        bought, sold = ("highest", "lowest")[:: sheet.direction]
        sentences.append(f"Buy the stocks with the {bought} values and sell those with the {sold}.")
        if row["family"] == "formula" and sheet.signal in CLASSICS:
            sentences.append(CLASSICS[sheet.signal].beside_source(sheet.direction))
    sentences.append(
        f"It entered with |t| of {decimal(abs(row['t_entry']))} against the factors"
        f"{' and the anomalies before it' if row['entry'] > 1 else ''}, where "
        f"{decimal(row['critical_value'])} was needed."
    )
    if row["t_entry"] * row["t"] < 0:
        sentences.append(
            "Its alpha then had the opposite sign: beside the earlier anomalies, it serves as a hedge."
        )
    if classic := CLASSICS.get(row["nearest_classic"]):
        closeness = abs(row["classic_correlation"])
        lead = (
            "Nearest classic"
            if closeness >= _RELATED
            else "No classic that these data allow is close. The nearest"
        )
        sentences.append(
            f"{lead}: {classic.title}, of {classic.source}; their returns correlate {decimal(closeness)} in "
            f"absolute value."
        )
    return sentences


def _facts(sheet: Sheet, row: Json, drawdown: float) -> list[tuple[str, str]]:
    def traded(key: str) -> float | None:
        return None if row.get(key) is None else sheet.direction * row[key]

    def with_t(value: str, t: float | None) -> str:
        return value if t is None else f"{value} (t = {decimal(t)})"

    facts = expected_facts(row)
    facts += [
        ("Sharpe ratio", decimal(traded("sharpe"))),
        ("Deepest drawdown of alpha", percent(drawdown, 1)),
    ]
    if row.get("turnover") is not None:
        facts.append(("Turnover a month", percent(row["turnover"], 1)))
    if row.get("break_even_cost") is not None:
        facts.append(("Break-even cost", f"{count(1e4 * row['break_even_cost'])} bp"))
    if row.get("net_alpha") is not None:
        facts.append(("Costs a month", percent(row.get("cost"))))
        facts.append(("Alpha net of costs", with_t(percent(traded("net_alpha")), traded("net_t"))))
    if sheet.decay and sheet.decay.ic is not None:
        facts.append(("Rank information coefficient", with_t(decimal(sheet.decay.ic, 3), sheet.decay.ic_t)))
    if row.get("holdout_alpha") is not None:
        facts.append(("Holdout alpha", with_t(percent(traded("holdout_alpha")), traded("holdout_t"))))
    elif row.get("holdout_mean_return") is not None:
        facts.append(
            (
                f"Holdout return, {plural(row['holdout_months'], 'month')}",
                percent(traded("holdout_mean_return")),
            )
        )
    return facts
