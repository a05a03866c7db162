"""When a consensus run has converged. `docs/results.md` states the promise that this keeps."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import ddot, dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs import Cost
from asyncfdgm.costs.central import nearest_minimiser
from asyncfdgm.costs.yardstick import Yardstick
from asyncfdgm.problems.consensus.bounds import assess
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Appraisal, Assessment, Judge

ROUND_OFF = 1e-14
"""A relative distance that arithmetic cannot be asked to improve."""
NOISE = 1e-9
"""Ill-conditioning can make round-off this large. It shows as an error that stops falling."""
CANCELLED = 1e-3
"""The share by which the nodes may be off once their gradients cancel but for noise.

At `NOISE` that allows for a condition number of 1e12 in each entry's own units, beyond which a
direction counts as flat.
"""
BLOWN_UP = 1e12
"""A run has diverged if it ends at this many times the error that it began with."""


class Standing(NamedTuple):
    """How far the nodes are from the optimum."""

    absolute: float
    """The error or, lacking one, what stands in for it."""
    relative: float
    """The farthest node's distance as a share of the optimum's size, which is free of units."""
    digits: float
    """The share that is compared with round-off."""

    def is_close(self, tolerance: float) -> bool:
        """The share is 1% at a tolerance of 1e-8, and lenient at loose ones."""
        return self.absolute < tolerance and self.relative <= 10 * tolerance ** (3 / 8)


class ConsensusJudge(Judge):
    """Asks for an error below the tolerance, and for a measure free of units to agree."""

    unsaved = ("_costs", "_optimum_of", "_yardstick")

    def __init__(
        self,
        nodes: Iterates,
        costs: Mapping[str, Cost],
        optimum_of: Callable[[Collection[str], Array | None], Array | None],
        *,
        given: bool,
    ) -> None:
        """`given` says that the optimum is the user's word."""
        super().__init__(nodes)
        self._costs, self._optimum_of, self._given = costs, optimum_of, given
        self._yardstick: Yardstick | None = None
        self._mark, self._marked_at = math.inf, 0
        self._force = self._movement = 0.0
        self._peaks = np.zeros((2, nodes.x.shape[1]))
        """The largest size so far of each entry of an iterate, and of the slopes together."""
        self._nearest: tuple[Array, Array] | None = None
        self._due = 0.0
        self._before: Array | None = None
        self._first_levels: list[float] = []
        self._standing: Standing | None = None

    def aim(self, near: Array | None = None) -> None:
        self.optimum = self._optimum_of(self.nodes.row, near)
        self._before = self.nodes.x.copy() if self.optimum is None else None
        self._nearest, self._due = None, 0.0

    def measure(self) -> None:
        x = self.nodes.x
        offsets = self.nodes.spread if self.optimum is None else x - self.optimum
        self.distances = np.vecdot(offsets, offsets)
        if self._before is None:
            self.error = float(np.add.reduce(self.distances)) / len(x)
        else:
            self.error, self._movement = None, float(np.sum((x - self._before) ** 2)) / len(x)
            self._before = x.copy()
            np.maximum(self._peaks[0], np.abs(x).max(axis=0), out=self._peaks[0])
        # Nodes that start at one point only show the scale of their disagreement after a round.
        if len(self._first_levels) < 1 + (self.error is None):
            self._first_levels.append(self.level)

    def has_arrived(self, rounds: int, tolerance: float) -> bool:
        level = self.level
        if not self._mark / 2 <= level <= 1e6 * self._mark:
            self._mark, self._marked_at = level, rounds
        stalled = rounds >= 1.25 * self._marked_at + 30 and rounds % 10 == 0
        self._standing, row = None, self.nodes.x[0]
        # Most rounds end here, so the measures below may be dear.
        close = level < tolerance or level <= ROUND_OFF**2 * ddot(row, row)
        if not tolerance or not (close or stalled or (rounds == 1 and self.optimum is None)):
            return False
        floor = self._noise if stalled else ROUND_OFF
        if self.optimum is None:
            slopes = self.nodes.slopes()
            self._force = max(self._force, _force(slopes))
            np.maximum(self._peaks[1], np.abs(slopes).sum(axis=0), out=self._peaks[1])
            self._standing = self._estimate(slopes, tolerance, rounds)
        else:
            self._standing = self._compare(floor, tolerance)
        return self._standing.is_close(tolerance) or self._standing.digits <= floor

    def has_blown_up(self) -> bool:
        """The 1 allows for a run that starts at the optimum."""
        size = 0.0 if self.optimum is None else ddot(self.optimum, self.optimum)
        # With no optimum to compare with, nodes can also run away together.
        together = self.optimum is None and np.abs(self.nodes.x).max() > 1e50
        return bool(together or self.level > BLOWN_UP * max(1.0, size, *self._first_levels))

    def is_away(self, tolerance: float) -> bool:
        now = self._stand(tolerance)
        return not (now.is_close(tolerance) or now.digits <= self._noise)

    def remaining(self) -> float:
        bound = self.assess({}).distance_bound
        return self._rough_distance(self.nodes.slopes())[0] if bound is None else bound

    def excuse(self) -> str | None:
        if self._given and self._estimate(self.nodes.slopes(), 0.0).relative < (
            self._compare(0.0, math.inf).relative / 10
        ):
            return "Their own gradients show a minimum here, so check the optimum that you gave."
        if self._stand(0.0).digits < 1e3 * self._noise:
            return "That is so close that the costs' own precision is the likely limit."
        return None

    def assess(self, appraisals: Mapping[str, Appraisal]) -> Assessment:
        return assess(self.nodes, self._costs, appraisals)

    def notes(self, tolerance: float, *, converged: bool) -> Iterator[str]:
        now, below = self._standing, self.level < tolerance
        if self.error is None:
            yield (
                "There is no centralised optimum to compare with: the run went by the nodes' "
                "disagreement and their gradients. With l2 = 0 there may be no single minimiser."
            )
        if now and converged and not below:
            yield (
                f"The run reached round-off: the nodes are right to {now.digits:.0e} of the "
                "answer's size. In these units the error cannot fall below the tolerance."
            )
        elif now and not converged and below and self.error is None:
            yield "The nodes agree, but their gradients do not show that they are at the optimum."
        elif now and not converged and below and not now.is_close(tolerance):
            yield (
                "The error is below the tolerance only because x is small in these units: a node "
                f"is still {now.relative:.1%} from the optimum. Run more rounds."
            )

    @property
    def _noise(self) -> float:
        return max(NOISE, 100 * self.nodes.accuracy)

    def _stand(self, tolerance: float) -> Standing:
        if self.optimum is None:
            return self._estimate(self.nodes.slopes(), tolerance)
        return self._compare(self._noise, tolerance)

    def _compare(self, floor: float, tolerance: float) -> Standing:
        """Judge by the optimum."""
        assert self.optimum is not None and self.error is not None
        yardstick = self._yardstick_at(self.optimum)
        digits = yardstick.length_share(self.nodes.x)
        if digits > floor and self.error >= tolerance:
            return Standing(self.error, math.inf, digits)
        relative = yardstick.curved_share(self.nodes.x)
        return Standing(self.error, relative, max(relative, digits))

    def _yardstick_at(self, point: Array, bends: Array | None = None) -> Yardstick:
        if self._yardstick is None or self._yardstick.optimum is not point:
            costs = [self._costs[name] for name in self.nodes.row]
            self._yardstick = Yardstick(costs, point, bends)
        return self._yardstick

    def _estimate(self, slopes: Array, tolerance: float, rounds: int = -1) -> Standing:
        """Judge by agreement and by how nearly the nodes' subgradients cancel."""
        nodes = self.nodes
        distance, drift, reach = self._rough_distance(slopes)
        size, left = dnrm2(nodes.mean()), self._uncancelled(slopes)
        # With a tiny modulus the drift is all round-off.
        unrest = max(nodes.disagreement, self._movement, drift * drift * (left > self._noise))
        share = math.inf
        if nodes.moduli.any():
            at_zero = size + distance <= math.sqrt(tolerance) * reach
            share = _share(distance, reach if at_zero else size)
        elif self._costs:
            if rounds >= self._due and (unrest < tolerance or left <= self._noise):
                costs = [self._costs[name] for name in nodes.row]
                self._nearest, self._due = nearest_minimiser(costs, nodes.mean()), 1.1 * rounds
            if self._nearest:
                share = self._yardstick_at(*self._nearest).curved_share(nodes.x)
                return Standing(unrest, share, left if share <= CANCELLED else share)
        return Standing(unrest, min(share, CANCELLED * left / self._noise), min(share, left))

    def _uncancelled(self, slopes: Array) -> float:
        """The largest share by which an entry differs among the nodes, or its slopes miss 0.

        No choice of units changes it. An entry that vanishes keeps the size that it once had, less
        what all of `x` has shrunk since, so that a far start loosens nothing.
        """
        nodes, mean, (sizes, forces) = self.nodes, self.nodes.mean(), self._peaks
        shrunk = min(1.0, _share(dnrm2(mean), dnrm2(sizes)))
        reach = _force(slopes) / (float(nodes.smoothness.sum()) or math.inf)
        sizes = np.fmax(np.maximum(np.abs(mean), shrunk * sizes), reach)
        forces = np.maximum(np.abs(slopes).sum(axis=0), shrunk * forces)
        misses = np.append(np.abs(nodes.x - mean).max(axis=0), np.abs(slopes.sum(axis=0)))
        return float(np.max(misses / np.maximum(np.append(sizes, forces), 1e-300)))

    def _rough_distance(self, slopes: Array) -> tuple[float, float, float]:
        """The farthest node's, and how far the sum of the slopes and the nodes' own would pull."""
        nodes, mean, moduli = self.nodes, self.nodes.mean(), self.nodes.moduli
        stiffness, force = np.fmax(nodes.smoothness, moduli), _force(slopes)
        curvature = float(stiffness.sum()) or _share(max(self._force, force), dnrm2(mean))
        drift = _share(dnrm2(slopes.sum(axis=0)), float(moduli.sum()) or curvature)
        squares = np.vecdot(nodes.spread, nodes.spread)
        distance = math.sqrt(squares.max()) + drift
        if moduli.any():
            bends = (stiffness - moduli) @ squares + sum(self._unknown_bends(mean))
            distance += math.sqrt(bends / moduli.sum())
        return distance, drift, _share(force, curvature)

    def _unknown_bends(self, mean: Array) -> Iterator[float]:
        """Measure the curvature from each iterate to the mean, where a cost cannot bound it."""
        for name, row in self.nodes.row.items():
            if name in self._costs and math.isnan(self.nodes.smoothness[row]):
                cost, x = self._costs[name], self.nodes.x[row]
                ends, middle = cost.value(x) + cost.value(mean), cost.value((x + mean) / 2)
                bend = 4 * (ends - 2 * middle) - 100 * cost.accuracy * abs(ends)
                if 0 < bend < math.inf:
                    yield bend


def _force(slopes: Array) -> float:
    return float(np.linalg.norm(slopes, axis=1).sum())


def _share(part: float, whole: float) -> float:
    return part / whole if whole else math.inf if part else 0.0


class StationaryJudge(ConsensusJudge):
    """For costs that are not convex: the nodes must agree, and their gradients cancel."""

    def assess(self, appraisals: Mapping[str, Appraisal]) -> Assessment:
        found = super().assess(appraisals)
        return Assessment(found.objective, found.violation)  # its bounds rest on convexity

    def notes(self, tolerance: float, *, converged: bool) -> Iterator[str]:
        yield "The costs are not convex: the run went by the nodes' disagreement and gradients."
        if converged and not self._peaks[0].any():
            yield "The nodes never left 0, which is often a saddle. Give a random start."

    def _estimate(self, slopes: Array, tolerance: float, rounds: int = -1) -> Standing:
        nodes, left = self.nodes, dnrm2(slopes.sum(axis=0))
        apart = _share(math.sqrt(nodes.disagreement), dnrm2(self._peaks[0]))
        share = max(apart, _share(left, max(self._force, _force(slopes))))
        return Standing(max(nodes.disagreement, (left / len(slopes)) ** 2), share, share)
