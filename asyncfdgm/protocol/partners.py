"""Whom a dual node that runs free asks next, so that no link starves and no late step harms."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

PATIENCE = 4
"""A link is overdue once it has been passed over this many times for each link of the node."""
BATCH = 4
"""Late steps are judged so many at a time. Singly they vary too much, even in a sound run."""


@dataclass
class _LinkTurn:
    turn: int = 0
    """When it last had its turn, counted in the turns of all the node's links."""
    reckoned: int = 0
    """The same, or when the node last held out for it."""
    seen: bool = False
    """Whether it has been up since then."""
    ticks: int = 1
    """How long the node would hold out for it."""


class Partners:
    """Ranks a node's links by how long ago each had its turn.

    That alone is not fair: two neighbours may never be idle at once, or never while their link is
    up. So a node holds out for overdue links, twice as long each time that it does so in vain.
    """

    def __init__(self) -> None:
        self._links: dict[str, _LinkTurn] = {}
        self._turns = 0

    def see(self, peers: Iterable[str]) -> None:
        """Note the links that are up."""
        for peer in peers:
            if peer not in self._links:
                self._links[peer] = _LinkTurn(reckoned=self._turns)
            self._links[peer].seen = True

    def oldest(self, peers: Iterable[str]) -> str | None:
        return min(peers, key=lambda peer: (self._links[peer].turn, peer), default=None)

    def take_turn(self, peer: str) -> None:
        self._turns += 1
        self._links[peer] = _LinkTurn(self._turns, self._turns)

    def overdue(self) -> dict[str, int]:
        """The links to hold out for now, each with the ticks to wait for it."""
        limit, found = self._turns - PATIENCE * len(self._links), {}
        for peer, link in self._links.items():
            if link.seen and link.reckoned <= limit:
                found[peer] = link.ticks
                link.reckoned, link.seen, link.ticks = self._turns, False, 2 * link.ticks
        return found


class Doubts:
    """The keepers that may have taken a step of which this node has not heard.

    If the node moves on meanwhile, it adopts that step late, where no safeguard has tried it.
    Waiting for the keeper prevents that, but is slow. So a node waits only once its late steps have
    failed to shrink, and never for ever, since a link may be dead.
    """

    def __init__(self) -> None:
        self.since: dict[str, tuple[int, int]] = {}
        """For each keeper, the tick and this node's count of steps when the doubt arose."""
        self._batch: list[float] = []
        self._previous_sum = math.inf
        self._ticks = 0
        """How long a doubt holds the node."""

    def settle(self, keeper: str, tick: int, steps: int, missed: float) -> None:
        """`missed` is the length of the step that the keeper turns out to have taken, or 0."""
        began, steps_then = self.since.pop(keeper)
        if not missed or steps == steps_then:
            return
        self._batch.append(missed)
        if len(self._batch) == BATCH:
            if sum(self._batch) >= self._previous_sum:
                self._ticks = max(self._ticks, 2 * (tick - began + 1))
            self._previous_sum, self._batch = sum(self._batch), []

    def awaited(self, tick: int) -> list[str]:
        """The keepers to hear from before the node meets anyone else."""
        return [peer for peer, (began, _) in self.since.items() if tick < began + self._ticks]
