"""The faults of a run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from asyncfdgm.checks import check_choice, check_count, check_number, check_probability
from asyncfdgm.errors import InputError, suggest
from asyncfdgm.faults.channels import Delay, GilbertElliott, as_delay
from asyncfdgm.faults.events import Failure, Leave, NodeEvent, Outage, Partition, Slow
from asyncfdgm.faults.rules import Matching, Rule
from asyncfdgm.links import Link, link
from asyncfdgm.message import KINDS


@dataclass(frozen=True)
class LinkFaults:
    """Settings for the link `u`-`v`, or with `one_way` for its messages from `u` to `v`.

    A setting left at None stays as it is for the whole network.
    """

    u: str | int
    v: str | int
    drop: float | GilbertElliott | None = None
    delay: float | Delay | None = None
    duplicate: float | None = None
    one_way: bool = False
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        _check_channel(self.drop or 0.0, self.delay or 0.0, self.duplicate or 0.0, self.bandwidth)


@dataclass(frozen=True)
class LostMessage:
    """One scripted loss: a `message` such as `"Commit"`, sent from `u` to `v` in `round`.

    `attempt` is 0, or the number of a resend. Should several messages fit, it is the `nth`.
    """

    message: str
    u: str | int
    v: str | int
    round: int
    attempt: int = 0
    nth: int = 1

    def __post_init__(self) -> None:
        check_choice("message", self.message, KINDS)
        check_count("round", self.round)
        check_count("attempt", self.attempt)
        check_count("nth", self.nth, least=1)


@dataclass(frozen=True)
class Faults:
    """Everything that goes wrong in a run. The default is nothing."""

    drop: float | GilbertElliott = 0.0
    """The probability of losing a message, or a model of bursty loss."""
    delay: float | Delay = 0.0
    """Seconds in flight, or their distribution."""
    duplicate: float = 0.0
    """The probability that a message which gets through arrives twice."""
    links: Sequence[LinkFaults] = ()
    events: Sequence[Failure] = ()
    rules: Sequence[Rule] = ()
    """Asked in order about each message. The first verdict overrides the other settings."""
    compute: float | Delay = 0.0
    """The seconds that each step of each node takes, or their distribution."""
    bandwidth: float | None = None
    """Bytes a second in each direction of a link. None is no limit."""
    messages: Sequence[LostMessage] = ()
    measured: bool = True
    """Whether a trace's delivery ratios lose messages, besides saying which links are up."""

    def __post_init__(self) -> None:
        _check_channel(self.drop, self.delay, self.duplicate, self.bandwidth)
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
        return any((*settings, self.links, self.rules, self.messages))

    @property
    def step_times(self) -> list[Delay]:
        """Every model of compute time, the usual one first."""
        slow = (event.compute for event in self.events if isinstance(event, Slow))
        return [as_delay(each) for each in (self.compute, *slow)]

    def check(self, nodes: Collection[str], links: Collection[Link]) -> None:
        """Refuse faults that name a node or a link that the network does not have."""
        known, linked = dict.fromkeys(nodes), set(links)
        for fault in (*self.links, *self.events, *self.rules, *self.messages):
            named = _named(fault)
            for name in named:
                if name not in known:
                    raise InputError(f"{fault} names an unknown node. {suggest(name, known)}")
            is_link = not isinstance(fault, Partition) and len(named) == 2
            if is_link and link(*named) not in linked:
                raise InputError(f"{fault} names a link that is not in the network. Remove it.")
        if {str(e.node) for e in self.events if isinstance(e, Leave)} == set(known):
            raise InputError("Every node leaves, so no problem is left. Keep at least one.")

    def round_trip(self, *, compute: bool = True) -> float:
        """Seconds within which most answers are back on the slowest link, bandwidth aside."""
        delays = [self.delay, *(each.delay for each in self.links if each.delay is not None)]
        step = max(model.quantile(0.9) for model in self.step_times) if compute else 0.0
        return 2 * max(as_delay(delay).quantile(0.9) for delay in delays) + step


def _check_channel(
    drop: float | GilbertElliott, delay: float | Delay, duplicate: float, bandwidth: float | None
) -> None:
    if bandwidth is not None:
        check_number("bandwidth", bandwidth, least=1e-6)
    if not isinstance(drop, GilbertElliott):
        check_probability("drop", drop)
    as_delay(delay)
    check_probability("duplicate", duplicate)


def _named(fault: LinkFaults | LostMessage | Failure | Rule) -> list[str]:
    if isinstance(fault, Matching):
        return fault.ends
    if isinstance(fault, LinkFaults | LostMessage | Outage):
        return [str(end) for end in (fault.u, fault.v) if end is not None]
    if isinstance(fault, Partition):
        return list(map(str, fault.nodes))
    return [str(fault.node)] if isinstance(fault, NodeEvent) else []
