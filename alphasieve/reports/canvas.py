"""The look of every figure, users' text in figures, and saving them."""

import base64
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.layout_engine import ConstrainedLayoutEngine

from alphasieve.reports.text import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, YELLOW = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, YELLOW)
INK, GREY, PALE = "#1f2933", "#7b8794", "#d9dee4"
SIZE = (5.6, 3.5)
LONGEST_LABEL = 38
_FONT = "DejaVu Sans"

STYLE: dict[Any, Any] = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "alphasieve",
}


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only pyplot's figures show themselves in a notebook

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


@cache
def _font_with(character: str) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != _FONT, font.fname))
    for font in fonts:
        usable = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if usable and Path(font.fname).exists() and FT2Font(font.fname).get_char_index(ord(character)):
            return font.name
    return None


def label(text: str) -> tuple[str, dict[str, Any]]:
    """A user's text, and the `Text` properties that keep it literal and find it a font.

    A character that no installed font has is written as its code point, not as an empty box.
    """
    text = printable(text)
    if len(text) > LONGEST_LABEL:
        text = f"{text[: LONGEST_LABEL // 2]}…{text[1 - LONGEST_LABEL // 2 :]}"
    fonts = {character: _font_with(character) for character in text if not character.isascii()}
    shown = "".join(c if c.isascii() or fonts[c] else f"[U+{ord(c):04X}]" for c in text)
    families = list(dict.fromkeys([_FONT, *filter(None, fonts.values()), "sans-serif"]))
    return shown, {"parse_math": False, "usetex": False, "fontfamily": families}


def label_rows(ax: Axes, names: list[str]) -> None:
    ax.set_yticks(range(len(names)), [""] * len(names))
    labels = [label(name) for name in names]
    for tick, (_, properties) in zip(ax.set_yticklabels([text for text, _ in labels]), labels, strict=True):
        tick.set(**properties)
    ax.set_ylim(max(len(names), 4) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """Embed fonts without their tables for laying out text, which a PDF never uses and are slow to trim.

    matplotlib has no option for this. If fontTools' list is gone, figures are only slower.
    """
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", None)  # private: the default of every subsetter
    dropped = dropped if isinstance(dropped, list) else []
    usual = dropped[:]
    dropped += ["GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        dropped[:] = usual


def render(draw: Callable[[Axes], object], stem: Path) -> str:
    """`render_figure` for a single pair of axes."""
    return render_figure(lambda figure: draw(figure.subplots()), stem, SIZE)


def render_figure(draw: Callable[[Figure], object], stem: Path, size: tuple[float, float]) -> str:
    """Draw once. Saves ``stem.pdf`` and ``stem.png``, and returns the figure as an SVG data URI."""
    svg = io.BytesIO()
    stem.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context(STYLE), _without_layout_tables():
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        # While it has a layout engine, a figure is drawn twice for each file.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(
            svg, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None}
        )
        figure.savefig(stem.with_name(f"{stem.name}.pdf"), metadata={"CreationDate": None})
        figure.savefig(stem.with_name(f"{stem.name}.png"), dpi=200, pil_kwargs={"compress_level": 3})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
