"""A study's cost to converge against one swept key."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from asyncfdgm.report.bands import LARGEST, SMALLEST
from asyncfdgm.report.panels import Panels, amount_ticks, power_ticks
from asyncfdgm.report.style import BLACK, GREY, line_style, literal, shortened
from asyncfdgm.study.medians import median
from asyncfdgm.study.outcome import Group
from asyncfdgm.study.sweep import Label
from asyncfdgm.study.wording import TITLES

MOST_TICKS = 12
DIGIT_WIDTH = 0.026
"""As a share of a panel's width."""
NEVER_HEIGHT = 0.89
"""Where in a panel the runs without a value are counted."""


def cost_figure(
    title: str, key: str, lines: Mapping[str, Sequence[Group]], costs: Sequence[str]
) -> Panels:
    """A panel for each cost. Each line joins groups that differ in `key` alone."""
    groups = [group for line in lines.values() for group in line]
    measures = list(costs) if any(group.count("converged") for group in groups) else []
    stalled = (g for g in groups if g.count("round_limit") and g.median("rounds").value == math.inf)
    if any(stalled) or not measures:
        measures.append("error")  # where there is no cost to converge, show how far the runs got
    values = list(dict.fromkeys(group.labels[key] for group in groups))
    panels, censored = Panels(title, len(measures)), False
    for ax, measure in zip(panels.axes, measures, strict=True):
        places, room = _place_values(ax, values)
        samples = [x for group in groups for x in _samples(group, measure)]
        censored |= _scale_costs(ax, measure, samples)
        ax.set_xlabel(literal(key))
        for index, line in enumerate(lines.values()):
            shift = room * (index - (len(lines) - 1) / 2) / len(lines)
            points = {places[group.labels[key]] + shift: group for group in line}
            _draw_line(ax, dict(sorted(points.items())), measure, index, joined=_numeric(values))
        _turn_crowded_counts(ax)
    for index, name in enumerate(lines):
        style = line_style(index)
        panels.explain(name, Line2D([], [], **style))
    if censored:
        mark = Line2D([], [], marker="^", linestyle="", color=BLACK)
        panels.explain("runs that did not converge, counted", mark)
    return panels


def _turn_crowded_counts(ax: Axes) -> None:
    gaps = np.diff(sorted(text.get_position()[0] for text in ax.texts)) / np.ptp(ax.get_xlim())
    digits = max((len(text.get_text()) for text in ax.texts), default=0)
    if len(gaps) and gaps.min() < DIGIT_WIDTH * digits:
        for text in ax.texts:
            text.set(rotation=90, size=5.5, va="bottom")


def _numeric(values: Sequence[Label]) -> bool:
    return not any(isinstance(value, str) for value in values)


def _samples(group: Group, measure: str) -> list[float]:
    samples = group.samples(measure)
    if measure != "error":
        return samples
    return [min(max(x, SMALLEST), LARGEST) if math.isfinite(x) else x for x in samples]


def _place_values(ax: Axes, values: Sequence[Label]) -> tuple[dict[Label, float], float]:
    """Return each value's place on the axis, and the room that its lines may spread over."""
    places = np.arange(len(values), dtype=float)
    if _numeric(values):
        places = np.array(values, dtype=float)
        if places.min() > 0 and places.max() >= 30 * places.min():
            places = np.log(places)
        elif len(values) > 1 and np.diff(np.sort(places)).min() < np.ptp(places) / 40:
            places = places.argsort().argsort().astype(float)  # too uneven to label to scale
    step = float(np.diff(np.sort(places)).min()) if len(values) > 1 else 1.0
    ticked = np.argsort(places)[:: math.ceil(len(values) / MOST_TICKS)]
    texts = [shortened(str(values[index]), 18) for index in ticked]
    ax.set_xticks(places[ticked], list(map(literal, texts)))
    if len(texts) * max(map(len, texts)) > 36:
        for text in ax.get_xticklabels():
            text.set(rotation=30, ha="right", rotation_mode="anchor", size=8)
    ax.set_xlim(places.min() - step / 2, places.max() + step / 2)
    ax.grid(False, axis="x")
    return dict(zip(values, places.tolist(), strict=True)), 0.55 * step


def _scale_costs(ax: Axes, measure: str, samples: Sequence[float]) -> bool:
    """Fit the axis to the samples, under a strip for the infinite ones. Say if there are any."""
    finite = [x for x in samples if math.isfinite(x)] or [1.0]
    low, high, censored = min(finite), max(finite), math.inf in samples
    headroom = 0.28 if censored else 0.06
    if measure == "error" or (low > 0 and high > 8 * low):
        low, high = (low / 4, high * 4) if measure == "error" else (low, high)
        ax.set(yscale="log", ylim=(low / (high / low) ** 0.06, high * (high / low) ** headroom))
    else:
        ax.set_ylim(0, (1 + headroom) * high or 1)
    if measure == "error":
        ax.set_ylabel(TITLES[measure])
        power_ticks(ax.yaxis)
    else:
        ax.set_ylabel(f"{TITLES[measure]} to converge")
        amount_ticks(ax.yaxis, measure)
    if censored:
        bottom, top = ax.get_ylim()
        edge = bottom * (top / bottom) ** 0.85 if bottom else 0.85 * top
        ax.axhspan(edge, top, color=GREY, alpha=0.18, linewidth=0)
        ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick < edge])
    return censored


def _draw_line(
    ax: Axes, points: Mapping[float, Group], measure: str, index: int, *, joined: bool
) -> None:
    style, (bottom, top), across = line_style(index), ax.get_ylim(), ax.get_xaxis_transform()
    colour, places = style["color"], list(points)
    never = bottom * (top / bottom) ** NEVER_HEIGHT if bottom else NEVER_HEIGHT * top
    medians = np.array([median(_samples(group, measure)) for group in points.values()])
    middle, low, high, _ = medians.T
    low, high = np.nan_to_num([low, high], posinf=never)
    ax.vlines(places, low, high, colour, linewidth=1.2)
    middle = np.where(np.isfinite(middle), middle, np.nan)
    style |= {"markevery": None, "linestyle": style["linestyle"] if joined else ""}
    ax.plot(places, middle, linewidth=1.5, clip_on=False, **style)
    for place, group in points.items():
        samples = _samples(group, measure)
        ax.plot([place] * len(samples), samples, "_", color=colour, markersize=5, alpha=0.5)
        if count := samples.count(math.inf):
            ax.plot(place, never, "^", color=colour, markersize=5.5)
            ax.text(place, NEVER_HEIGHT + 0.035, str(count), transform=across, ha="center", size=8)
