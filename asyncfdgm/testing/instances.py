"""What a seed of the randomised simulation picks: a network, a problem, a method and faults."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, get_args

import networkx as nx
import numpy as np

from asyncfdgm import methods
from asyncfdgm.base.seeds import stream
from asyncfdgm.costs import Ball, Box, Cost, Halfspace, Huber, Logistic, Squared
from asyncfdgm.costs.fitting import Loss
from asyncfdgm.network.faults import channels, events
from asyncfdgm.network.faults.settings import Faults, LinkFaults, LostMessage
from asyncfdgm.network.graphs import KINDS, Graph, generate, link
from asyncfdgm.network.schedule import Schedule
from asyncfdgm.protocol.settings import Protocol

STORM = 30
"""The rounds in which a mild case has faults, and in which any case's scripted events fall."""

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Case:
    costs: dict[int, Cost]
    schedule: Schedule
    method: methods.MethodSettings
    protocol: Protocol
    faults: Faults


class Draw:
    """The random choices of one seed. With `dead_links`, some links are sure to fail for good."""

    def __init__(self, seed: int, *, dead_links: bool = False) -> None:
        self._seed, self._dead_links = seed, dead_links
        self._random = stream(seed, "simulation")

    def case(self) -> Case:
        if self._seed % 8 == 7 and not self._dead_links:
            return self._timed(self._one_way())
        graph, method = self._graph(range(2, 8)), self._method()
        if self._dead_links and not method.keeps_ledger:
            method = self._pick([methods.Fdgm(), methods.FdgmAA(), methods.FdgmQN()])
        # A fragile method is promised nothing under deadlines, restarts or leaves.
        deadline = not method.fragile and self._chance(0.6)
        retries = self._pick([0, 0, 1, 3])
        protocol = Protocol("deadline", retries=retries) if deadline else Protocol()
        dimension = self._pick([1, 2, 3, 4])
        costs = {node: self._cost(dimension, smooth=method.fragile) for node in graph}
        faults = self._faults(graph, upsets=not method.fragile)
        case = self._timed(Case(costs, self._schedule(graph), method, protocol, faults))
        return self._severed(self._wronged(self._joined(case, graph), graph), graph, 0.5)

    def _one_way(self) -> Case:
        kind, size = self._pick(["ring", "exponential", "random"]), self._pick(range(3, 8))
        graph = generate(kind, size, seed=self._seed, directed=True)
        method = self._pick([methods.PushAdaptive(), methods.PushAdaptive(), methods.PushPull()])
        dimension, smooth = self._pick([1, 2, 3, 4]), method.name == "push-pull"
        costs = {node: self._cost(dimension, smooth=smooth) for node in graph}
        protocol = Protocol(self._pick(["barrier", "deadline"]))
        return Case(
            costs, self._schedule(graph), method, protocol, self._faults(graph, upsets=True)
        )

    def _severed(self, case: Case, graph: Graph, share: float) -> Case:
        """In this share of cases, let links fail for good, often with their ends left unlike."""
        self._random = stream(self._seed, "dead links")
        drawn, lost, working = list(case.faults.events), [], graph.copy()
        for_good = (each for each in drawn if isinstance(each, events.Outage))
        working.remove_edges_from((e.u, e.v) for e in for_good if e.last_round is None)
        gone = {each.node for each in drawn if isinstance(each, events.Leave)}
        gone |= {lie.node for lie in case.faults.lies if lie.until is None}
        for _ in range(self._pick([1, 1, 2, 3]) * (self._dead_links or self._chance(share))):
            rest = nx.restricted_view(working, gone, [])
            needed = {link(*ends) for each in (working, rest) for ends in nx.bridges(each)}
            if not (spare := [ends for ends in working.edges if link(*ends) not in needed]):
                break
            ends, (first, later) = self._pick(spare), self._span()
            working.remove_edge(*ends)
            drawn.append(events.Outage(first + 1, None, *ends))
            if case.method.keeps_ledger and self._chance(0.5):
                lost.append(LostMessage("Commit", *link(*ends), first))
            if not case.method.fragile and self._chance(0.5):
                drawn.append(events.Restart(self._pick(ends), later))
        return replace(case, faults=replace(case.faults, events=drawn, messages=lost))

    def _joined(self, case: Case, graph: Graph) -> Case:
        """Let a node of some cases come late, or one that has left come back."""
        self._random = stream(self._seed, "joins")
        if self._chance(0.7):
            return case
        left = [each for each in case.faults.events if isinstance(each, events.Leave)]
        node, after = (left[0].node, left[0].round) if left else (self._pick(list(graph)), 0)
        join = events.Join(node, self._pick(range(after + 1, STORM)))
        return replace(case, faults=replace(case.faults, events=[*case.faults.events, join]))

    def _wronged(self, case: Case, graph: Graph) -> Case:
        """Give some cases wrong values. Only `admm-guarded` gets those that can do lasting harm."""
        self._random = stream(self._seed, "wrong values")
        if self._chance(0.6) or case.method.fragile:
            return case
        guarded = self._chance(0.4) and not self._dead_links
        liar = self._pick(sorted(set(graph) - set(nx.articulation_points(graph))))
        first, until = self._span()
        stays = not any(isinstance(each, events.Leave) for each in case.faults.events)
        lasts = guarded and stays and len(graph) > 2 and self._chance(0.7)
        how = self._pick(get_args(events.How))
        size = self._pick([0.1, 1.0, 1000.0] if lasts else [0.1, 1.0])
        lie = events.Lie(liar, how, size, first, None if lasts else until)
        lies = [lie] if len(graph) > 2 and self._chance(0.7) else []
        faults = replace(
            case.faults,
            events=[*case.faults.events, *lies],
            noise=self._pick([0, 0, 1e-4, 1e-4 if lasts else 0.1]),
            corrupt=self._pick([0, 0.02, 0.2]) * guarded,
            bits=self._pick([None, None, 32]),
        )
        if not guarded:
            return replace(case, faults=faults)
        protocol = case.protocol
        if protocol.pacing.runs_free:  # where only a dual method resends
            protocol = replace(protocol, retries=Protocol.retries)
        return Case(case.costs, case.schedule, methods.GuardedAdmm(), protocol, faults)

    def _timed(self, case: Case) -> Case:
        """Give some cases compute times and bandwidth, and let some run free."""
        self._random = stream(self._seed, "timing")
        if self._chance(0.5):
            return case
        free = self._chance(0.8) and not (case.method.fragile or case.method.needs_lockstep)
        protocol = Protocol("free", tick=self._pick([0.5, 1, 1, 2])) if free else case.protocol
        if free and case.method.keeps_ledger:
            protocol = replace(protocol, retries=self._pick([0, 2, 2]))
        # Compute time outlasts the storm, so it must leave room before a deadline.
        mean = 1.0 if free else 0.1
        times: list[float | channels.Delay] = [0, mean, channels.Uniform(0, 2 * mean)]
        times += [channels.Lognormal(mean), channels.Pareto(mean, 1.5)]
        timing: Any = {"compute": self._pick(times), "bandwidth": self._pick([None, 300, 5000])}
        return replace(case, protocol=protocol, faults=replace(case.faults, **timing))

    def _pick(self, choices: Sequence[Choice]) -> Choice:
        return choices[int(self._random.integers(len(choices)))]

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def _span(self) -> tuple[int, int]:
        first = self._pick(range(STORM - 1))
        return first, self._pick(range(first + 1, STORM))

    def _graph(self, sizes: range) -> Graph:
        graph = generate(self._pick(KINDS), self._pick(sizes), seed=self._seed)
        return self._graph(sizes) if self._dead_links and nx.is_tree(graph) else graph

    def _method(self) -> methods.MethodSettings:
        method: methods.MethodSettings = methods.FdgmAA(safeguard="bound")
        if not self._chance(0.1):
            dual = [methods.Fdgm(), methods.FdgmAA(memory=self._pick([4, 8, 40])), methods.FdgmQN()]
            primal = [methods.Subgradient(), methods.Proximal(), methods.Admm(), methods.Diging()]
            method = self._pick([*dual, *dual, *primal])
        further = {
            **dict.fromkeys(range(3), methods.AdaptiveAdmm()),
            3: methods.AdaptiveAdmm(penalty="scalar"),
            4: methods.FdgmAA(memory=6, candidate="secant"),
            5: methods.FdgmQN(proximal=0.5),
        }
        return further.get(int(stream(self._seed, "further methods").integers(16)), method)

    def _schedule(self, graph: Graph) -> Schedule:
        B = self._pick([2, 3, 5])
        return self._pick(
            [
                Schedule.static(graph),
                Schedule.periodic(graph, B),
                Schedule.random(graph, 0.5),
                Schedule.random(graph, 0.2, B=B),
                Schedule.gossip(graph, B=B),
            ]
        )

    def _cost(self, dimension: int, *, smooth: bool) -> Cost:
        random, rows = self._random, self._pick([0, 1, 3, 6])
        features = random.normal(size=(rows, dimension))
        target = features.sum(axis=1) + random.normal(size=rows)
        center = random.normal(size=dimension) / 3
        # Every set holds the origin inside it, so together they are never empty.
        sets = [
            Ball(center, float(np.linalg.norm(center)) + 0.3),
            Box(-0.2, random.uniform(0.1, 1)),
            Halfspace(random.normal(size=dimension), 0.2),
        ]
        kinds: list[type[Loss]] = [Logistic, Squared, Huber]
        loss = self._pick(kinds)
        return loss(
            features,
            np.sign(target) if loss is Logistic else target,
            l2=random.uniform(0.3, 1),
            l1=0.0 if smooth or self._chance(0.9) else 0.05,
            constraint=[each for each in sets if not smooth and self._chance(0.1)],
        )

    def _faults(self, graph: Graph, *, upsets: bool) -> Faults:
        nodes, links = list(graph), list(graph.edges)
        drops: list[float | channels.GilbertElliott] = [0, 0.1, 0.3, 0.5]
        drops.append(channels.GilbertElliott(0.1, 0.4))
        delays: list[float | channels.Delay] = [0, 0.05, channels.Uniform(0, 0.3)]
        delays += [channels.Exponential(0.2), channels.Lognormal(0.1), channels.Pareto(0.1, 1.5)]
        drawn: list[events.Failure] = [
            events.Outage(*self._span(), *self._pick(links)),
            events.Partition(nodes[: self._pick(range(1, len(nodes)))], *self._span()),
            events.RandomFailures(0.1, 0.3, *self._span()),
            events.Pause(self._pick(nodes), *self._span()),
            events.Slow(self._pick(nodes), self._pick([0.1, 0.6]), *self._span()),
        ]
        if upsets:
            joined: Any = nx.is_strongly_connected if graph.is_directed() else nx.is_connected
            spare = sorted(each for each in nodes if joined(nx.restricted_view(graph, [each], [])))
            drawn += [events.Restart(self._pick(nodes), self._span()[0]) for _ in range(3)]
            drawn.append(events.Restart(self._pick(nodes), *self._span()))
            drawn += [events.Leave(self._pick(spare), self._span()[0])] if spare else []
        u, v = self._pick(links)
        one_link = LinkFaults(
            u, v, self._pick(drops), self._pick(delays), one_way=self._chance(0.5)
        )
        return Faults(
            drop=self._pick(drops),
            delay=self._pick(delays),
            duplicate=self._pick([0, 0.1, 0.5]),
            links=[one_link],
            events=[event for event in drawn if self._chance(0.3)],
            rules=[lambda message: "deliver" if message.round >= STORM else None],
        )
