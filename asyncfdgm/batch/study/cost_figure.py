"""A study's cost to converge against one swept key."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from asyncfdgm.base.drawing.panels import (
    Panels,
    amount_ticks,
    drawable,
    grid_for,
    power_ticks,
    text_width,
)
from asyncfdgm.base.drawing.style import BLACK, GREY, line_style, literal, shortened
from asyncfdgm.batch.curves import curves_of, error_limits
from asyncfdgm.batch.measures import Group, median
from asyncfdgm.batch.measures import measure as traits
from asyncfdgm.batch.sweep import Label
from asyncfdgm.report.bands import SMALLEST

MOST_NUMBERS, MOST_NAMES = 30, 120
"""The values of a swept key that are labelled."""
LABEL_POINTS, LABEL_INCHES = 8, 0.15
"""The size of such a label, and the room that it takes when it stands upright."""
DIGIT_WIDTH = 0.026
"""As a share of a panel's width."""
NEVER_HEIGHT = 0.89
"""Where in a panel the runs without a value are counted."""
COUNTED = {
    "^": "runs that did not converge, counted",
    "x": "runs that did not converge, and some blew up",
}


@dataclass(frozen=True)
class _Ruler:
    """Where the values of a swept key lie along a panel, and how they are labelled."""

    places: dict[Label, float]
    step: float
    """Between the closest two."""
    labels: dict[float, str]
    inches: float
    """The length that the labels need."""

    @classmethod
    def of(cls, values: Sequence[Label]) -> "_Ruler":
        stride = math.ceil(len(values) / (MOST_NUMBERS if _numeric(values) else MOST_NAMES))
        inches = max(3.1, LABEL_INCHES * len(values) / stride)
        places = np.arange(len(values), dtype=float)
        if _numeric(values) and len(values) > 1:
            places = np.array(values, dtype=float)
            if places.min() > 0 and places.max() >= 30 * places.min():
                places = np.log(places)
            if stride * np.diff(np.sort(places)).min() < np.ptp(places) * LABEL_INCHES / inches:
                places = places.argsort().argsort().astype(float)  # too uneven to label to scale
        step = float(np.diff(np.sort(places)).min()) if len(values) > 1 else 1.0
        texts = [shortened(drawable(str(value)), 40) for value in values]
        labels = {float(places[index]): texts[index] for index in np.argsort(places)[::stride]}
        return cls(dict(zip(values, places.tolist(), strict=True)), step, labels, inches)

    @property
    def limits(self) -> tuple[float, float]:
        return min(self.places.values()) - self.step / 2, max(self.places.values()) + self.step / 2

    def slant(self) -> tuple[int, float]:
        """The least angle at which the labels keep clear of one another, and the height it adds."""
        longest = max(text_width(text, LABEL_POINTS) for text in self.labels.values())
        span = self.limits[1] - self.limits[0]
        gap = self.inches * min(np.diff(list(self.labels)), default=span) / span
        angle = 0 if longest < 0.9 * gap else 35 if gap > 0.25 and longest < 1.1 else 90
        return angle, longest * math.sin(math.radians(angle))

    def draw(self, ax: Axes, angle: int) -> None:
        texts = list(map(literal, self.labels.values()))
        turned: dict[str, Any] = {"ha": "right", "va": "center", "rotation_mode": "anchor"}
        turned = turned if angle else {}
        ax.set_xticks(list(self.labels), texts, size=LABEL_POINTS, rotation=angle, **turned)
        ax.set_xlim(self.limits)


def cost_figure(
    title: str, key: str, blocks: Sequence[Mapping[str, Sequence[Group]]], costs: Sequence[str]
) -> Panels:
    """For each block of lines, a panel for each cost. A line's groups differ in `key` alone."""
    groups = [group for lines in blocks for line in lines.values() for group in line]
    measures = list(costs) if any(group.count("converged") for group in groups) else []
    stalled = (g for g in groups if g.count("round_limit") and g.median("rounds").value == math.inf)
    if any(stalled) or not measures:
        measures.append("error")  # where there is no cost to converge, show how far the runs got
    measures = sorted({score for group in groups for score in group.scores}) or measures
    ruler = _Ruler.of(list(dict.fromkeys(group.labels[key] for group in groups)))
    (angle, extra), (_, ceiling) = ruler.slant(), error_limits(groups)
    columns, rows = grid_for(len(measures), max(1, int(13 / (ruler.inches + 0.9))))
    panels = Panels(title, columns, rows * len(blocks), ruler.inches + 0.9, 3.1 + extra)
    panels.bottom += extra
    for block, lines in enumerate(blocks):
        counted: set[str] = set()
        for ax, measure in zip(panels.take(len(measures), block * rows), measures, strict=True):
            ruler.draw(ax, angle)
            _scale_costs(ax, measure, [x for g in groups for x in _samples(g, measure, ceiling)])
            ax.set_xlabel(literal(drawable(key)))
            for index, line in enumerate(lines.values()):
                shift = 0.55 * ruler.step * (index - (len(lines) - 1) / 2) / len(lines)
                points = {ruler.places[group.labels[key]] + shift: group for group in line}
                style = line_style(index) | {"markevery": None}
                style |= {} if _numeric(ruler.places) else {"linestyle": ""}
                counted |= _draw_line(ax, dict(sorted(points.items())), measure, ceiling, style)
            _turn_crowded_counts(ax)
        last = (block + 1) * rows - 1
        for index, name in enumerate(lines):
            panels.explain(name, Line2D([], [], **line_style(index)), last)
        for marker in sorted(counted):
            panels.explain(COUNTED[marker], Line2D([], [], marker=marker, ls="", color=BLACK), last)
    return panels


