"""From a guess at the answer to the state in which the network would rest there.

Nodes that are only given `x` drift apart at once, since each cost pulls its own way. The links must
also hold the forces that cancel those pulls.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs import Cost
from asyncfdgm.costs.solvers.work import WORK
from asyncfdgm.methods.base import Profile, typical_curvature
from asyncfdgm.methods.oracle import Oracle
from asyncfdgm.network.graphs import Link

PASSES = 3
"""How often the nodes with kinks or constraints take turns to make the slopes cancel."""
STIFFNESS = 10
"""Their solves are held at the guess by this many times the network's curvature."""


class Guess(NamedTuple):
    """Where a node starts, in a run that has a `start`."""

    x: Array
    forces: dict[str, Array]
    """By neighbour. They add up to the cost's slope at `x`, and a link's two ends' cancel."""

    @property
    def slope(self) -> Array:
        """The links' forces in all. Over the nodes that are present, these cancel."""
        return sum(self.forces.values(), np.zeros(len(self.x)))


def guesses(
    x: Array, costs: Mapping[str, Cost], links: Iterable[Link]
) -> tuple[dict[str, Guess], dict[str, Oracle]]:
    """The start of each of these nodes, and the work that it took them."""
    found = {name: Guess(x, {}) for name in costs}
    oracles = {name: Oracle(cost, watched=cost) for name, cost in costs.items()}
    graph = nx.empty_graph(costs)
    graph.add_edges_from((u, v) for u, v in links if u in costs and v in costs)
    outer = WORK.get()
    for group in map(sorted, nx.connected_components(graph)):
        profiles = {name: Profile.of(costs[name]) for name in group}
        slopes = _balanced(_slopes(oracles, profiles, x), profiles)
        # The link above a branch of a spanning tree carries all the slopes in that branch.
        for parent, child in reversed(list(nx.bfs_edges(graph, group[0]))):
            found[child].forces[parent], found[parent].forces[child] = slopes[child], -slopes[child]
            slopes[parent] = slopes[parent] + slopes[child]
    WORK.set(outer)
    return found, oracles


def _slopes(
    oracles: Mapping[str, Oracle], profiles: Mapping[str, Profile], x: Array
) -> dict[str, Array]:
    """A subgradient of each cost. Where there is a choice, it cancels the others' (Dykstra)."""
    slopes = dict.fromkeys(profiles, np.zeros(len(x)))
    for name in (name for name, each in profiles.items() if each.smooth):
        WORK.set(oracles[name])
        slopes[name] = oracles[name].cost.gradient(x)
    total = np.sum(list(slopes.values()), axis=0)
    ridge = STIFFNESS * len(profiles) * (typical_curvature(profiles) or 1.0)
    for name in [name for name, each in profiles.items() if not each.smooth] * PASSES:
        WORK.set(oracles[name])
        others = total - slopes[name]
        total = ridge * (x - oracles[name].solve(ridge * x - others, None, ridge).x)
        slopes[name] = total - others
    return slopes


def _balanced(slopes: Mapping[str, Array], profiles: Mapping[str, Profile]) -> dict[str, Array]:
    """What does not cancel is shared out by curvature, so that it moves all nodes alike."""
    weights = np.array([typical_curvature({name: each}) for name, each in profiles.items()])
    shares = weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))
    total = np.sum(list(slopes.values()), axis=0)
    return {
        name: slopes[name] - share * total for name, share in zip(profiles, shares, strict=True)
    }
