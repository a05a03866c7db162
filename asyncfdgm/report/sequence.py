"""An excerpt of the event log, for a message sequence diagram."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from asyncfdgm.errors import InputError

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

    @property
    def identity(self) -> tuple[object, ...]:
        return self.u, self.v, self.message, self.sent_round, self.attempt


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
        late, twice = arrivals[0].round != self.sent.round, len(arrivals) > 1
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
    nodes = [focus.u, focus.v]
    for each in _events_from(path, focus.sent_round):
        if each.round > focus.sent_round or len(nodes) == MOST_NODES:
            break
        if each.event == "send" and (each.u in nodes) != (each.v in nodes):
            known, new = (each.u, each.v) if each.u in nodes else (each.v, each.u)
            nodes.insert(0 if known == nodes[0] else len(nodes), new)  # keeps arrows short
    return Excerpt(nodes, _arrows(path, focus.sent_round, nodes), loss is not None)


def _arrows(path: Path, first: int, nodes: list[str]) -> list[Arrow]:
    arrows: list[Arrow] = []
    latest: dict[tuple[object, ...], Arrow] = {}
    for each in _events_from(path, first):
        enough = len(arrows) >= ENOUGH_MESSAGES and each.round > arrows[-1].sent.round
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
