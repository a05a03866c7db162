"""The DC model: the flows on a grid's lines are linear in what its buses inject."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.grids.grid import Grid

STIFF = 1e9
"""A branch with more MW a radian is a bus coupler: round-off in the angles hides its flow."""
STIFFEST = 1e13
"""Couplers with no reactance share the flow round a loop as if each had this susceptance."""


class Flows:
    """A row for each branch of the file. In each island, the reference bus takes up any imbalance.

    The unknowns are the other buses' angles, and then the couplers' flows.
    """

    def __init__(self, grid: Grid) -> None:
        branches, self._count = grid.branches or (), len(grid.buses)
        live = [(row, each) for row, each in enumerate(branches) if each.ends]
        rows = np.repeat([row for row, _ in live], 2).astype(np.intp)
        ends = np.array([each.ends for _, each in live], np.intp).ravel()
        signs = sparse.csr_array(
            (np.tile([1.0, -1.0], len(live)), (rows, ends)), (len(branches), self._count)
        )
        self.starts = np.array([each.ends[0] if each.ends else 0 for each in branches], np.intp)
        self._others = np.delete(np.arange(self._count), grid.references)
        signs = signs[:, self._others]
        given = np.array([each.susceptance if each.ends else 0.0 for each in branches])
        couplers = np.flatnonzero(stiff := np.abs(given) > STIFF)
        susceptances = np.where(stiff, 0.0, given)
        own = sparse.eye_array(len(branches), format="csr")[:, couplers]
        self._by_unknown = sparse.hstack([sparse.diags_array(susceptances) @ signs, own], "csr")
        drops = sparse.diags_array(-1 / np.abs(given[stiff]).clip(max=STIFFEST))
        ties = sparse.hstack([signs[couplers], drops])
        self._equations = sparse.vstack([signs.T @ self._by_unknown, ties], "csc")
        shifts = np.array([each.shift for each in branches])
        shifted = -susceptances * shifts
        unknowns = self._solve(np.append(-signs.T @ shifted, shifts[stiff]))
        self._idle = unknowns[: len(self._others)]
        self.unloaded = shifted + self._by_unknown @ unknowns
        """What the phase shifters drive round with nothing injected."""
        ratings = np.array([each.limit if each.ends else np.inf for each in branches])
        self.lower, self.upper = -ratings, ratings
        """The limits on each flow: its rating, and what the limits on its angle allow."""
        for row, each in live:
            if not stiff[row]:
                low, high = sorted(each.susceptance * (angle - each.shift) for angle in each.angles)
                self.lower[row], self.upper[row] = max(-each.limit, low), min(each.limit, high)

    def caused_by(self, injections: Array) -> Array:
        """The flows for these injections by bus, which may be several columns."""
        return np.asarray(self._by_unknown @ self._unknowns(injections))

    def angles(self, injections: Array) -> tuple[Array, Array]:
        """Each bus's angle with nothing injected, and what these columns add to it."""
        idle, caused = np.zeros(self._count), np.zeros(injections.shape)
        idle[self._others], caused[self._others] = (
            self._idle,
            self._unknowns(injections)[: len(self._others)],
        )
        return idle, caused

    def _unknowns(self, injections: Array) -> Array:
        sides = np.zeros((self._equations.shape[0], *injections.shape[1:]))
        sides[: len(self._others)] = injections[self._others]
        return self._solve(sides)

    def spread(self, line_prices: Array) -> Array:
        """What the lines' prices add to the price at each bus."""
        prices = np.zeros(self._count)
        unknowns = self._solve(np.asarray(self._by_unknown.T @ line_prices))
        prices[self._others] = unknowns[: len(self._others)]
        return prices

    def _solve(self, sides: Array) -> Array:
        if not len(sides):
            return sides
        try:
            return np.asarray(splu(self._equations).solve(sides))
        except RuntimeError:
            raise InputError(
                "The branches' reactances cancel, so they do not determine the flows. Check the "
                "negative ones."
            ) from None
