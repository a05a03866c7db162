"""Averages that a few lying neighbours cannot drag far. `docs/lies.md` states each."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import SettingsWarning


def trimmed(own: Array, theirs: Array, weights: Array, tolerate: int) -> Array:
    kept = np.sort(theirs, axis=0)[tolerate : max(len(theirs) - tolerate, 0)]
    mean: Array = (own + kept.sum(axis=0)) / (1 + len(kept))
    return mean


def median(own: Array, theirs: Array, weights: Array, tolerate: int) -> Array:
    ordered = np.sort(np.vstack([own, theirs]), axis=0)
    middle: Array = ordered[len(theirs) // 2] / 2 + ordered[(len(theirs) + 1) // 2] / 2
    return middle


def clipped(own: Array, theirs: Array, weights: Array, tolerate: int) -> Array:
    if len(theirs) <= tolerate:
        return own.copy()
    gaps = theirs - own
    lengths = np.hypot.reduce(gaps, axis=1, initial=0.0)  # whose squares may overflow
    radius = np.sort(lengths)[-1 - tolerate]
    shares = np.divide(radius, lengths, out=np.ones(len(gaps)), where=lengths > radius)
    moved: Array = own + (weights * shares) @ gaps
    return moved


DEFENCES: dict[str, Callable[[Array, Array, Array, int], Array]] = {
    each.__name__: each for each in (trimmed, median, clipped)
}
"""Each takes a node's own vector, a row and a weight for each neighbour, and `tolerate`."""
AGGREGATES = ("mean", *DEFENCES)


def warn_if_deaf(aggregate: str, tolerate: int, degrees: Mapping[str, int]) -> None:
    """A node with too few neighbours would throw away all that they send."""
    least = {"trimmed": 2 * tolerate + 1, "clipped": tolerate + 1}.get(aggregate, 0)
    if deaf := [name for name, degree in degrees.items() if degree < least]:
        warnings.warn(
            f'aggregate = "{aggregate}" with tolerate = {tolerate} needs {least} neighbours at '
            f"once, and {len(deaf)} nodes never have, such as {min(deaf)!r}. They will ignore all "
            "messages. Have more links up, or lower tolerate.",
            SettingsWarning,
            stacklevel=2,
        )
