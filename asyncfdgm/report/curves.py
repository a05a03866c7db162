"""One column of results' histories against another."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.drawing.style import line_style, literal
from asyncfdgm.base.errors import InputError, SettingsWarning, check_choice
from asyncfdgm.engine.history import ALIASES, STANDARD
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.report.bands import LARGEST, SMALLEST, Band, Curve, band, ceiling_of, draw_seeds

DISTANCES = ("error", "disagreement", "imbalance")
"""The columns that go to zero."""
COUNTS = [name for name in STANDARD if name not in DISTANCES]


def measure_of(result: RunRecord) -> str:
    """Not told by `error`, which is also None in a diverged run that was saved and loaded."""
    return "disagreement" if result.optimum is None else "error"


def plot_results(
    lines: Sequence[tuple[str, Sequence[RunRecord]]],
    ax: Axes | None,
    x: str = "rounds",
    y: str = "error",
) -> Axes:
    """Draw a line for each label: its one run, or the median of several in a band."""
    if not lines or not all(runs for _, runs in lines):
        raise InputError("There are no results to plot.")
    results = [run for _, runs in lines for run in runs]
    across, up = ({_column(run, *axis): None for run in results} for axis in (("x", x), ("y", y)))
    errors = [_error_curve(run) for run in results]
    # With no other run to flatten, one that blows up is shown all the way.
    alone = len(results) == 1 or all(run.status == "diverged" for run in results)
    ceiling = LARGEST if alone else ceiling_of(errors)
    bundles = [[_curve(run, x, y, ceiling) for run in runs] for _, runs in lines]
    curves = [curve for bundle in bundles for curve in bundle]
    log_x = _logarithmic(next(iter(across)), [curve.x for curve in curves])
    log_y = _logarithmic(next(iter(up)), [curve.y for curve in curves])
    if y != "error":
        highest = max(np.max(c.y, initial=SMALLEST, where=c.y < LARGEST) for c in curves)
        ceiling = float(highest) if log_y else math.inf
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    for (label, _), bundle in zip(lines, bundles, strict=True):
        _draw_line(ax, label, bundle, ceiling)
    if "virtual_seconds" in across and not any(run.virtual_seconds for run in results):
        message = "No virtual time has passed: the runs had no delay, loss or deadline."
        warnings.warn(message, SettingsWarning, stacklevel=3)
    if log_y:
        if not any(np.any(curve.y > 0) for curve in curves):
            ax.set_ylim(1e-16, 1)  # nothing that a logarithmic axis could scale itself to
        ax.set_yscale("log")
    if log_x and any(np.any(curve.x > 0) for curve in curves):
        ax.set_xscale("log")
    if "bytes" in across:
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.set_xlabel(x if x == "messages" else literal(" or ".join(across).replace("_", " ")))
    ax.set_ylabel(literal(" or ".join(up).replace("_", " ")))
    ax.legend()
    return ax


def _column(result: RunRecord, axis: str, name: str) -> str:
    """The history's column that a user means by `name`."""
    if name == "error":
        return measure_of(result)
    if name not in result.history and isinstance(name, str):
        name = ALIASES.get(name, name.replace(" ", "_"))
    check_choice(axis, name, result.history)
    return name


def _error_curve(result: RunRecord) -> Curve:
    return Curve(result.history["round"], result.history[measure_of(result)], result.status)


def _curve(result: RunRecord, x: str, y: str, ceiling: float) -> Curve:
    """What may blow up with the error ends where that passes the ceiling for good."""
    across, up, errors = _column(result, "x", x), _column(result, "y", y), _error_curve(result)
    kept = len(errors.y)
    if not errors.tame(ceiling) and not (across in COUNTS and (up in COUNTS or y == "error")):
        kept = int(np.flatnonzero(errors.y <= ceiling).max(initial=-1)) + 1
    places, heights = (result.history[column][:kept] for column in (across, up))
    if up not in STANDARD:  # a user's function may have had no value in some rounds
        places, heights = places[np.isfinite(heights)], heights[np.isfinite(heights)]
    return Curve(places, heights.astype(float), errors.ending(ceiling))


def _logarithmic(column: str, samples: Sequence[Array]) -> bool:
    """A user's column is if it is never negative and spans three decades, unlike an accuracy."""
    if column in STANDARD:
        return column in DISTANCES
    values = np.concatenate([[], *samples])
    positive = values[np.isfinite(values) & (values > 0)]
    return bool(len(positive) and not np.any(values < 0) and positive.max() > 1e3 * positive.min())


def _draw_line(ax: Axes, label: str, curves: Sequence[Curve], ceiling: float) -> None:
    style, endings = line_style(len(ax.lines)), [curve.ending(ceiling) for curve in curves]
    troubles = [
        f"{count} of {len(curves)} {words}" if len(curves) > 1 else words
        for ending, words in (("diverged", "diverged"), ("blew_up", "off the scale"))
        if (count := endings.count(ending))
    ]
    style["label"] = literal(f"{label} ({', '.join(troubles)})" if troubles else label)
    if len(curves) > 1:
        draw_seeds(ax, curves, _band(curves, ceiling), style, ceiling)
    else:
        style |= {"marker": "x", "markevery": [-1]} if troubles else {}
        ax.plot(*curves[0].below(ceiling), **style)


def _band(curves: Sequence[Curve], ceiling: float) -> Band:
    """Where `x` does not only grow, as an accuracy need not, take both medians round by round."""
    if all(np.all(np.diff(curve.x) >= 0) for curve in curves):
        return band(curves, ceiling)
    heights = band([Curve(np.arange(float(len(c.y))), c.y, c.status) for c in curves], ceiling)
    tame = [curve for curve in curves if curve.tame(ceiling)] or curves
    places = [np.interp(heights.x, np.arange(len(c.x)), c.x) for c in tame if len(c.x)]
    return heights._replace(x=np.median(places, axis=0))
