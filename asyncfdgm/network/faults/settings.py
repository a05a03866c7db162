"""The faults of a run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from asyncfdgm.base.errors import (
    InputError,
    check_choice,
    check_count,
    check_number,
    check_probability,
    suggest,
)
from asyncfdgm.base.precision import FORMATS, FULL
from asyncfdgm.network.faults.channels import Delay, GilbertElliott, as_delay
from asyncfdgm.network.faults.events import (
    Failure,
    Join,
    Leave,
    Lie,
    NodeEvent,
    Outage,
    Partition,
    Slow,
    casts,
)
from asyncfdgm.network.faults.rules import Matching, Rule
from asyncfdgm.network.graphs import Link
from asyncfdgm.network.message import KINDS


@dataclass(frozen=True)
class LinkFaults:
    """One link's own settings. A setting left at None stays as it is for the whole network."""

    u: str | int
    """One end of the link."""
    v: str | int
    """The other end."""
    drop: float | GilbertElliott | None = None
    """As for `Faults`."""
    delay: float | Delay | None = None
    """As for `Faults`."""
    duplicate: float | None = None
    """As for `Faults`."""
    one_way: bool = False
    """Whether the settings hold only for messages from `u` to `v`."""
    bandwidth: float | None = None
    """As for `Faults`."""
    noise: float | None = None
    """As for `Faults`."""
    corrupt: float | None = None
    """As for `Faults`."""

    def __post_init__(self) -> None:
        _check_channel(self)


@dataclass(frozen=True)
class LostMessage:
    """One scripted loss."""

    message: str
    """The name of its class of `Message`, such as `"Commit"`."""
    u: str | int
    """The sender."""
    v: str | int
    """The receiver."""
    round: int
    """The round in which it is sent."""
    attempt: int = 0
    """0 for the first sending, or the number of a resend."""
    nth: int = 1
    """Which one it is, counting from 1, if several messages fit."""

    def __post_init__(self) -> None:
        check_choice("message", self.message, KINDS)
        check_count("round", self.round)
        check_count("attempt", self.attempt)
        check_count("nth", self.nth, least=1)


