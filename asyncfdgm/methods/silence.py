"""The one rule for when a node lets go of a silent link. See `docs/internals/methods.md`."""

from collections.abc import Collection

PATIENCE = 50
"""The fewest turns for which a silent link is kept."""
MARGIN = 3
"""A node waits this many times the longest silence from which any of its links has come back."""


class Silence:
    """How long ago each of a node's links last stepped.

    Time is counted in turns, of as many steps as the node has neighbours. So it stands still for a
    node that is cut off, and runs slowly where contacts are rare or messages are lost.
    """

    def __init__(self) -> None:
        self._neighbours: tuple[str, ...] = ()
        self._stepped_at: dict[str, float] = {}
        self._turns = 0.0
        self._patience = self._due = float(PATIENCE)
        """No link is overdue before the turn `_due`."""

    def overdue(self, stepped: Collection[str], neighbours: tuple[str, ...]) -> list[str]:
        """Note the links that have just stepped. If any has, return those to let go of."""
        if neighbours is not self._neighbours:  # one that joins begins afresh
            self._stepped_at = {
                peer: self._stepped_at.get(peer, self._turns) for peer in neighbours
            }
            self._neighbours = neighbours
        if not stepped:
            return []
        last = self._stepped_at
        self._turns = now = self._turns + len(stepped) / len(neighbours)
        for peer in stepped:
            if (wait := MARGIN * (now - last[peer])) > self._patience:
                self._patience = wait
            last[peer] = now
        if now < self._due:
            return []
        self._due = min(last.values()) + self._patience
        return [peer for peer, then in last.items() if now >= then + self._patience]
