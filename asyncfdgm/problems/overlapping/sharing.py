"""Which entries each link carries, and where the nodes stand on each variable."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

import networkx as nx
import numpy as np

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.graphs import ByName, Link, describe_groups
from asyncfdgm.problems.iterates import Iterates

Variables: TypeAlias = Mapping[str, tuple[str, ...]]
"""By node, a name for each entry of its `x`."""


def shared_entries(variables: Variables, links: Iterable[Link]) -> dict[str, dict[str, Indices]]:
    """By node and neighbour, the places of the variables that both hold, in the same order."""
    places = {node: {name: n for n, name in enumerate(own)} for node, own in variables.items()}
    shared: dict[str, dict[str, Indices]] = {node: {} for node in variables}
    copies = nx.empty_graph((name, node) for node, own in variables.items() for name in own)
    for u, v in links:
        if common := [name for name in variables[u] if name in places[v]]:
            shared[u][v], shared[v][u] = (np.array([places[n][k] for k in common]) for n in (u, v))
            copies.add_edges_from(((name, u), (name, v)) for name in common)
    groups: dict[str, list[list[str]]] = {}
    for group in map(sorted, nx.connected_components(copies)):
        groups.setdefault(group[0][0], []).append([node for _, node in group])
    for name in (name for name, own in groups.items() if len(own) > 1):
        raise InputError(
            f"The nodes that hold the variable {name!r} fall into the groups "
            f"{describe_groups(groups[name])}, which no link joins. Add a link, or let the nodes "
            "between them hold it too."
        )
    return shared


class Copies(Iterates):
    """Rows are padded with zeros. `index` has each entry's variable, and −1 for the padding."""

    unsaved = (*Iterates.unsaved, "_variables")

    def __init__(
        self, profiles: Mapping[str, Profile], slope: Callable[[str], Array], variables: Variables
    ) -> None:
        super().__init__(profiles, slope)
        self._variables = variables
        self.names = list(dict.fromkeys(name for own in variables.values() for name in own))
        self.instead: Array | None = None
        """The `answer`, if the judge knows a better one than the variables."""

    def seat(
        self, profiles: Mapping[str, Profile], names: Sequence[str], scale: Array | float
    ) -> None:
        super().seat(profiles, names, scale)
        number = {name: n for n, name in enumerate(self.names)}
        self.index = np.full(self.x.shape, -1)
        for row, node in enumerate(names):
            own = [number[name] for name in self._variables[node]]
            self.index[row, : len(own)] = own
        self.holders = self._totals(np.ones(self.x.shape))

    def take_stock(self) -> float:
        self.spread = self.offsets(self.mean())
        self.disagreement = float(np.vdot(self.spread, self.spread)) / len(self.x)
        return math.nan if self.w is None else float(np.linalg.norm(self._totals(self.w)))

    def offsets(self, values: Array) -> Array:
        """Each copy less the value of its variable."""
        return np.where(self.index < 0, 0.0, self.x - values[self.index])

    def mean(self) -> Array:
        """0 for a variable that no node holds at present."""
        return self._totals(self.x) / np.maximum(self.holders, 1)

    def answer(self) -> Array:
        return self.mean() if self.instead is None else self.instead

    def view(self, row: int, entries: Indices) -> Array:
        return self.answer()[entries]

    def by_name(self) -> dict[str, Array]:
        rows = self.row.items()
        return ByName({n: self.x[row, : len(self._variables[n])].copy() for n, row in rows})

    def _totals(self, rows: Array) -> Array:
        totals = np.bincount(self.index.ravel() + 1, rows.ravel(), len(self.names) + 1)
        return np.asarray(totals[1:], float)
