"""An excerpt of the event log, for a message sequence diagram."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from asyncfdgm.base.errors import InputError

MOST_NODES = 5
ENOUGH_MESSAGES = 24
"""The excerpt ends with the round in which it has this many."""
MOST_MESSAGES = 120


class Logged(msgspec.Struct):
    """A line of the event log."""

    event: str
    time: float
    round: int
    u: str
    v: str = ""
    reason: str = ""
    message: str = ""
    sent_round: int = 0
    attempt: int = 0
    serial: int = 0
    answers: int = 0

    @property
    def identity(self) -> tuple[object, ...]:
        return (
            self.u,
            self.v,
            self.message,
            self.sent_round,
            self.attempt,
            self.serial,
            self.answers,
        )


@dataclass
class Arrow:
    """A message and what became of it. One that was duplicated has several fates."""

    sent: Logged
    fates: list[Logged] = field(default_factory=list)

    @property
    def lost(self) -> bool:
        return bool(self.fates) and all(fate.event == "drop" for fate in self.fates)

    @property
    def outcome(self) -> str:
        if self.lost:
            return self.fates[0].reason
        arrivals = [fate for fate in self.fates if fate.event == "deliver"]
        if not arrivals:
            return "in flight"
        free = self.sent.serial or self.sent.answers
        late, twice = arrivals[0].round != self.sent.round and not free, len(arrivals) > 1
        return f"{arrivals[0].time:.6g} s" + " late" * late + " ×2" * twice


@dataclass(frozen=True)
class Excerpt:
    nodes: list[str]
    arrows: list[Arrow]
    from_loss: bool
    """Whether it starts at the first lost message's round, and not at the start of the run."""


def read_excerpt(path: Path) -> Excerpt | None:
    """The messages among a few nodes around the first loss, or None if none was sent."""
    losses = (each for each in _events(path, b'"drop"') if each.event == "drop")
    loss = next((each for each in losses if each.reason != "run ended"), None)
    focus = loss or next((each for each in _events(path) if each.event == "send"), None)
    if focus is None:
        return None
    nodes = _company(path, [focus.u, focus.v], focus.sent_round, MOST_NODES)
    return Excerpt(nodes, _arrows(path, focus.sent_round, nodes), loss is not None)


def excerpt_around(path: Path, ends: Sequence[str], index: int) -> Excerpt | None:
    """The messages of these nodes and a neighbour, from the round before this one to two after."""
    first = max(index - 1, 0)
    nodes = _company(path, ends, first, 3, index + 2)
    arrows = _arrows(path, first, nodes, index + 2)
    return Excerpt(nodes, arrows, True) if arrows else None


def _company(
    path: Path, ends: Sequence[str], first: int, most: int, last: int | None = None
) -> list[str]:
    """These nodes, and those with which they talk first."""
    nodes = list(ends)
    for each in _events_from(path, first):
        if each.round > (last or first) or len(nodes) == most:
            break
        if each.event == "send" and not nodes:
            nodes = [each.u, each.v]
        elif each.event == "send" and (each.u in nodes) != (each.v in nodes):
            known, new = (each.u, each.v) if each.u in nodes else (each.v, each.u)
            nodes.insert(0 if known == nodes[0] else len(nodes), new)  # keeps arrows short
    return nodes


def _arrows(path: Path, first: int, nodes: list[str], last: int | None = None) -> list[Arrow]:
    arrows: list[Arrow] = []
    latest: dict[tuple[object, ...], Arrow] = {}
    for each in _events_from(path, first):
        enough = len(arrows) >= ENOUGH_MESSAGES and each.round > arrows[-1].sent.round
        enough = enough if last is None else each.round > last
        if enough and all(arrow.fates for arrow in arrows):
            break
        room = not enough and len(arrows) < MOST_MESSAGES
        if each.event in ("deliver", "drop") and each.identity in latest:
            latest[each.identity].fates.append(each)
        elif each.event == "send" and room and each.u in nodes and each.v in nodes:
            latest[each.identity] = Arrow(each)
            arrows.append(latest[each.identity])
    return arrows


def _events_from(path: Path, first: int) -> Iterator[Logged]:
    return (each for each in _events(path) if each.round >= first)


def _events(path: Path, containing: bytes = b"") -> Iterator[Logged]:
    """Stream the log, which can be larger than memory."""
    decoder = msgspec.json.Decoder(Logged)
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if containing in line and line.strip():
                try:
                    yield decoder.decode(line)
                except (msgspec.DecodeError, UnicodeError) as error:
                    raise InputError(
                        f"{path}, line {number} is damaged ({error}). Remove the file, or repeat "
                        "the run."
                    ) from None
