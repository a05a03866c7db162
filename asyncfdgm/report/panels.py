"""The report's figures: a row of panels, saved whole and shown on the page one by one.

A page can wrap the panels to fit a phone, while the files hold the figure for a paper.
"""

import base64
import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path

from matplotlib import image, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from asyncfdgm.report.style import literal, new_figure, save_figure, shortened

FIGURES = "figures"
DPI = 150
LEGEND_ROW, TITLE_ROW = 0.22, 0.34  # inches, like all lengths here
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_GLYPHS = {"x": "✕", "o": "●", "s": "■", "v": "▼", "^": "▲"}
_GLYPHS |= {"D": "◆", "P": "✚", "<": "◀", ">": "▶"}


@dataclass(frozen=True)
class Key:
    """An entry of the page's legend: a glyph, a line, both, or else a block of colour."""

    text: str
    colour: str
    glyph: str | None = None
    dashes: str | None = None


@dataclass(frozen=True)
class Shown:
    """A figure as the page shows it."""

    name: str
    title: str
    images: list[tuple[str, str]]
    """Each panel's description, and its PNG in base 64."""
    keys: list[Key]


class Panels:
    """Panels of equal size under a title and above one legend."""

    def __init__(self, title: str, count: int, width: float = 4.0, height: float = 3.1) -> None:
        self.figure, axes = new_figure(1, count)
        self.axes: list[Axes] = list(axes[0])
        self.margin = 0.72
        """Room for the labels at the left of each panel."""
        self._title, self._width, self._height = title, width, height
        self._legend: list[tuple[Artist, Key]] = []
        for ax in self.axes:
            ax.tick_params(labelsize=9)

    def explain(self, text: str, sample: Artist, *, dashes: object = None) -> None:
        """Add an entry to the legend. `dashes` is the line style that `sample` was given."""
        if not isinstance(sample, Line2D):
            colour = sample.get_facecolor()  # type: ignore[attr-defined]
            key = Key(text, to_hex(colour if len(colour) == 4 else colour[0], keep_alpha=True))
        elif sample.get_linestyle() == "None":
            glyph: str | None = _GLYPHS[str(sample.get_marker())]
            hollow = sample.get_fillstyle() == "none"
            key = Key(text, to_hex(sample.get_color()), glyph="○" if hollow else glyph)
        else:
            lengths = dashes[1] if isinstance(dashes, tuple) else ()
            glyph, pattern = _GLYPHS.get(str(sample.get_marker())), (str(2 * x) for x in lengths)
            key = Key(text, to_hex(sample.get_color()), glyph, " ".join(pattern))
        self._legend.append((sample, key))

    def save(self, folder: Path, name: str) -> Shown:
        """Write `name.png` and `name.pdf`, and cut the panels out of the first."""
        self._lay_out()
        png = folder / FIGURES / f"{name}.png"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            save_figure(self.figure, png)
            save_figure(self.figure, png.with_suffix(".pdf"))
        pixels, top = image.imread(png), round(TITLE_ROW * DPI)
        width, height = round(self._width * DPI), round(self._height * DPI)
        images = []
        for index, ax in enumerate(self.axes):
            tile, left = io.BytesIO(), index * width
            image.imsave(tile, pixels[top : top + height, left : left + width], format="png")
            described = f"{ax.get_ylabel()} against {ax.get_xlabel()}"
            images.append((described, base64.b64encode(tile.getvalue()).decode()))
        return Shown(name, self._title, images, [key for _, key in self._legend])

    def _lay_out(self) -> None:
        figure, width = self.figure, self._width * len(self.axes)
        texts = [shortened(key.text, int(12 * width)) for _, key in self._legend]
        lengths = [0.7 + 0.068 * len(text) for text in texts]
        columns = max(1, len(texts) if sum(lengths) < width else int(width / max(lengths)))
        below = LEGEND_ROW * math.ceil(len(texts) / columns) + 0.15
        height = below + self._height + TITLE_ROW
        figure.set_layout_engine(None)  # with any engine, even "none", each file is drawn twice
        figure.set_dpi(DPI)
        figure.set_size_inches(width, height)
        for index, ax in enumerate(self.axes):
            slanted = any(text.get_rotation() for text in ax.get_xticklabels())
            left, bottom = index * self._width + self.margin, 1.05 if slanted else 0.52
            wide, tall = self._width - self.margin - 0.22, self._height - bottom - 0.1
            ax.set_position((left / width, (below + bottom) / height, wide / width, tall / height))
        title = literal(shortened(self._title, int(11 * width)))
        figure.text(0.5, 1 - TITLE_ROW / 2 / height, title, ha="center", va="center", size=11)
        if texts:
            figure.legend(
                [sample for sample, _ in self._legend],
                list(map(literal, texts)),
                loc="lower center",
                ncols=columns,
                frameon=False,
                fontsize=9,
                handlelength=2.8,
            )


def power_ticks(axis: Axis) -> None:
    """Label a logarithmic axis of many decades in plain text, which draws faster than formulas."""
    axis.set_major_formatter(
        lambda value, _: "10" + str(round(math.log10(value))).translate(_RAISED)
    )
    axis.set_minor_locator(ticker.NullLocator())


def amount_ticks(axis: Axis, measure: str) -> None:
    """Label an axis of seconds, bytes or some count."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 1000 * low else (1, 2, 5)))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.MaxNLocator(5, integer=measure != "virtual_seconds"))
    if measure == "bytes":
        axis.set_major_formatter(ticker.EngFormatter(sep=""))
    else:
        axis.set_major_formatter("{x:,.10g}")
