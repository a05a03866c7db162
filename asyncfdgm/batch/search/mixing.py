"""A cheap model of how much a set of failed links slows a run: how slowly averaging mixes.

It sees the schedule, the repairs and the weights. It knows nothing of the data or the method, so it
only chooses what is worth a real run.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import RunError
from asyncfdgm.base.seeds import stream
from asyncfdgm.batch.search.cuts import LastingNetwork
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.network.faults.events import Leave, Outage, failed_links
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.graphs import Link, link, neighbours
from asyncfdgm.network.manager import LinkManager
from asyncfdgm.network.schedule import Links

LinkSet: TypeAlias = tuple[Link, ...]
"""Links that fail together, sorted."""
TimedLinks: TypeAlias = tuple[tuple[Link, int], ...]
"""The same, each with the round in which it fails."""

DENSE_NODES = 64
MOST_ROUNDS = 200
"""The most rounds that are played for a schedule with no short period."""
PROBES = 4
WORK = 4e7
"""What the ranking may spend, in links times rounds and with a round's overhead as 100 links."""
MOST_SCORED = 20_000
SWAPS = 240
NEVER_MIXES = 1e3
"""The score of a set that stops the run or that never mixes."""


class Mixing:
    """Scores a set by the product of `I − ½·(h-weighted Laplacian)` over the rounds."""

    def __init__(self, experiment: Experiment, size: int, outage: int | None, rounds: int) -> None:
        schedule, self.network = experiment.schedule, LastingNetwork(experiment)
        self._schedule, self._seed, self._outage = schedule, experiment.seed, outage
        self._most_links = size
        left = {str(each.node) for each in self.network.lasting if isinstance(each, Leave)}
        self._row = {name: n for n, name in enumerate(n for n in schedule.nodes if n not in left)}
        period, B, count = schedule.period or math.inf, schedule.B, len(self._row)
        steady = period <= min(MOST_ROUNDS, B or period) and not outage
        self._exact = steady and count <= DENSE_NODES
        """Whether one period tells all, by its second eigenvalue."""
        self._cycle = min(max(B or 1, schedule.period or 1, 10), MOST_ROUNDS // 2)
        horizon = min(max(outage or rounds // 2, 2 * self._cycle), MOST_ROUNDS, experiment.limit)
        self._rounds = int(period) if self._exact else horizon
        self._unrepaired: list[Links] | None = None
        if B is None or steady or schedule.connectivity == "observe":  # nothing is ever repaired
            down = next(failed_links(self.network.lasting, schedule.links, 0))
            first = itertools.islice(schedule.rounds(self._seed), self._rounds)
            self._unrepaired = [
                tuple(each for each in links if each not in down) for links in first
            ]
        self._random = stream(self._seed, "stress")
        dense = count <= DENSE_NODES
        self._start: Array = np.eye(count) if dense else self._random.normal(size=(count, PROBES))
        self._start -= self._start.mean(axis=0)
        self._start /= 1.0 if self._exact else np.linalg.norm(self._start) or 1.0
        self._matrix = lru_cache(2 * MOST_ROUNDS)(self._build)
        self._peers = neighbours(self.network.links)
        work = self._rounds * (len(schedule.links) + 100)
        self.budget = int(np.clip(WORK / work, 30, MOST_SCORED))
        self._unharmed: list[Links] = []
        self._planner = self._plans((), experiment.limit)
        self._spreads: dict[tuple[int, int, TimedLinks], float] = {}
        self.scores: dict[LinkSet, float] = {}

    def allows(self, failed: LinkSet) -> bool:
        return self._outage is not None or self.network.stays_connected(failed)

    def score(self, failed: LinkSet) -> float:
        """Minus the logarithm of the rate of mixing, so that higher is slower."""
        if failed not in self.scores:
            try:
                x = self._mixed(self._played(failed))
                left = max(abs(np.linalg.eigvals(x))) if self._exact else np.linalg.norm(x)
            except RunError:
                left = 1.0
            rate = -math.log(max(left, 1e-300)) / max(self._rounds, 1)
            self.scores[failed] = -math.log(rate) if rate > 1e-12 else NEVER_MIXES
        return self.scores[failed]

    def score_in_time(self, timed: TimedLinks) -> float:
        """For outages: the logarithm of how much more they leave unmixed than no failure would."""
        if self._outage is None:
            return self.score(tuple(name for name, _ in timed))
        length = min(self._outage, MOST_ROUNDS)
        groups: list[list[tuple[Link, int]]] = [[]]
        for name, start in sorted(timed, key=lambda each: each[1]):
            if groups[-1] and start >= groups[-1][-1][1] + length:
                groups.append([])
            groups[-1].append((name, start))
        spans = [
            (max(each[0][1] - self._cycle, 0), each[-1][1] + length + self._cycle, tuple(each))
            for each in groups
        ]
        return sum(self._spread(*span) - self._spread(*span[:2], ()) for span in spans)

    def _spread(self, first: int, until: int, timed: TimedLinks) -> float:
        if (key := (first, until, timed)) not in self._spreads:
            assert self._outage
            self._unharmed += itertools.islice(self._planner, max(until - len(self._unharmed), 0))
            rounds = self._unharmed[first:until]
            for name, start in timed:
                for index in range(start - first, min(start - first + self._outage, len(rounds))):
                    rounds[index] = tuple(each for each in rounds[index] if each != name)
            self._spreads[key] = math.log(max(float(np.linalg.norm(self._mixed(rounds))), 1e-300))
        return self._spreads[key]

    def _mixed(self, rounds: Iterable[Links]) -> Array:
        """What averaging leaves of the start."""
        x = self._start
        for links in rounds:
            x = self._matrix(links) @ x
            x -= np.add.reduce(x) / len(x)  # or round-off in the mean would outlast the rest
        return x

    def survey(self) -> None:
        """Score every allowed set or, if there are too many, climb by swaps from near-cuts."""
        links, sizes = self.network.links, range(1, self._most_links + 1)
        if sum(math.comb(len(links), size) for size in sizes) <= self.budget:
            every = (failed for size in sizes for failed in itertools.combinations(links, size))
            for failed in filter(self.allows, every):
                self.score(failed)
            return
        starts = dict.fromkeys(self._near_cut() for _ in range(self.budget // 10))
        for failed in sorted(filter(None, starts), key=self.score, reverse=True):
            while len(self.scores) < self.budget:
                best = max(self.swaps(failed), key=self.score, default=failed)
                if self.score(best) <= self.score(failed):
                    break
                failed = best

    def swaps(self, failed: LinkSet) -> list[LinkSet]:
        """Sets that differ in one link. Of many, a sample that favours the links nearby."""
        links, most = self.network.links, min(SWAPS, self.budget // 10)
        if (per_link := max(most // len(failed), 2)) < len(links):
            near = [link(end, peer) for pair in failed for end in pair for peer in self._peers[end]]
            links = [*self._sample(near, per_link // 2), *self._sample(links, per_link // 2)]
        kept = [failed[:n] + failed[n + 1 :] for n in range(len(failed))]
        if len(failed) < self._most_links:
            kept.append(failed)
        found = (tuple(sorted({*rest, other})) for rest in kept for other in links)
        return [other for other in dict.fromkeys(found) if other != failed and self.allows(other)]

    def _near_cut(self) -> LinkSet:
        """As many as are allowed of the links around a region grown to have few."""
        region = dict.fromkeys(self._sample(list(self._sample(self.network.links, 1)[0]), 1))
        for _ in range(int(self._random.geometric(0.25)) - 1):
            outside = dict.fromkeys(p for n in region for p in self._peers[n] if p not in region)
            if shuffled := self._sample(list(outside), len(outside)):
                added = (sum(1 - 2 * (p in region) for p in self._peers[n]) for n in shuffled)
                region[shuffled[int(np.argmin(list(added)))]] = None
        border = [link(n, p) for n in region for p in self._peers[n] if p not in region]
        failed: LinkSet = ()
        for each in (*self._sample(border, len(border)), *self._sample(self.network.links, 200)):
            if len(failed) < self._most_links and self.allows(
                more := tuple(sorted({*failed, each}))
            ):
                failed = more
        return failed

    def _sample(self, items: list[Any], count: int) -> list[Any]:
        chosen = self._random.choice(len(items), min(count, len(items)), replace=False)
        return [items[n] for n in chosen]

    def _played(self, failed: LinkSet) -> Iterator[Links]:
        if self._unrepaired is not None:
            gone = set(failed)
            for links in self._unrepaired:
                yield links if gone.isdisjoint(links) else tuple(k for k in links if k not in gone)
        else:
            yield from self._plans(failed, self._rounds)

    def _plans(self, failed: LinkSet, rounds: int) -> Iterator[Links]:
        events = [*self.network.lasting, *(Outage(0, None, *each) for each in failed)]
        schedule = self._schedule
        if not failed and schedule.connectivity == "require":
            schedule = replace(schedule, connectivity="observe")
        manager = LinkManager(schedule, Faults(events=events), self._seed)
        return (manager.plan().links for _ in range(rounds))

    def _build(self, links: Links) -> Any:
        count = len(self._row)
        u, v = np.array([(self._row[a], self._row[b]) for a, b in links], int).reshape(-1, 2).T
        degrees = np.bincount(np.concatenate((u, v)), minlength=count)
        half = 0.5 / np.maximum(degrees[u], degrees[v])
        own = 1 - np.bincount(u, half, count) - np.bincount(v, half, count)
        if count <= DENSE_NODES:
            matrix = np.diag(own)
            matrix[u, v] = matrix[v, u] = half
            return matrix
        every = np.arange(count)
        places = np.concatenate((u, v, every)), np.concatenate((v, u, every))
        return sparse.csr_array((np.concatenate((half, half, own)), places), (count, count))
