"""Whom a dual node that runs free asks next, so that no link is starved."""

from collections.abc import Iterable
from dataclasses import dataclass

PATIENCE = 4
"""A link is overdue once it has been passed over this many times for each link of the node."""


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
