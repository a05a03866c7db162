"""Rules: functions that decide the fate of single messages."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypedDict, Unpack

from asyncfdgm.base.errors import InputError, check_count, check_number
from asyncfdgm.network.graphs import link
from asyncfdgm.network.message import Message

Verdict: TypeAlias = Literal["drop", "deliver", "duplicate"] | float | None
Rule: TypeAlias = Callable[[Message], Verdict]
"""Decides one message: `"deliver"` now, `"drop"`, a delay in seconds, or None to pass."""


class Match(TypedDict, total=False):
    link: tuple[object, object]
    sender: object
    receiver: object
    round: int | Container[int]
    nth: int


def drop(kind: type[Message] = Message, **match: Unpack[Match]) -> Rule:
    """Make a rule that loses the messages which meet all the given conditions.

    Args:
        kind: The class of message, such as `Commit`.
        link=None: A pair of nodes. Both directions match.
        sender=None: The node that sends it.
        receiver=None: The node that it is for.
        round=None: The round in which it is sent, or a container of rounds such as a `range`.
        nth=None: Only this one of the matches, counting from 1, resends included.

    Returns:
        A rule for `Faults(rules=[...])`.
    """
    return Matching("drop", kind, **match)


def delay(seconds: float, kind: type[Message] = Message, **match: Unpack[Match]) -> Rule:
    """Make a rule that holds messages back.

    Args:
        seconds: Their time in flight.
        kind, **match: As for `drop`.

    Returns:
        A rule for `Faults(rules=[...])`.
    """
    check_number("seconds", seconds, least=0)
    return Matching(seconds, kind, **match)


def duplicate(kind: type[Message] = Message, **match: Unpack[Match]) -> Rule:
    """Make a rule that delivers messages twice.

    Args:
        kind, **match: As for `drop`.

    Returns:
        A rule for `Faults(rules=[...])`.
    """
    return Matching("duplicate", kind, **match)


@dataclass
class Matching:
    """A rule whose nodes and link can be checked against the network before a run."""

    unsaved = ("verdict", "kind", "link", "sender", "receiver", "round", "nth")

    verdict: Verdict
    kind: type[Message]
    link: tuple[object, object] | None = None
    sender: object = None
    receiver: object = None
    round: int | Container[int] | None = None
    nth: int | None = None
    seen: int = field(default=0, init=False, repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.kind, type) and issubclass(self.kind, Message)):
            raise InputError(f"A rule takes a class of message, such as Commit, not {self.kind!r}.")
        if self.nth is not None:
            check_count("nth", self.nth, least=1)

    def __str__(self) -> str:
        return f"The rule for {self.kind.__name__} at {' and '.join(self.ends)}"

    @property
    def ends(self) -> list[str]:
        """The nodes that it names."""
        named = (*(self.link or ()), self.sender, self.receiver)
        return list(dict.fromkeys(str(name) for name in named if name is not None))

    @property
    def has_fired(self) -> bool:
        return self.seen >= (self.nth or 1)

    def __call__(self, message: Message) -> Verdict:
        rounds = self.round if isinstance(self.round, Container) else [self.round]
        if (
            isinstance(message, self.kind)
            and (self.link is None or link(*self.link) == link(message.sender, message.receiver))
            and (self.sender is None or str(self.sender) == message.sender)
            and (self.receiver is None or str(self.receiver) == message.receiver)
            and (self.round is None or message.round in rounds)
        ):
            self.seen += 1
            return self.verdict if self.nth in (None, self.seen) else None
        return None