@dataclass(frozen=True)
class CorruptMessage(LostMessage):
    """One scripted corruption: the message arrives with one bit flipped."""

    number: int = field(default=0, kw_only=True)
    """Which of the message's numbers it hits, counting from 0."""
    bit: int = field(kw_only=True)
    """Which bit of that number. The last is 0, and in 64 bits the sign is 63."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("number", self.number)
        check_count("bit", self.bit, most=FULL - 1)


@dataclass(frozen=True)
class Faults:
    """Everything that goes wrong in a run. The default is nothing. See `docs/faults.md`."""

    drop: float | GilbertElliott = 0.0
    """The probability of losing a message, or a `GilbertElliott` model of bursty loss."""
    delay: float | Delay = 0.0
    """A message's seconds in flight, or a `Uniform`, `Exponential`, `Lognormal` or `Pareto`."""
    duplicate: float = 0.0
    """The probability that a message which gets through arrives twice."""
    links: Sequence[LinkFaults] = ()
    """A `LinkFaults` for each link that differs from the rest."""
    events: Sequence[Failure] = ()
    """Any of `Outage`, `Partition`, `RandomFailures`, `Pause`, `Leave`, `Join`, `Restart`, `Slow`
    and `Lie`.
    """
    rules: Sequence[Rule] = ()
    """Functions of a message that overrule the other settings. See `docs/testing.md#rules`."""
    compute: float | Delay = 0.0
    """The seconds that each step of each node takes, or their distribution."""
    bandwidth: float | None = None
    """Bytes a second in each direction of a link. None is no limit."""
    messages: Sequence[LostMessage] = ()
    """A `LostMessage` for each scripted loss, and a `CorruptMessage` for each flipped bit."""
    measured: bool = True
    """Whether a trace's delivery ratios lose messages, besides saying which links are up."""
    noise: float = 0.0
    """The deviation of the Gaussian noise on every number that a method sends."""
    corrupt: float = 0.0
    """The probability that a message arrives with one bit flipped in one number."""
    bits: int | None = None
    """32, 16 or 8: numbers are rounded to this many bits, and cost that many. None is 64."""

    def __post_init__(self) -> None:
        _check_channel(self)
        if self.bits not in (None, FULL, *FORMATS) or isinstance(self.bits, float):
            raise InputError(f"bits must be 32, 16 or 8, not {self.bits!r}.")
        as_delay(self.compute, "compute")
        for key in ("links", "events", "rules", "messages"):
            if not isinstance(getattr(self, key), Sequence):
                raise InputError(f"Faults({key}=...) takes a list. Put it in square brackets.")
        for event in self.events:
            if not isinstance(event, Failure):
                raise InputError(f"{event!r} is not an event. Use Outage, Pause and the like.")
        for key, kind in (("links", LinkFaults), ("messages", LostMessage)):
            for each in getattr(self, key):
                if not isinstance(each, kind):
                    raise InputError(f"Faults({key}=...) takes {kind.__name__}(...), not {each!r}.")
        for rule in self.rules:
            if not callable(rule):
                raise InputError(f"Faults(rules=...) takes functions of a message, not {rule!r}.")

    @property
    def touch_messages(self) -> bool:
        settings = (self.drop, self.delay, self.duplicate, self.bandwidth)
        return any((*settings, self.links, self.rules, self.messages, self.wrong_values))

    @property
    def lies(self) -> list[Lie]:
        return [event for event in self.events if isinstance(event, Lie)]

    @property
    def wrong_values(self) -> list[str]:
        """Which it has of "lies", "corruption", "noise" and "rounding", in that order."""
        scripted = any(isinstance(each, CorruptMessage) for each in self.messages)
        causes = {
            "lies": self.lies,
            "corruption": scripted or self.corrupt or any(each.corrupt for each in self.links),
            "noise": self.noise or any(each.noise for each in self.links),
            "rounding": self.bits in FORMATS,
        }
        return [cause for cause, present in causes.items() if present]

    @property
    def step_times(self) -> list[Delay]:
        """Every model of compute time, the usual one first."""
        slow = (event.compute for event in self.events if isinstance(event, Slow))
        return [as_delay(each) for each in (self.compute, *slow)]

    def on_link(self, direction: tuple[str, str], key: str) -> Any:
        """Return a setting as it holds for the messages from one node to another."""
        given = (getattr(each, key) for each in reversed(self._overrides.get(direction, ())))
        return next((each for each in given if each is not None), getattr(self, key))

    @cached_property
    def _overrides(self) -> dict[tuple[str, str], list[LinkFaults]]:
        found: dict[tuple[str, str], list[LinkFaults]] = {}
        for each in self.links:
            u, v = str(each.u), str(each.v)
            for direction in [(u, v)] if each.one_way else [(u, v), (v, u)]:
                found.setdefault(direction, []).append(each)
        return found

    def check(self, nodes: Collection[str], links: Collection[Link], directed: bool) -> None:
        """Refuse faults that name a node or a link that the network does not have."""
        known, linked = dict.fromkeys(nodes), set(links)
        for fault in (*self.links, *self.events, *self.rules, *self.messages):
            named = _named(fault)
            for name in named:
                if name not in known:
                    raise InputError(f"{fault} names an unknown node. {suggest(name, known)}")
            is_link = not isinstance(fault, Partition) and len(named) == 2
            one_way = directed and getattr(fault, "one_way", not isinstance(fault, Matching))
            if is_link and linked.isdisjoint([tuple(named), *[tuple(named[::-1])] * (not one_way)]):
                raise InputError(f"{fault} names a link that is not in the network. Remove it.")
        self._check_joins()
        for index, cast in casts(list(known), self.events).items():
            when = f"in round {max(index, 0)}"
            if not cast.present:
                raise InputError(
                    f"Every node leaves or has yet to join, so no problem is left {when}. Keep at "
                    "least one."
                )
            if not cast.honest:
                raise InputError(f"Every node lies {when}, so none is left to judge. Keep one.")

    def _check_joins(self) -> None:
        latest: dict[str, Join | Leave] = {}
        moves = (each for each in self.events if isinstance(each, Join | Leave))
        for move in sorted(moves, key=lambda each: (each.round, isinstance(each, Join))):
            before, latest[str(move.node)] = latest.get(str(move.node)), move
            if isinstance(move, Join) and isinstance(before, Join):
                raise InputError(f"{move} follows {before}. Remove one, or add a leave in between.")
            if isinstance(move, Join) and before and before.round == move.round:
                raise InputError(f"{move} and {before} fall in one round. Use a restart instead.")

    def round_trip(self, *, compute: bool = True) -> float:
        """Seconds within which most answers are back on the slowest link, bandwidth aside."""
        delays = [self.delay, *(each.delay for each in self.links if each.delay is not None)]
        step = max(model.quantile(0.9) for model in self.step_times) if compute else 0.0
        return 2 * max(as_delay(delay).quantile(0.9) for delay in delays) + step


def _check_channel(channel: Faults | LinkFaults) -> None:
    def given(value: Any) -> Any:  # only a link may leave a setting open
        return (value or 0.0) if isinstance(channel, LinkFaults) else value

    if channel.bandwidth is not None:
        check_number("bandwidth", channel.bandwidth, least=1e-6)
    if not isinstance(channel.drop, GilbertElliott):
        check_probability("drop", given(channel.drop))
    as_delay(given(channel.delay))
    check_probability("duplicate", given(channel.duplicate))
    check_number("noise", given(channel.noise), least=0)
    check_probability("corrupt", given(channel.corrupt))


def _named(fault: LinkFaults | LostMessage | Failure | Rule) -> list[str]:
    if isinstance(fault, Matching):
        return fault.ends
    if isinstance(fault, LinkFaults | LostMessage | Outage):
        return [str(end) for end in (fault.u, fault.v) if end is not None]
    if isinstance(fault, Partition):
        return list(map(str, fault.nodes))
    return [str(fault.node)] if isinstance(fault, NodeEvent) else []
