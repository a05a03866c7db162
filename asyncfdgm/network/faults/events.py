"""Things that happen to links and nodes in given rounds, and so which nodes take part."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from asyncfdgm.base.errors import (
    InputError,
    check_choice,
    check_count,
    check_number,
    check_probability,
)
from asyncfdgm.base.seeds import stream
from asyncfdgm.network.faults.channels import Delay, as_delay
from asyncfdgm.network.graphs import Link, link
from asyncfdgm.network.message import Message


def _check_span(first: int, until: int | None) -> None:
    check_count("round", first)
    if until is not None:
        check_count("until", until, least=first + 1)


@dataclass(frozen=True)
class Outage:
    """A link is down in some rounds. It is one row of a failure schedule."""

    first_round: int
    """The first round in which it is down."""
    last_round: int | None
    """The last round in which it is down. None is for good."""
    u: str | int
    """One end of the link. Of a one-way link, its sender."""
    v: str | int | None = None
    """The other end. With None, every link of `u` is down."""

    def __post_init__(self) -> None:
        check_count("first_round", self.first_round)
        if self.last_round is not None:
            check_count("last_round", self.last_round, least=self.first_round)


@dataclass(frozen=True)
class Partition:
    """The network is split in two."""

    nodes: Sequence[str | int]
    """The nodes that are cut off from the rest."""
    round: int = 0
    """The first round of the split."""
    until: int | None = None
    """The round in which they are joined again. None is never."""

    def __post_init__(self) -> None:
        _check_span(self.round, self.until)
        if isinstance(self.nodes, str) or not isinstance(self.nodes, Sized) or not len(self.nodes):
            raise InputError(f"A partition needs a list of nodes, not {self.nodes!r}.")


@dataclass(frozen=True)
class RandomFailures:
    """Links fail and mend at random.

    In the long run a link is down for the share `fail / (fail + repair)` of the rounds.
    """

    fail: float
    """The probability per round that a working link fails."""
    repair: float
    """The probability per round that a failed link mends."""
    round: int = 0
    """The first round in which links can fail."""
    until: int | None = None
    """The round from which they all work again. None is never."""

    def __post_init__(self) -> None:
        check_probability("fail", self.fail)
        check_probability("repair", self.repair)
        _check_span(self.round, self.until)


@dataclass(frozen=True)
class Pause:
    """A node's links are down for a while. It keeps its state."""

    node: str | int
    """The node's name."""
    round: int
    """The first round of the pause."""
    until: int | None = None
    """The round in which it is back. None is never."""

    def __post_init__(self) -> None:
        _check_span(self.round, self.until)


@dataclass(frozen=True)
class Leave:
    """A node goes, and its cost leaves the problem. Only a `Join` brings it back."""

    node: str | int
    """The node's name."""
    round: int
    """The first round without it."""

    def __post_init__(self) -> None:
        _check_span(self.round, None)


@dataclass(frozen=True)
class Join:
    """A node comes, and its cost joins the problem. Unless it has left, it is absent until then."""

    node: str | int
    """The node's name."""
    round: int
    """The first round with it."""

    def __post_init__(self) -> None:
        _check_span(self.round, None)


@dataclass(frozen=True)
class Restart:
    """A node loses its memory."""

    node: str | int
    """The node's name."""
    round: int
    """The round at whose start it happens."""
    until: int | None = None
    """The round in which its links are back. With None they never go down."""

    def __post_init__(self) -> None:
        _check_span(self.round, self.until)


@dataclass(frozen=True)
class Slow:
    """A node is a straggler."""

    node: str | int
    """The node's name."""
    compute: float | Delay
    """The seconds that each of its steps takes, or their distribution."""
    round: int = 0
    """The first round in which it is slow."""
    until: int | None = None
    """The round from which it has the usual speed again. None is never."""

    def __post_init__(self) -> None:
        as_delay(self.compute, "compute")
        _check_span(self.round, self.until)


How: TypeAlias = Literal["flip", "noise", "stuck", "shift", "nan"]


@dataclass(frozen=True)
class Lie:
    """A node's messages hold wrong numbers. Meanwhile the run is judged by the other nodes."""

    node: str | int
    """The node's name."""
    how: How | Callable[[Message], Any] = "flip"
    """`"flip"`, `"noise"`, `"stuck"`, `"shift"`, `"nan"`, or a function of the `Message`.
    See `docs/lies.md#lying-nodes`.
    """
    size: float = 1.0
    """The factor of a flip, the deviation of the noise, the value or the shift."""
    round: int = 0
    """The first round in which it lies."""
    until: int | None = None
    """The round from which it is honest again. None is never."""

    def __post_init__(self) -> None:
        if not callable(self.how):
            check_choice("how", self.how, get_args(How))
        check_number("size", self.size, **({"least": 0} if self.how == "noise" else {}))
        _check_span(self.round, self.until)


NodeEvent: TypeAlias = Pause | Leave | Join | Restart | Slow | Lie
Failure: TypeAlias = Outage | Partition | RandomFailures | NodeEvent


def active(event: RandomFailures | Slow | Lie, index: int) -> bool:
    return event.round <= index and (event.until is None or index < event.until)


def failed_links(
    events: Sequence[Failure], links: Sequence[Link], seed: int, directed: bool = False
) -> Iterator[frozenset[Link]]:
    """Yield the links that are down in round 0, 1, 2 and so on."""
    changes = _scripted_changes(events, links, directed)
    chains = [
        (event, stream(seed, "link failures", str(position)), np.zeros(len(links), dtype=bool))
        for position, event in enumerate(e for e in events if isinstance(e, RandomFailures))
    ]
    causes: Counter[Link] = Counter()  # outages may overlap
    scripted: frozenset[Link] = frozenset()
    index = 0
    while True:
        if index in changes:
            causes.update(changes[index])
            scripted = frozenset(+causes)
        failed = scripted
        for event, random, down in chains:
            if active(event, index):
                down ^= random.random(len(links)) < np.where(down, event.repair, event.fail)
                failed = failed.union(compress(links, down.tolist()))
        yield failed
        index += 1


def _scripted_changes(
    events: Sequence[Failure], links: Sequence[Link], directed: bool
) -> dict[int, Counter[Link]]:
    ending: dict[str, list[Link]] = {}
    for each in links:
        for end in each:
            ending.setdefault(end, []).append(each)

    def links_of(node: str | int) -> list[Link]:
        return ending.get(str(node), [])

    changes: dict[int, Counter[Link]] = {}
    joins = [(e.round, str(e.node)) for e in events if isinstance(e, Join)]
    leaves = [(e.round, str(e.node)) for e in events if isinstance(e, Leave)]
    for event in events:
        match event:
            case Outage(first, last, u, v):
                until = None if last is None else last + 1
                hit = links_of(u) if v is None else [link(u, v, directed)]
            case Partition(nodes, first, until):
                side = set(map(str, nodes))
                hit = [(u, v) for u, v in links if (u in side) != (v in side)]
            case Pause(node, first, until) | Restart(node, first, int() as until):
                hit = links_of(node)
            case Leave(node, first):
                until = min((r for r, n in joins if n == str(node) and r > first), default=None)
                hit = links_of(node)
            case Join(node, until) if not any(n == str(node) and r < until for r, n in leaves):
                first, hit = 0, links_of(node)
            case _:
                continue
        changes.setdefault(first, Counter()).update(hit)
        if until is not None:
            changes.setdefault(until, Counter()).subtract(hit)
    return changes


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
