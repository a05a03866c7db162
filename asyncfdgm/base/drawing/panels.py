"""The reports' figures: rows of equal panels, with a legend under any row."""

import base64
import io
import math
import textwrap
import warnings
from dataclasses import dataclass
from typing import TypeAlias

from matplotlib import font_manager, rcParams, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.textpath import text_to_path

from asyncfdgm.base.drawing.style import literal, shortened
from asyncfdgm.base.wording import printable

Drawn: TypeAlias = dict[str, str | bytes]
"""A report's files by name, to be written together."""
DPI = 150
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Shown:
    """A figure as a page shows it."""

    path: str
    """Of its files, in the page's folder and without the suffix."""
    title: str
    description: str
    png: str
    """In base 64."""
    inches: float
    """Its width."""
    legend: list[str]
    """The legend's entries, if the image could not show them all as written."""


class Panels:
    """Margins follow from the size of the text, which is far cheaper than a layout engine.

    Lengths are in inches. `width` and `height` are those of a panel with its labels.
    """

    def __init__(
        self, title: str, columns: int, rows: int = 1, width: float = 4.0, height: float = 3.1
    ) -> None:
        self.figure, self.title = Figure((columns * width, rows * height), DPI), title
        self.axes: list[Axes] = list(self.figure.subplots(rows, columns, squeeze=False).flat)
        self.em: float = rcParams["font.size"] / 72
        self.left, self.bottom, self.top = 5.4 * self.em, 3.7 * self.em, self.em
        """Room for the labels of each panel."""
        self._columns, self._width, self._height = columns, width, height
        self._legends: list[dict[str, Artist]] = [{} for _ in range(rows)]

    def explain(self, text: str, sample: Artist, row: int = -1) -> None:
        """Add an entry to the legend under a row."""
        self._legends[row][text] = sample

    def take(self, count: int, row: int = 0) -> list[Axes]:
        """So many panels from this row on. The rest of their last row is left blank."""
        axes = self.axes[row * self._columns :]
        for ax in axes[count : count + -count % self._columns]:
            ax.set_visible(False)
        return axes[:count]

    def files(self, dpi: int = DPI) -> tuple[bytes, bytes]:
        """The figure as PNG and as PDF."""
        png, pdf = io.BytesIO(), io.BytesIO()
        self.lay_out()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.figure.savefig(png, format="png", dpi=dpi)
            self.figure.savefig(pdf, format="pdf")
        return png.getvalue(), pdf.getvalue()

    def save(self, files: Drawn, name: str) -> Shown:
        """Add the figure to a report's files, as PNG and as PDF."""
        png, pdf = self.files()
        files |= {f"figures/{name}.png": png, f"figures/{name}.pdf": pdf}
        return self.shown(f"figures/{name}", png)

    def shown(self, path: str, png: bytes) -> Shown:
        used = [ax for ax in self.axes if ax.get_visible()]
        plots = dict.fromkeys(
            " ".join(f"{ax.get_ylabel()} against {ax.get_xlabel()}".split()) for ax in used
        )
        texts = [text for legend in self._legends for text in legend]
        whole = all(drawable(text) == text and len(text) <= self._longest for text in texts)
        encoded, width = base64.b64encode(png).decode(), self.figure.get_figwidth()
        return Shown(path, self.title, ", ".join(plots), encoded, width, [] if whole else texts)

    @property
    def _longest(self) -> int:
        """The characters of a legend's entry that are kept: about three lines."""
        return int(4 * self.figure.get_figwidth() / self.em)

    def lay_out(self) -> None:
        figure, width = self.figure, self._width * self._columns
        legends = [self._add_legend(entries, width) for entries in self._legends]
        above = 2.4 * self.em * bool(self.title)
        height = above + sum(self._height + room for _, room in legends)
        figure.set_size_inches(width, height)
        if self.title:
            title = literal(shortened(drawable(self.title), int(1.3 * width / self.em)))
            figure.text(0.5, 1 - above / 2 / height, title, ha="center", va="center", size="large")
        wide, tall = self._width - self.left - 1.6 * self.em, self._height - self.bottom - self.top
        floor = height - above
        for row, (legend, room) in enumerate(legends):
            floor -= self._height
            for column, ax in enumerate(self.axes[row * self._columns :][: self._columns]):
                left, bottom = column * self._width + self.left, floor + self.bottom
                ax.set_position((left / width, bottom / height, wide / width, tall / height))
            if legend:
                legend.set_bbox_to_anchor((0.5, floor / height))
            floor -= room

    def _add_legend(self, entries: dict[str, Artist], width: float) -> tuple[Legend | None, float]:
        """A legend in as many columns as fit, and the height that it needs."""
        if not entries:
            return None, 0.0
        handle, size = 4.4 * self.em, rcParams["font.size"]
        texts = [shortened(drawable(text), self._longest) for text in entries]
        # Two columns with a few wrapped entries take less room than one long column.
        room = max(width / 2 if len(texts) > 4 else width, 1.7) - handle
        texts = [_wrapped(text, room, size) for text in texts]
        lengths = [handle + text_width(text, size) for text in texts]
        columns = len(texts) if sum(lengths) < width else max(1, int(width / max(lengths)))
        legend = self.figure.legend(
            list(entries.values()),
            list(map(literal, texts)),
            loc="upper center",
            ncols=columns,
            frameon=False,
            handlelength=3,
            handletextpad=0.5,
            columnspacing=0.9,
            labelspacing=0.35,
            borderpad=0,
            borderaxespad=0.3,
        )
        return legend, legend.get_window_extent().height / DPI + self.em


