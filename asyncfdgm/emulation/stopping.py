"""When a run has converged. `docs/results.md` states the promise that this keeps."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import ddot, dnrm2

from asyncfdgm.arrays import Array
from asyncfdgm.emulation.observer import Observer
from asyncfdgm.problems.yardstick import Yardstick

ROUND_OFF = 1e-14
"""A relative distance that arithmetic cannot be asked to improve."""
NOISE = 1e-9
"""Ill-conditioning can make round-off this large. It shows as an error that stops falling."""
UNKNOWN_CONDITION = 100
"""Stands in for the condition number of costs that are not strongly convex."""


class Standing(NamedTuple):
    """How far the nodes are from the optimum."""

    absolute: float
    """The error or, lacking one, what stands in for it."""
    relative: float
    """The farthest node's distance as a share of the optimum's size, which is free of units."""
    digits: float
    """The share that is compared with round-off."""


class StoppingRule:
    """Asks for an error below the tolerance, and for a measure free of units to agree."""

    unsaved = ("_tolerance", "_wanted", "_yardstick")

    def __init__(self, observer: Observer, tolerance: float) -> None:
        self._observer = observer
        self._tolerance = tolerance
        self._wanted = 10 * math.pow(
            tolerance, 3 / 8
        )  # 1% at 1e-8, and lenient at loose tolerances
        self._yardstick: Yardstick | None = None
        self._mark, self._marked_at = math.inf, 0
        self._force = 0.0
        self._standing: Standing | None = None

    def is_met(self, rounds: int) -> bool:
        observer, tolerance, level = self._observer, self._tolerance, self._observer.level
        if not self._mark / 2 <= level <= 1e6 * self._mark:
            self._mark, self._marked_at = level, rounds
        stalled = rounds >= 1.25 * self._marked_at + 30 and rounds % 10 == 0
        self._standing, row = None, observer.x[0]
        # Most rounds end here, so the measures below may be dear.
        close = level < tolerance or level <= ROUND_OFF**2 * ddot(row, row)
        if not tolerance or not (close or stalled or (rounds == 1 and observer.optimum is None)):
            return False
        floor = max(NOISE, 100 * observer.accuracy) if stalled else ROUND_OFF
        self._standing = now = (
            self._estimate() if observer.optimum is None else self._measure(floor)
        )
        return (now.absolute < tolerance and now.relative <= self._wanted) or now.digits <= floor

    def notes(self, converged: bool) -> Iterator[str]:
        """Explain an outcome that the error and the tolerance alone would not."""
        observer, now = self._observer, self._standing
        below = observer.level < self._tolerance
        if now and converged and not below:
            yield (
                f"The run reached round-off: the nodes are right to {now.digits:.0e} of the "
                "answer's size. In these units the error cannot fall below the tolerance."
            )
        elif now and not converged and below and observer.optimum is None:
            yield (
                "The nodes agree, but their gradients do not show that they are at the optimum. "
                "They may be moving too slowly: try more rounds, a longer step or a larger l2."
            )
        elif now and not converged and below and now.relative > self._wanted:
            yield (
                "The error is below the tolerance only because x is small in these units: a node "
                f"is still {now.relative:.1%} from the optimum. Run more rounds."
            )

    def _measure(self, floor: float) -> Standing:
        observer = self._observer
        assert observer.optimum is not None and observer.error is not None
        if self._yardstick is None or self._yardstick.optimum is not observer.optimum:
            costs = [observer.costs[name] for name in observer.row]
            self._yardstick = Yardstick(costs, observer.optimum)
        digits = self._yardstick.length_share(observer.x)
        if digits > floor and observer.error >= self._tolerance:
            return Standing(observer.error, math.inf, digits)
        relative = self._yardstick.curved_share(observer.x)
        return Standing(observer.error, relative, max(relative, digits))

    def _estimate(self) -> Standing:
        """Judge by agreement and by how nearly the nodes' subgradients cancel."""
        observer = self._observer
        slopes, mean, moduli = observer.slopes(), observer.x.mean(axis=0), observer.moduli
        stiffness = np.fmax(observer.smoothness, moduli)
        size, force = dnrm2(mean), float(np.linalg.norm(slopes, axis=1).sum())
        self._force = max(self._force, force)
        curvature = float(stiffness.sum()) or _share(self._force, size)
        drift = _share(dnrm2(slopes.sum(axis=0)), float(moduli.sum()) or curvature)
        distance = math.sqrt(observer.distances.max())
        if moduli.any():
            bends = (stiffness - moduli) @ observer.distances + sum(self._unknown_bends(mean))
            distance += drift + math.sqrt(bends / moduli.sum())
        else:
            distance += UNKNOWN_CONDITION * drift
        relative = digits = _share(distance, size)
        reach = _share(force, curvature)
        if size + distance <= math.sqrt(self._tolerance) * reach:  # as good as 0
            relative = digits = _share(distance, reach)
        unrest = max(observer.disagreement, observer.movement)
        # With a tiny modulus the drift is all round-off. Entry by entry, no modulus is needed.
        apart = np.abs(observer.x - mean).max(axis=0) - NOISE * np.abs(mean)
        uncancelled = np.abs(slopes.sum(axis=0)) - NOISE * np.abs(slopes).sum(axis=0)
        if apart.max() <= 0 and uncancelled.max() <= 0:
            return Standing(unrest, min(relative, NOISE), min(digits, NOISE))
        return Standing(max(unrest, drift * drift), relative, digits)

    def _unknown_bends(self, mean: Array) -> Iterator[float]:
        """Measure the curvature from each iterate to the mean, where a cost cannot bound it."""
        observer = self._observer
        for name, row in observer.row.items():
            if name in observer.costs and math.isnan(observer.smoothness[row]):
                cost, x = observer.costs[name], observer.x[row]
                ends, middle = cost.value(x) + cost.value(mean), cost.value((x + mean) / 2)
                bend = 4 * (ends - 2 * middle) - 100 * cost.accuracy * abs(ends)
                if 0 < bend < math.inf:
                    yield bend


def _share(part: float, whole: float) -> float:
    return part / whole if whole else math.inf if part else 0.0
