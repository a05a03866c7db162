"""A node's copies of its links' ledgers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.precision import FULL, rounded

FADE = 20
"""The steps of a node over which a link that it lets go of fades to nothing."""


def keeps(name: str, peer: str) -> bool:
    """The end whose name sorts first is the link's keeper."""
    return name < peer


class Ledger:
    """For each link, the running total of all its steps and how many there have been.

    A total counts towards the proposer's `w` and against the keeper's. `w` is always summed afresh
    in the neighbours' order, so it does not depend on the order in which messages came. A total
    that fades counts for less in `w`, but stays on record, so the two copies can still be compared.
    """

    def __init__(
        self,
        name: str,
        neighbours: tuple[str, ...],
        dimension: int,
        bits: int = FULL,
        shared: Mapping[str, Indices] | None = None,
    ) -> None:
        """Totals are kept in as many `bits` as they are sent in, so that both copies agree."""
        self._name, self._bits = name, bits
        self._owed: dict[str, Array] = {}
        """What rounding has left out of each total. It is added to the next step."""
        self.faded: dict[str, float] = {}
        """The share of each total that has ceased to count."""
        self._row: dict[str, Any] = {
            peer: row if shared is None else (row, shared[peer])
            for row, peer in enumerate(neighbours)
        }
        self._signed = np.zeros((len(neighbours), dimension))
        self.versions = dict.fromkeys(neighbours, 0)
        self.changed = False
        """Whether a total has changed since `w` was last summed."""

    def total(self, peer: str) -> Array:
        signed: Array = self._signed[self._row[peer]]
        return -signed if keeps(self._name, peer) else signed.copy()

    def held(self, peer: str) -> Array:
        """What still counts of a link's total."""
        total = self.total(peer)
        return (1 - self.faded[peer]) * total if peer in self.faded else total

    def record(self, peer: str, step: Array) -> Array:
        """Add a step to what is held of a link's total, and return that as the new total."""
        total = self.held(peer) + step
        if self._bits != FULL:
            wanted = total + self._owed.get(peer, 0.0)
            total = rounded(wanted, self._bits)
            self._owed[peer] = wanted - total
        self._write(peer, self.versions[peer] + 1, total)
        return total

    def adopt(self, peer: str, version: int, total: Array) -> None:
        """Take over the other end's copy if it is newer. Doing so twice changes nothing."""
        if version > self.versions[peer]:
            self._write(peer, version, total)

    def open_with(self, forces: Mapping[str, Array]) -> None:
        """Begin with these parts of `w`, of which the neighbours hold the opposites."""
        for peer, force in forces.items():
            self._signed[self._row[peer]] = force

    def drop(self, peer: str) -> None:
        """Undo everything that ever flowed over the link to a node that has left."""
        self._owed.pop(peer, None)
        self._write(peer, 0, np.zeros(len(self.total(peer))))

    def fade(self, peer: str) -> None:
        """Let a little more of a link's total cease to count, until a newer one replaces it."""
        self.faded[peer] = min(self.faded.get(peer, 0.0) + 1 / FADE, 1.0)
        self.changed = True

    def sum(self) -> Array:
        self.changed = False
        return self.peek()

    def peek(self) -> Array:
        signed = self._signed
        if self.faded:
            signed = signed * [[1 - self.faded.get(peer, 0.0)] for peer in self._row]
        w: Array = np.add.reduce(signed)
        return w

    def _write(self, peer: str, version: int, total: Array) -> None:
        self._signed[self._row[peer]] = -total if keeps(self._name, peer) else total
        self.versions[peer] = version
        self.faded.pop(peer, None)
        self.changed = True
