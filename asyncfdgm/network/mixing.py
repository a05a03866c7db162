"""What a method may know of its network before a run."""

import itertools
from collections import Counter
from functools import cached_property

import networkx as nx
import numpy as np

from asyncfdgm.base.errors import InputError
from asyncfdgm.network.connectivity import Window
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.manager import LinkManager
from asyncfdgm.network.schedule import Links, Schedule

MOST_NODES = 2000
SAMPLED_ROUNDS, SAMPLED_SPANS = 1000, 30
"""How much of a schedule is looked at, unless it repeats sooner."""
MOST_MIXING = 10**6


class NetworkFacts:
    """Each is worked out when it is first asked for, from the schedule without its faults."""

    def __init__(self, schedule: Schedule, seed: int, *, exact: bool) -> None:
        self._schedule, self._seed = schedule, seed
        self.exact = exact
        """Whether numbers arrive as they were sent, with no noise, rounding or lies."""

    @cached_property
    def diameter(self) -> int:
        """About the most links between two nodes of the base graph."""
        graph, far = nx.Graph(self._schedule.links), self._schedule.nodes[0]
        graph.add_node(far)
        for _ in range(2):
            *_, (far, hops) = nx.single_source_shortest_path_length(graph, far).items()
        return hops

    @cached_property
    def mixing_rounds(self) -> int:
        """The rounds in which even splits on the base graph cut a disagreement a millionfold."""
        kind = nx.DiGraph if self._schedule.directed else nx.Graph
        graph = kind([*self._schedule.links, *((name, name) for name in self._schedule.nodes)])
        arcs = nx.to_scipy_sparse_array(graph)
        push = (arcs / arcs.sum(axis=1)[:, None]).T.tocsr()
        mass = np.random.default_rng(0).normal(size=len(graph))
        mass -= mass.mean()
        goal, rounds = 1e-12 * mass @ mass, 0
        while mass @ mass > goal and rounds < MOST_MIXING:
            mass, rounds = push @ mass, rounds + 1
        return rounds

    @cached_property
    def span(self) -> int:
        """The fewest consecutive rounds whose links always connect all nodes: the smallest B."""
        window = Window(self._schedule.nodes, self._schedule.directed)
        for links in self._rounds:
            window.add(links)
            window.close_round()
        return window.smallest_B or len(self._rounds)

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """Bounds on the eigenvalues but 0 of `I − W`, summed over a span's rounds."""
        place = {name: row for row, name in enumerate(self._schedule.nodes)}
        if len(place) > MOST_NODES:
            raise InputError(f"The method needs a spectrum, and so at most {MOST_NODES:,} nodes.")
        firsts = range(0, len(self._rounds) - self.span + 1, self.span)[:SAMPLED_SPANS]
        found = []
        for rounds in {tuple(self._rounds[first : first + self.span]) for first in firsts}:
            weights = np.zeros((len(place), len(place)))
            for links in rounds:
                degrees = Counter(itertools.chain(*links))
                for u, v in links:
                    weights[place[u], place[v]] += 1 / (1 + max(degrees[u], degrees[v]))
            weights += weights.T
            found += np.linalg.eigvalsh(np.diag(weights.sum(axis=0)) - weights)[1:].tolist()
        return min(found, default=1.0), max(found, default=1.0)

    @cached_property
    def _rounds(self) -> list[Links]:
        schedule, period = self._schedule, self._schedule.period
        manager = LinkManager(schedule, Faults(), self._seed)
        count = period * (1 + schedule.repeat) if period else SAMPLED_ROUNDS
        return [manager.plan().links for _ in range(count)]
