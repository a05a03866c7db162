"""The DC model: the flows on a grid's lines are linear in what its buses inject."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.grids.grid import Grid


class Flows:
    """A row for each branch of the file. The reference bus takes up any imbalance."""

    def __init__(self, grid: Grid) -> None:
        branches, count = grid.branches or (), len(grid.buses)
        live = [(row, each) for row, each in enumerate(branches) if each.ends]
        rows = np.repeat([row for row, _ in live], 2).astype(np.intp)
        ends = np.array([each.ends for _, each in live], np.intp).ravel()
        signs = sparse.csr_array(
            (np.tile([1.0, -1.0], len(live)), (rows, ends)), (len(branches), count)
        )
        susceptances = np.array([each.susceptance if each.ends else 0.0 for each in branches])
        self._others = np.delete(np.arange(count), grid.reference)
        self._by_angle = (sparse.diags_array(susceptances) @ signs).tocsc()[:, self._others]
        self._balance = sparse.csc_array(signs.tocsc()[:, self._others].T @ self._by_angle)
        shifts = np.array([each.shift for each in branches])
        shifted = -susceptances * shifts
        self.unloaded = shifted - self.caused_by(signs.T @ shifted)
        """What the phase shifters drive round with nothing injected."""
        limits = np.array([each.limit if each.ends else np.inf for each in branches])
        self.lower, self.upper = -limits, limits
        """The limits on each flow: its rating, and what the limits on its angle allow."""
        for row, each in live:
            low, high = sorted(each.susceptance * (angle - each.shift) for angle in each.angles)
            self.lower[row], self.upper[row] = max(-each.limit, low), min(each.limit, high)

    def caused_by(self, injections: Array) -> Array:
        """The flows for these injections by bus, which may be several columns."""
        flows: Array = self._by_angle @ self._solve(injections[self._others])
        return flows

    def spread(self, line_prices: Array) -> Array:
        """What the lines' prices add to the price at each bus."""
        prices = np.zeros(len(self._others) + 1)
        prices[self._others] = self._solve(self._by_angle.T @ line_prices)
        return prices

    def _solve(self, sides: Array) -> Array:
        if not len(sides):
            return sides
        try:
            return np.asarray(splu(self._balance).solve(sides))
        except RuntimeError:
            raise InputError(
                "The branches' reactances cancel, so they do not determine the flows. Check the "
                "negative ones."
            ) from None
