"""Which nodes take part in each round, and which of them are honest."""

from collections.abc import Sequence
from typing import NamedTuple

from asyncfdgm.network.faults.events import Failure, Join, Leave, Lie, active

OUTSET = -1
"""The round that stands for the time before the first."""


class Cast(NamedTuple):
    """Names in the network's order."""

    present: tuple[str, ...]
    honest: tuple[str, ...]
    """Those of `present` that do not lie. The run is judged by them."""


def casts(nodes: Sequence[str], events: Sequence[Failure]) -> dict[int, Cast]:
    """The cast at the `OUTSET`, and from each round on in which it changes.

    A node whose first move is a join is absent at the outset.
    """
    moves = sorted((e for e in events if isinstance(e, Join | Leave)), key=lambda e: e.round)
    lies = [each for each in events if isinstance(each, Lie)]
    first_moves = {str(move.node): move for move in reversed(moves)}
    absent = {name for name, move in first_moves.items() if isinstance(move, Join)}
    by_round: dict[int, list[Join | Leave]] = {OUTSET: []}
    by_round |= {end: [] for lie in lies for end in (lie.round, lie.until) if end is not None}
    for move in moves:
        by_round.setdefault(move.round, []).append(move)
    found: dict[int, Cast] = {}
    latest = None
    for index in sorted(by_round):
        for move in by_round[index]:
            (absent.add if isinstance(move, Leave) else absent.discard)(str(move.node))
        lying = {str(lie.node) for lie in lies if active(lie, max(index, 0))}
        present = tuple(name for name in nodes if name not in absent)
        cast = Cast(present, tuple(name for name in present if name not in lying))
        if cast != latest:
            found[index] = latest = cast
    return found
