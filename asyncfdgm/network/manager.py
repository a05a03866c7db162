"""The link manager: the schedule, less the failed links, held to B-connectivity."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from asyncfdgm.errors import RunError
from asyncfdgm.faults.compute import ComputeTimes
from asyncfdgm.faults.events import Leave, Restart, failed_links
from asyncfdgm.faults.settings import Faults
from asyncfdgm.links import Link, neighbours
from asyncfdgm.logs import logger
from asyncfdgm.network.connectivity import NEVER, Forest, Window
from asyncfdgm.network.graphs import describe_groups
from asyncfdgm.network.port import Start
from asyncfdgm.network.schedule import Links, Schedule


@dataclass(frozen=True, slots=True)
class RoundPlan:
    """What the link manager decided for one round."""

    round: int
    links: Links
    """The links that are up, repairs included."""
    peers: dict[str, tuple[str, ...]]
    failed: frozenset[Link]
    repaired: Links
    violation: bool
    nodes: Collection[str]
    """The nodes that have not left."""
    left: tuple[str, ...]
    restarted: tuple[str, ...]
    departed: dict[str, tuple[str, ...]]
    """For each node that must hear of it now, its neighbours that have left."""
    compute: dict[str, float]

    def starts(self, *, wake_idle: bool) -> Iterator[tuple[str, Start]]:
        """Yield each node's `Start`. Unless `wake_idle`, nodes with nothing to do sleep on."""
        index, peers = self.round, self.peers
        if not (self.restarted or self.departed or self.compute):
            for name in self.nodes if wake_idle else peers:
                yield name, Start(index, peers.get(name, ()))
            return
        for name in self.nodes:
            departed, restart = self.departed.get(name, ()), name in self.restarted
            if wake_idle or name in peers or departed or restart:
                late = self.compute.get(name, 0.0)
                yield name, Start(index, peers.get(name, ()), departed, restart, late)


class LinkManager:
    """Plans one round after another. It needs no nodes, so it can also predict a run."""

    def __init__(self, schedule: Schedule, faults: Faults, seed: int) -> None:
        self.schedule = schedule
        self.mode = schedule.connectivity or ("repair" if schedule.B else "observe")
        self.window = Window(schedule.nodes)
        self.neighbours = neighbours(schedule.links)
        self.round = 0
        self.repairs = 0
        self.violations = 0
        self.first_violation: str | None = None
        self._scheduled = schedule.rounds(seed)
        self._failures = failed_links(faults.events, schedule.links, seed)
        self._compute_times = ComputeTimes(faults, seed)
        self._events: dict[int, list[Leave | Restart]] = {}
        for event in faults.events:
            if isinstance(event, Leave | Restart):
                self._events.setdefault(event.round, []).append(event)
        self._failed: frozenset[Link] = frozenset()
        self._links: Links = ()
        self._peers: dict[str, tuple[str, ...]] = {}

    @property
    def smallest_B(self) -> int | None:
        """The smallest B that has held. None if it is only the age of a split that still lasts."""
        B = self.window.smallest_B
        if B is None or self.window.connected_since(self.round - B + 1):
            return B
        return B if len(self.separated()) == 1 else None

    def upsets_before(self, limit: int) -> bool:
        """Say whether a node has yet to leave or restart, which would undo convergence."""
        return any(self.round <= index < limit for index in self._events)

    def separated(self) -> list[list[str]]:
        """The groups of nodes that working links could join in the latest round."""
        working = (link for link in self.schedule.links if link not in self._failed)
        return Forest(self.window.nodes, working).groups()

    def plan(self, *, paused: Collection[str] = (), restarted: Collection[str] = ()) -> RoundPlan:
        """Decide the next round. A real transport adds the nodes it has lost or regained."""
        index, window = self.round, self.window
        left, restarting = self._node_events(restarted)
        failed = next(self._failures)
        if paused:
            failed |= {(u, v) for u, v in self.schedule.links if u in paused or v in paused}
        self._failed = failed
        links = next(self._scheduled)
        if failed:
            links = tuple(link for link in links if link not in failed)
        window.add(links)
        repaired, violation = self._enforce()
        if repaired:
            links = tuple(sorted(links + repaired))
        window.close_round()
        if links != self._links:
            self._links, self._peers = links, neighbours(links)
        self.round += 1
        return RoundPlan(
            round=index,
            links=links,
            peers=self._peers,
            failed=failed,
            repaired=repaired,
            violation=violation,
            nodes=window.nodes,
            left=left,
            restarted=restarting,
            departed=self._departures(left, restarting),
            compute=self._compute_times.of_round(window.nodes, index),
        )

    def _node_events(self, restarted: Collection[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        left, restarting = [], dict.fromkeys(restarted)
        for event in self._events.pop(self.round, ()):
            name = str(event.node)
            if isinstance(event, Restart):
                restarting[name] = None
            elif name in self.window.nodes:
                self.window.remove(name)
                left.append(name)
        return tuple(left), tuple(name for name in restarting if name in self.window.nodes)

    def _departures(
        self, left: tuple[str, ...], restarted: tuple[str, ...]
    ) -> dict[str, tuple[str, ...]]:
        told = [*restarted, *(peer for name in left for peer in self.neighbours.get(name, ()))]
        present = self.window.nodes
        return {
            name: tuple(peer for peer in self.neighbours.get(name, ()) if peer not in present)
            for name in told
        }

    def _enforce(self) -> tuple[Links, bool]:
        """Check the window that closes with this round. Return the repairs and any violation."""
        B, window = self.schedule.B, self.window
        if B is None or (first := self.round - B + 1) < 0 or window.connected_since(first):
            return (), False
        forest = window.forest_since(first)
        repaired: Links = ()
        # Of a measured network, every link that can deliver is up already.
        if self.mode == "repair" and not self.schedule.measured:
            # The longest unused links go first, which spreads repairs over the base graph.
            spare = [link for link in self.schedule.links if link not in self._failed]
            spare.sort(key=lambda link: window.last_up.get(link, NEVER))
            repaired = tuple(forest.join(spare))
            window.add(repaired)
            self.repairs += len(repaired)
        if forest.count > 1:
            self._violate(first, forest)
        return repaired, forest.count > 1

    def _violate(self, first: int, forest: Forest) -> None:
        self.violations += 1
        if self.first_violation is not None:
            return
        self.first_violation = (
            f"rounds {first} to {self.round} leave the groups "
            f"{describe_groups(forest.groups())} separated"
        )
        if self.mode == "require":
            raise RunError(
                f"B-connectivity with B = {self.schedule.B} is required, but "
                f'{self.first_violation}. Raise B, or set connectivity to "repair" or "observe".'
            )
        logger(round=self.round).info("B-connectivity is violated", cause=self.first_violation)
