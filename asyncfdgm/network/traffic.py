"""Counts and events of what the network did."""

from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias

from msgspec import Struct

from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.message import Message
from asyncfdgm.network.schedule import Links


class Traffic(Struct):
    """Message counts. When a run has ended, `sent + duplicated = delivered + dropped`."""

    sent: int = 0
    delivered: int = 0
    dropped: int = 0
    bytes: int = 0
    duplicated: int = 0
    late: int = 0
    """Delivered after their round had closed, and so ignored."""
    refused: int = 0
    """Delivered with a number that is not finite, and so thrown away."""
    skipped: int = 0
    """The times that a method's `send` gave None. Such silence is no message, and costs no bytes.
    """


EventKind: TypeAlias = Literal[
    "send",
    "alter",
    "deliver",
    "refuse",
    "drop",
    "start",
    "finish",
    "link_up",
    "link_down",
    "leave",
    "join",
    "restart",
]


class Event(Struct, frozen=True, gc=False):
    """Something that happened to a message, a link or a node."""

    kind: EventKind
    """One of the kinds in `docs/faults.md#the-event-log`, or a node's `"start"` or `"finish"`."""
    time: float
    """The virtual seconds since the run began."""
    round: int
    """The round in which it happened."""
    u: str
    """The sender, one end of the link, or the node."""
    v: str | None = None
    """The receiver, or the link's other end."""
    message: Message | None = None
    """The `Message`, if it is about one."""
    reason: str | None = None
    """Why a message was altered or dropped, or why a link came up or went down."""
    flipped: tuple[int, int] | None = None
    """For a corruption, which of the message's numbers it hit, and which bit."""


Tap: TypeAlias = Callable[[Event], object]


def changes(before: Links, plan: RoundPlan, time: float) -> Iterator[Event]:
    """Yield what a round's plan changes about links and nodes."""
    for name in plan.left:
        yield Event("leave", time, plan.round, name)
    for name in plan.restarted:
        yield Event("join" if name in plan.joined else "restart", time, plan.round, name)
    for link in sorted(set(before).difference(plan.links)):
        reason = "failed" if link in plan.failed else "schedule"
        yield Event("link_down", time, plan.round, *link, reason=reason)
    for link in sorted(set(plan.links).difference(before)):
        reason = "repair" if link in plan.repaired else "schedule"
        yield Event("link_up", time, plan.round, *link, reason=reason)
