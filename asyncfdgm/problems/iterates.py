"""Where the nodes stand, as an onlooker sees it."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.graphs import ByName

AGREED = 1e-6
"""The share of its length by which exact zeros may move the answer of a run that goes on."""


class Iterates:
    """The latest state of the honest nodes that are present, one a row.

    `slope` gives a node's subgradient at its `x`. `answer` and `by_name` multiply by `scale`.
    """

    unsaved: tuple[str, ...] = ("_slope",)

    row: dict[str, int]

    def __init__(self, profiles: Mapping[str, Profile], slope: Callable[[str], Array]) -> None:
        self._places, self._slope = {name: place for place, name in enumerate(profiles)}, slope
        self.disagreement = math.nan
        self.arrived = False
        """Whether the run has converged."""

    def seat(
        self, profiles: Mapping[str, Profile], names: Sequence[str], scale: Array | float
    ) -> None:
        """Make empty rows for these nodes."""
        own = [profiles[name] for name in names]
        self.row = {name: row for row, name in enumerate(names)}
        self.positions = np.array([self._places[name] for name in names])
        """Where each row's node stands among all the nodes."""
        self.x = np.zeros((len(own), max(each.dimension for each in own)))
        self.spread = self.x.copy()
        """Each row of `x` less their mean."""
        self.w: Array | None = None
        """The dual vectors, if the method has them. `conjugates` holds their values."""
        self.conjugates = np.zeros(len(own))
        self.decisions: dict[str, Array | None] = {}
        """If `x` is a price, what each node last decided."""
        self.moduli = np.array([each.modulus for each in own])
        self.smooth = np.array([each.smooth for each in own])
        self.smoothness = np.array([each.smoothness for each in own], float)
        """NaN where it is not known."""
        self.accuracy = max(each.accuracy for each in profiles.values())
        self.scale = scale

    def take_stock(self) -> float:
        """Set `spread` and `disagreement` from `x`. Return the length of `Σ w`, if there is one."""
        spread = np.subtract(self.x, np.add.reduce(self.x) / len(self.x), out=self.spread)
        self.disagreement = float(np.vdot(spread, spread)) / len(spread)
        return math.nan if self.w is None else float(dnrm2(np.add.reduce(self.w)))

    def view(self, row: int, entries: Indices) -> Array:
        """What one node takes these entries of the `answer` to be."""
        seen: Array = (self.scale * self.x[row])[entries]
        return seen

    def mean(self) -> Array:
        mean: Array = self.x.mean(axis=0)
        return mean

    def answer(self) -> Array:
        """The mean, but 0 where a node's L1 term or bound holds an entry there, once they agree.

        Several nodes share the force that holds an entry, and some of them only approach 0.
        """
        mean, held = self.mean(), (self.x[~self.smooth] == 0).any(axis=0)
        agreed = self.arrived or np.linalg.norm(mean[held]) <= AGREED * np.linalg.norm(mean)
        return self.scale * (np.where(held, 0.0, mean) if agreed else mean)

    def by_name(self) -> dict[str, Array]:
        """A copy of each node's `x`."""
        return ByName(zip(self.row, self.scale * self.x, strict=True))

    def slopes(self) -> Array:
        return np.array([self._slope(name) for name in self.row])