def grid_for(count: int, most_columns: int = 3) -> tuple[int, int]:
    """The columns and rows that hold so many panels with the fewest gaps."""
    rows = math.ceil(count / most_columns)
    return math.ceil(count / rows), rows


def drawable(text: str) -> str:
    """Give the code point of what the font lacks, so that such names can still be told apart."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    text = printable(" ".join(text.splitlines()))
    return "".join(c if font.get_char_index(ord(c)) else f"[U+{ord(c):04X}]" for c in text)


def text_width(text: str, size: float) -> float:
    """The inches that a text's longest line takes."""
    font = font_manager.FontProperties(size=size)
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, font, False)[0] for line in text.split("\n")) / 72


def _wrapped(text: str, inches: float, size: float) -> str:
    wrapped, characters = text, len(text)
    while characters > 1 and (taken := text_width(wrapped, size)) > inches:
        characters = min(characters - 1, math.ceil(characters * inches / taken))
        wrapped = textwrap.fill(text, characters)
    return wrapped


def power_ticks(axis: Axis) -> None:
    """Label a logarithmic axis of many decades in plain text, which draws faster than formulas."""
    axis.set_major_formatter(
        lambda value, _: "10" + str(round(math.log10(value))).translate(_RAISED)
    )
    axis.set_major_locator(ticker.LogLocator(numticks=7))
    axis.set_minor_locator(ticker.NullLocator())


def amount_ticks(axis: Axis, measure: str) -> None:
    """Label an axis of seconds, bytes or some count."""
    if axis.get_scale() == "symlog":
        ends = axis.get_transform().linthresh, axis.get_view_interval()[1]  # type: ignore[attr-defined]
        powers = range(round(math.log10(ends[0])), math.floor(math.log10(ends[1])) + 1)
        axis.set_ticks([0, *(10.0**power for power in powers[:: 1 + len(powers) // 6])])
        axis.set_minor_locator(ticker.NullLocator())
    elif axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 5)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        whole = measure not in ("virtual_seconds", "gradient_passes")
        axis.set_major_locator(ticker.MaxNLocator(5, integer=whole, steps=[1, 2, 2.5, 5, 10]))
    if measure == "bytes" or axis.get_view_interval()[1] >= 100_000:
        axis.set_major_formatter(ticker.EngFormatter(sep=""))
    else:
        axis.set_major_formatter("{x:,.10g}")
