"""The link manager: the schedule, less the failed links, held to B-connectivity."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from asyncfdgm.base.errors import RunError
from asyncfdgm.base.logs import logger
from asyncfdgm.network.connectivity import NEVER, Forest, Window, forest_of
from asyncfdgm.network.faults.channels import MeasuredLoss
from asyncfdgm.network.faults.compute import ComputeTimes
from asyncfdgm.network.faults.events import OUTSET, Cast, Restart, casts, failed_links
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.graphs import Link, describe_groups, link, listeners, neighbours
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
    """The nodes that are present."""
    cast: Cast | None
    """The new cast, if it changes with this round."""
    left: tuple[str, ...]
    joined: tuple[str, ...]
    restarted: tuple[str, ...]
    """Those that begin with no memory, as the ones that have `joined` do."""
    departed: dict[str, tuple[str, ...]]
    """For each node that must hear of it now, its neighbours that are absent."""
    newcomers: dict[str, tuple[str, ...]]
    """For each node, those of itself and its neighbours that have `joined`."""
    compute: dict[str, float]
    changed: bool = False
    """Whether the costs change with this round. All nodes hear of it, so that they act alike."""
    sources: dict[str, tuple[str, ...]] | None = None
    """If links are one-way, those that reach each node. `peers` are then those that it reaches."""
    measured: Mapping[Link, MeasuredLoss] | None = None
    """Given only for one-way links."""

    def starts(self, *, wake_idle: bool) -> Iterator[tuple[str, Start]]:
        """Yield each node's `Start`. Unless `wake_idle`, nodes with nothing to do sleep on."""
        index, peers, sources = self.round, self.peers, self.sources
        if sources is None and not (
            self.restarted or self.departed or self.compute or self.changed
        ):
            for name in self.nodes if wake_idle else peers:
                yield name, Start(index, peers.get(name, ()))
            return
        for name in self.nodes:
            departed, restart = self.departed.get(name, ()), name in self.restarted
            news = self.newcomers.get(name, ()), self.changed
            heard = None if sources is None else sources.get(name, ())
            if wake_idle or name in peers or heard or departed or restart or any(news):
                late = self.compute.get(name, 0.0)
                own, shares = peers.get(name, ()), None
                if self.measured:
                    shares = {peer: self.measured[name, peer].delivery(index) for peer in own}
                yield name, Start(index, own, departed, restart, late, *news, heard, shares)


class LinkManager:
    """Plans one round after another. It needs no nodes, so it can also predict a run."""

    def __init__(self, schedule: Schedule, faults: Faults, seed: int) -> None:
        self.schedule = schedule
        self.mode = schedule.connectivity or ("repair" if schedule.B else "observe")
        self._casts = casts(schedule.nodes, faults.events)
        self.cast = self._casts.pop(OUTSET)
        self.window = Window(self.cast.present, schedule.directed)
        self.neighbours = neighbours(sorted({link(*each) for each in schedule.links}))
        self.round = 0
        self.repairs = 0
        self.violations = 0
        self.first_violation: str | None = None
        self._scheduled = schedule.rounds(seed)
        self._failures = failed_links(faults.events, schedule.links, seed, schedule.directed)
        self._compute_times = ComputeTimes(faults, seed)
        self._restarts: dict[int, list[str]] = {}
        for event in faults.events:
            if isinstance(event, Restart):
                self._restarts.setdefault(event.round, []).append(str(event.node))
        self._failed: frozenset[Link] = frozenset()
        self._links: Links = ()
        self._peers: dict[str, tuple[str, ...]] = {}
        self._sources: dict[str, tuple[str, ...]] | None = {} if schedule.directed else None

    @property
    def smallest_B(self) -> int | None:
        """The smallest B that has held. None if it is only the age of a split that still lasts."""
        B = self.window.smallest_B
        if B is None or self.window.connected_since(self.round - B + 1):
            return B
        return B if len(self.separated()) == 1 else None

    def upsets_before(self, limit: int) -> bool:
        """Say whether a restart or a new cast is yet to come, which would undo convergence."""
        return any(index < limit for index in (*self._casts, *self._restarts))

    def separated(self) -> list[list[str]]:
        """The groups of nodes that working links could join in the latest round."""
        working = (each for each in self.schedule.links if each not in self._failed)
        return forest_of(self.window.nodes, working, self.schedule.directed).groups()

    def plan(self, *, paused: Collection[str] = (), restarted: Collection[str] = ()) -> RoundPlan:
        """Decide the next round. A real transport adds the nodes it has lost or regained."""
        index, window = self.round, self.window
        left, joined = self._recast(cast) if (cast := self._casts.pop(index, None)) else ((), ())
        fresh = dict.fromkeys((*restarted, *self._restarts.pop(index, ()), *joined))
        restarting = tuple(name for name in fresh if name in window.nodes)
        failed = next(self._failures)
        if paused:
            failed |= {(u, v) for u, v in self.schedule.links if u in paused or v in paused}
        self._failed = failed
        links = next(self._scheduled)
        if failed:
            links = tuple(each for each in links if each not in failed)
        window.add(links)
        repaired, violation = self._enforce()
        if repaired:
            links = tuple(sorted(links + repaired))
        window.close_round()
        if links != self._links and self.schedule.directed:
            self._peers, self._sources = listeners(links), listeners((v, u) for u, v in links)
        elif links != self._links:
            self._peers = neighbours(links)
        self._links = links
        self.round += 1
        return RoundPlan(
            round=index,
            links=links,
            peers=self._peers,
            failed=failed,
            repaired=repaired,
            violation=violation,
            nodes=window.nodes,
            cast=cast,
            left=left,
            joined=joined,
            restarted=restarting,
            departed=self._departures(left, restarting),
            newcomers={
                peer: tuple(n for n in joined if n == peer or n in self.neighbours.get(peer, ()))
                for newcomer in joined
                for peer in (newcomer, *self.neighbours.get(newcomer, ()))
            },
            compute=self._compute_times.of_round(window.nodes, index),
            sources=self._sources,
            measured=self.schedule.measured if self.schedule.directed else None,
        )

    def _recast(self, cast: Cast) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the nodes that leave, and those that join."""
        before, self.cast = self.window.nodes, cast
        self.window.keep_to(cast.present)
        left = tuple(name for name in before if name not in self.window.nodes)
        return left, tuple(name for name in cast.present if name not in before)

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
            spare = [each for each in self.schedule.links if each not in self._failed]
            spare.sort(key=lambda each: window.last_up.get(each, NEVER))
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
