"""What all figures share: size, colours and plain text."""

from contextlib import AbstractContextManager
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure
from numpy.typing import NDArray

from asyncfdgm.base.wording import printable

# Okabe and Ito's colours, without the yellow, which is faint on white.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PURPLE, SKY, BLACK, GREY = "#cc79a7", "#56b4e9", "#000000", "#9aa3ad"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
# Five dashes and seven colours repeat together only after 35 lines.
DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1.2, 1.2)), (0, (5, 1, 1, 1, 1, 1)))
MARKERS = ("o", "s", "D", "v", "P", "<", ">")
_FRAME = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e7eb",
    "grid.linewidth": 0.6,
}


def report_style(text_size: float = 9) -> AbstractContextManager[None]:
    """Set the user's own matplotlib settings aside. Publishers refuse Type 3 fonts."""
    # Unless `ps.fonttype` agrees, matplotlib 3.11 embeds the font twice, and that is slow.
    fonts = {"font.size": text_size, "pdf.fonttype": 42, "ps.fonttype": 42}
    return style.context(["default", _FRAME, fonts])


def new_figure(
    rows: int = 1, columns: int = 1, **subplot_options: Any
) -> tuple[Figure, NDArray[Any]]:
    """A figure that pyplot does not know of, and its rows-by-columns array of axes."""
    figure = Figure(figsize=(1.4 + 4 * columns, 0.6 + 3 * rows), dpi=150, layout="constrained")
    with style.context(_FRAME):
        return figure, figure.subplots(rows, columns, squeeze=False, **subplot_options)


def line_style(index: int) -> dict[str, Any]:
    """Options for `plot` that tell lines apart by colour, dashes and a few markers."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 4.5,
        "markerfacecolor": "white" if index // len(MARKERS) % 2 else "auto",
        "markevery": (0.04 + 0.025 * (index % 7), 0.2),
    }


def literal(text: str) -> str:
    """Make a label that matplotlib draws as written, not as a formula or not at all."""
    text = printable(text)
    # A legend leaves out a label that begins with an underscore.
    return " " * text.startswith("_") + text.replace("$", r"\$")


def shortened(text: str, longest: int) -> str:
    """Cut out the middle, since long names tend to differ at one of their ends."""
    if len(text) <= longest:
        return text
    return f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