def _turn_crowded_counts(ax: Axes) -> None:
    gaps = np.diff(sorted(text.get_position()[0] for text in ax.texts)) / np.ptp(ax.get_xlim())
    digits = max((len(text.get_text()) for text in ax.texts), default=0)
    if len(gaps) and gaps.min() < DIGIT_WIDTH * digits:
        for text in ax.texts:
            text.set(rotation=90, size=5.5, va="bottom")


def _numeric(values: Iterable[Label]) -> bool:
    return not any(isinstance(value, str) for value in values)


def _samples(group: Group, measure: str, ceiling: float) -> list[float]:
    """The final error of a run that blew up counts as infinite."""
    samples = group.samples(measure)
    if traits(measure).is_cost:
        return samples
    return [max(x, SMALLEST) if x <= ceiling else math.inf for x in samples]


def _scale_costs(ax: Axes, measure: str, samples: Sequence[float]) -> None:
    """Fit the axis to the samples, under a strip for the infinite ones."""
    finite = [x for x in samples if math.isfinite(x)] or [1.0]
    low, high, censored = min(finite), max(finite), math.inf in samples
    headroom = 0.28 if censored else 0.06
    if not traits(measure).is_cost or (low > 0 and high > 8 * low):
        low, high = (low / 4, high * 4) if not traits(measure).is_cost else (low, high)
        ax.set(yscale="log", ylim=(low / (high / low) ** 0.06, high * (high / low) ** headroom))
    else:
        ax.set_ylim(0, (1 + headroom) * high or 1)
    if not traits(measure).is_cost:
        ax.set_ylabel(traits(measure).title)
        power_ticks(ax.yaxis)
    else:
        ax.set_ylabel(f"{traits(measure).title} to converge")
        amount_ticks(ax.yaxis, measure)
    if censored:
        bottom, top = ax.get_ylim()
        edge = bottom * (top / bottom) ** 0.85 if bottom else 0.85 * top
        ax.axhspan(edge, top, color=GREY, alpha=0.18, linewidth=0)
        ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick < edge])


def _draw_line(
    ax: Axes, points: Mapping[float, Group], measure: str, ceiling: float, style: dict[str, Any]
) -> set[str]:
    """Return the markers with which runs were counted in the strip."""
    (bottom, top), across, colour = ax.get_ylim(), ax.get_xaxis_transform(), style["color"]
    never = bottom * (top / bottom) ** NEVER_HEIGHT if bottom else NEVER_HEIGHT * top
    samples = {place: _samples(group, measure, ceiling) for place, group in points.items()}
    middle, low, high, _ = np.array(list(map(median, samples.values()))).T
    low, high = np.nan_to_num([low, high], posinf=never)
    ax.vlines(list(points), low, high, colour, linewidth=1.2)
    ax.plot(list(points), np.where(np.isfinite(middle), middle, np.nan), clip_on=False, **style)
    runs = np.array([(place, x) for place, each in samples.items() for x in each])
    ax.plot(*runs.T, "_", color=colour, markersize=5, alpha=0.5)
    counted: dict[str, list[float]] = {}
    for place, group in points.items():
        if count := samples[place].count(math.inf):
            endings = {curve.ending(ceiling) for curve in curves_of(group, "rounds")}
            counted.setdefault("x" if endings & {"diverged", "blew_up"} else "^", []).append(place)
            ax.text(place, NEVER_HEIGHT + 0.035, str(count), transform=across, ha="center", size=8)
    for marker, places in counted.items():
        ax.plot(places, [never] * len(places), marker, color=colour, markersize=5.5)
    return set(counted)
