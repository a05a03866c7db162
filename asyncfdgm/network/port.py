"""All that a node sees of the network. The emulator and NATS both implement `Port`."""

from typing import Generic, Protocol, TypeAlias, TypeVar

from msgspec import Struct

from asyncfdgm.network.message import Message

Report = TypeVar("Report", contravariant=True)


class Start(Struct, frozen=True, gc=False):
    """The round clock tells a node that a round has begun."""

    round: int
    peers: tuple[str, ...]
    """The neighbours whose links are up, sorted. If links are one-way, those that it reaches."""
    departed: tuple[str, ...] = ()
    """Neighbours that have left, or have yet to join."""
    restart: bool = False
    late: float = 0.0
    """Seconds of the round that had passed when a slow node got to it."""
    joined: tuple[str, ...] = ()
    """Those of the node and its neighbours that were absent, and are here from this round on."""
    changed: bool = False
    """Whether the costs have changed. The node has been handed its own."""
    sources: tuple[str, ...] | None = None
    """If links are one-way, the neighbours that reach it."""
    delivery: dict[str, float] | None = None
    """If one-way links were measured, the share of its messages that reach each of `peers`."""


class Alarm(Struct, frozen=True, gc=False):
    """The time that the node asked to be woken at has come."""


Signal: TypeAlias = Message | Start | Alarm


class Port(Protocol, Generic[Report]):
    """One node's connection. No message of a round is received before that round's `Start`."""

    def now(self) -> float: ...

    def send(self, message: Message) -> None:
        """Hand over a message. It may arrive once, twice, late or never."""

    async def receive(self) -> Signal: ...

    def refuse(self, message: Message) -> None:
        """Count a message that the node has thrown away."""

    def wake_at(self, time: float) -> None:
        """Ask for an `Alarm`, in place of any asked for earlier."""

    def quiet_from(self, peer: str) -> float:
        """When the last message on the link lands, or a slow peer starts, as far as is known."""

    def busy_until(self, peer: str) -> tuple[float, float]:
        """When the link will have sent all it holds, to the peer and from it, as far as known."""

    def arrive(self, report: Report) -> None:
        """Reach the round barrier and cancel the alarm. Messages still come in afterwards."""
