"""The faults of a run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from asyncfdgm.checks import check_probability
from asyncfdgm.errors import InputError, suggest
from asyncfdgm.faults.channels import Delay, GilbertElliott, as_delay
from asyncfdgm.faults.events import Failure, Leave, NodeEvent, Outage, Partition, Slow
from asyncfdgm.faults.rules import Matching, Rule
from asyncfdgm.links import Link, link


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

    def __post_init__(self) -> None:
        _check_channel(self.drop or 0.0, self.delay or 0.0, self.duplicate or 0.0)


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
    """Asked in order about each message. The first verdict overrides the settings above."""

    def __post_init__(self) -> None:
        _check_channel(self.drop, self.delay, self.duplicate)
        for key in ("links", "events", "rules"):
            if not isinstance(getattr(self, key), Sequence):
                raise InputError(f"Faults({key}=...) takes a list. Put it in square brackets.")
        for event in self.events:
            if not isinstance(event, Failure):
                raise InputError(f"{event!r} is not an event. Use Outage, Pause and the like.")

    @property
    def touch_messages(self) -> bool:
        return any((self.drop, self.delay, self.duplicate, self.links, self.rules))

    def check(self, nodes: Collection[str], links: Collection[Link]) -> None:
        """Refuse faults that name a node or a link that the network does not have."""
        known, linked = dict.fromkeys(nodes), set(links)
        for fault in (*self.links, *self.events, *self.rules):
            named = _named(fault)
            for name in named:
                if name not in known:
                    raise InputError(f"{fault} names an unknown node. {suggest(name, known)}")
            is_link = isinstance(fault, LinkFaults | Outage | Matching) and len(named) == 2
            if is_link and link(*named) not in linked:
                raise InputError(f"{fault} names a link that is not in the network. Remove it.")
        if {str(e.node) for e in self.events if isinstance(e, Leave)} == set(known):
            raise InputError("Every node leaves, so no problem is left. Keep at least one.")

    def round_trip(self) -> float:
        """Seconds within which most answers are back, on the slowest link."""
        delays = [self.delay, *(each.delay for each in self.links if each.delay is not None)]
        compute = max((e.compute for e in self.events if isinstance(e, Slow)), default=0.0)
        return 2 * max(as_delay(delay).quantile(0.9) for delay in delays) + compute


def _check_channel(drop: float | GilbertElliott, delay: float | Delay, duplicate: float) -> None:
    if not isinstance(drop, GilbertElliott):
        check_probability("drop", drop)
    as_delay(delay)
    check_probability("duplicate", duplicate)


def _named(fault: LinkFaults | Failure | Rule) -> list[str]:
    if isinstance(fault, Matching):
        return fault.ends
    if isinstance(fault, LinkFaults | Outage):
        return [str(end) for end in (fault.u, fault.v) if end is not None]
    if isinstance(fault, Partition):
        return list(map(str, fault.nodes))
    return [str(fault.node)] if isinstance(fault, NodeEvent) else []
