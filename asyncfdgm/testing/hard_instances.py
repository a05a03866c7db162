"""Badly conditioned problems, under heavy faults that never stop."""

import math
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from asyncfdgm import methods
from asyncfdgm.costs import Ball, Box, Cost, Halfspace, Huber, Logistic, Squared
from asyncfdgm.costs.fitting import Loss
from asyncfdgm.network.faults import channels, events
from asyncfdgm.network.faults.settings import Faults, LinkFaults
from asyncfdgm.network.graphs import Graph
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.protocol.settings import Protocol
from asyncfdgm.testing.instances import Case, Draw

METHODS: dict[str, methods.MethodSettings] = {
    "admm-adaptive": methods.AdaptiveAdmm(),
    "admm-adaptive-scalar": methods.AdaptiveAdmm(penalty="scalar"),
    "admm": methods.Admm(),
    "fdgm": methods.Fdgm(),
    "fdgm-aa": methods.FdgmAA(),
    "fdgm-qn": methods.FdgmQN(),
    "subgradient": methods.Subgradient(),
    "proximal": methods.Proximal(),
    "diging": methods.Diging(),
    "extra": methods.Extra(),
    "nids": methods.Nids(),
    "dgd": methods.Dgd(),
}
SPREADS = (1e2, 1e4, 1e6, 1e6)
"""How far apart the nodes' weights, or a cost's curvatures, may be."""


class HardDraw(Draw):
    """A method meets only the faults that it is said to survive."""

    def __init__(
        self, seed: int, method: methods.MethodSettings, *, dead_links: bool = False
    ) -> None:
        super().__init__(seed, dead_links=dead_links)
        self._chosen = method

    def case(self) -> Case:
        graph = self._graph(range(3, 9))
        schedule = Schedule.static(graph) if self._chance(0.5) else self._schedule(graph)
        costs = self._costs(graph)
        protocol, faults = self._loss(graph)
        if self._chosen.keeps_ledger and schedule.period != 1 and faults.delay:
            # Its whole exchange must fit in the one tick for which a link may be up.
            faults = replace(faults, delay=0.05)
        drawn = self._events(graph)
        if self._chosen.needs_static_links:
            schedule = Schedule.static(graph)
            drawn = [event for event in drawn if not isinstance(event, events.RandomFailures)]
        case = Case(costs, schedule, self._chosen, protocol, replace(faults, events=drawn))
        return self._severed(case, graph, 0)

    def _costs(self, graph: Graph) -> dict[int, Cost]:
        random, dimension = self._random, self._pick(range(2, 7))
        traits = ("few rows", "weights", "curvatures", "constraints")
        hard = {self._pick(traits), *(trait for trait in traits if self._chance(0.25))}
        rows, l2 = 2 * dimension, self._pick([1e-2, 0.3])
        if "few rows" in hard:  # yet enough to fix the answer after a node has left
            rows = math.ceil((dimension + 2) / (len(graph) - 1))
            l2 = self._pick([0, 1e-6, 1e-4, 1e-2])
        kinds: list[type[Loss]] = [Squared, Huber, Logistic]
        loss = self._pick(kinds) if l2 >= 1e-2 else Squared
        if self._chosen.keeps_ledger:
            l2 = l2 or 1e-2
        weights, heavy = np.ones(len(graph)), self._pick(range(len(graph)))
        if "weights" in hard:
            shares = random.random(len(graph)) * self._chance(0.5)
            shares[heavy - 1], shares[heavy] = 0, 1
            weights = self._pick(SPREADS) ** shares
        units = np.geomspace(1, math.sqrt(self._pick(SPREADS)), dimension)
        each_its_own = self._chance(0.5)
        costs: dict[int, Cost] = {}
        for node, weight in zip(graph, weights, strict=True):
            features = random.normal(size=(rows, dimension))
            target = features.sum(axis=1) + random.normal(size=rows)
            if "curvatures" in hard:
                features *= random.permutation(units) if each_its_own else units
            bound = "constraints" in hard and (len(costs) == heavy or self._chance(0.2))
            constraint = self._small_set(dimension)
            costs[node] = loss(
                features,
                np.sign(target) if loss is Logistic else target,
                l2=weight * l2,
                weight=weight / rows,
                constraint=constraint if bound else None,
            )
        return costs

    def _small_set(self, dimension: int) -> Any:
        """It holds the origin, but not the point of all ones that the rows suggest."""
        ball = Ball(np.zeros(dimension), 0.1)
        half = Halfspace(self._random.uniform(0.5, 1, dimension), 0.1)
        return self._pick([ball, ball, Box(-0.1, 0.1), half])

    def _loss(self, graph: Graph) -> tuple[Protocol, Faults]:
        method, rate = self._chosen, self._pick([0.3, 0.5, 0.6, 0.7, 0.7])
        ends = [link[:: self._pick([1, -1])] for link in graph.edges]
        one_way = Faults(links=[LinkFaults(u, v, rate, one_way=True) for u, v in ends])
        bursts = Faults(channels.GilbertElliott(0.2 * rate, 0.2 * (1 - rate)))
        faults = self._pick([Faults(rate), Faults(rate), one_way, one_way, bursts])
        sync = self._pick(["deadline"] * 6 + ["free"] * 3 + ["barrier"])
        if sync == "barrier" or method.fragile:
            return Protocol(retry_limit=10_000), faults
        if method.needs_lockstep:
            return Protocol("deadline", retries=0), Faults(rate)
        if sync == "deadline":
            return Protocol("deadline", retries=0), faults
        times = [channels.Uniform(0, 2), channels.Lognormal(1.0), channels.Pareto(1.0, 1.5)]
        timing: Any = {"compute": self._pick(times), "delay": self._pick([0, 0.05, 1, times[0]])}
        return Protocol("free"), replace(faults if self._chance(0.5) else Faults(), **timing)

    def _events(self, graph: Graph) -> list[events.Failure]:
        nodes = list(graph)
        drawn: list[events.Failure] = [
            events.Partition(nodes[: self._pick(range(1, len(nodes)))], *self._span()),
            events.RandomFailures(0.1, 0.3),
            events.Pause(self._pick(nodes), *self._span()),
        ]
        bridges = [set(link) for link in nx.bridges(graph)]
        spare_links = [link for link in graph.edges if set(link) not in bridges]
        for_good: list[events.Failure] = []
        if spare_links:
            for_good.append(events.Outage(self._span()[0], None, *self._pick(spare_links)))
        if not self._chosen.fragile:
            drawn += [events.Restart(self._pick(nodes), self._span()[1]) for _ in range(2)]
            drawn.append(events.Restart(self._pick(nodes), *self._span()))
            spare_nodes = sorted(set(nodes) - set(nx.articulation_points(graph)))
            for_good.append(events.Leave(self._pick(spare_nodes), self._span()[0]))
        drawn = [event for event in drawn if self._chance(0.2)]
        # Only one, since two together could cut the network.
        return [*drawn, self._pick(for_good)] if for_good and self._chance(0.3) else drawn
