"""Running sums, by which a mass crosses one-way links whole. See `docs/internals/methods.md`.

A sender adds each share to its link's sum, and sends that. The receiver takes the difference from
the last sum that it saw, so what is lost arrives with the next message.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods.primal import Local
from asyncfdgm.methods.silence import Silence

FRESH = 10
"""The most shares of the weights that count if many arrive at once. More bring the past back."""
SOUND = 0.5
"""A link measured to deliver less than this gets a smaller share, since it would hold it long."""


class Pipes:
    """A node's mass. Its first `kept` entries are conserved, and any others are only weights.

    In those entries a node holds what it made, plus all sums seen, less all sums sent. So either
    end can close a link by undoing its own sum, and once both have, the link has never been.
    """

    def __init__(self, mass: Array, kept: int) -> None:
        self.mass, self._kept = mass, kept
        self._sent: dict[str, tuple[Array, Array]] = {}
        """By listener, the sum and its label: a random name for it, and how many shares it has."""
        self._seen: dict[str, tuple[Array, Array]] = {}
        self._silences = Silence(), Silence()
        self._known: list[tuple[str, ...]] = [(), ()]
        self._served: tuple[str, ...] = ()

    def message(self, node: Local, listener: str) -> dict[str, Array]:
        """The first call of a round splits the mass among the node and its listeners."""
        if not self._served:
            parts = [min(node.delivery.get(peer, 1) / SOUND, 1) ** 2 for peer in node.listeners]
            self._served, share = node.listeners, self.mass / (1 + sum(parts))
            for peer, part in zip(node.listeners, parts, strict=True):
                old, label = self._sum_for(node, peer)
                self._sent[peer] = (new := old + part * share), np.add(label, (0, 1))
                self.mass = self.mass - (new - old)  # and not `share`, so that round-off loses none
        total, label = self._sum_for(node, listener)
        return {"sum": total, "label": label}

    def collect(self, node: Local, inbox: Mapping[str, Any]) -> None:
        """Take in what has arrived, and close the links that have left or long been silent."""
        for peer, message in inbox.items():
            total, label = message["sum"], message["label"]
            if peer in self._seen and self._seen[peer][1][0] != label[0]:
                self._close(self._seen, peer, -1)
            before, (_, count) = self._seen.get(peer, (0.0, (0, 0)))
            new = total - before
            new[self._kept :] *= FRESH / max(label[1] - count, FRESH)
            self.mass = self.mass + new
            self._seen[peer] = total, label
        for side, (sums, stepped) in enumerate(((self._seen, inbox), (self._sent, self._served))):
            if len(sums) != len(self._known[side]) or not all(p in sums for p in self._known[side]):
                self._known[side] = tuple(sums)
            silent = self._silences[side].overdue(
                [p for p in stepped if p in sums], self._known[side]
            )
            for peer in [p for p in sums if p in silent or p not in node.neighbours]:
                self._close(sums, peer, 2 * side - 1)
        self._served = ()

    def conserved(self) -> Iterator[Array]:
        """Terms that add up to what the node has made."""
        yield self.mass[: self._kept]
        yield from (total[: self._kept] for total, _ in self._sent.values())
        yield from (-total[: self._kept] for total, _ in self._seen.values())

    def _sum_for(self, node: Local, peer: str) -> tuple[Array, Array]:
        if peer not in self._sent:
            self._sent[peer] = np.zeros(len(self.mass)), np.array([node.random.integers(2**62), 0])
        return self._sent[peer]

    def _close(self, sums: dict[str, tuple[Array, Array]], peer: str, sign: int) -> None:
        undone = sign * sums.pop(peer)[0][: self._kept]
        self.mass = self.mass + np.pad(undone, (0, len(self.mass) - self._kept))
