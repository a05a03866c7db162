"""The two halves of a node: what it says in a round, and when it talks and computes."""

from abc import ABC, abstractmethod
from collections.abc import Collection

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs import Cost
from asyncfdgm.methods.oracle import Oracle
from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Port, Start
from asyncfdgm.protocol.messages import Report
from asyncfdgm.protocol.settings import Protocol


class Exchange(ABC):
    """`open` a round, `receive` the expected messages, then `close` it."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        """The tally of the node's work."""
        self.expecting: dict[str, type[Message]] = {}
        """For each link that is not done, the message that this end waits for."""

    @abstractmethod
    def open(self, index: int, peers: tuple[str, ...]) -> dict[str, Message]:
        """Begin a round on the links to `peers`. Return the first messages, by receiver."""

    def reopen(self) -> dict[str, Message] | None:
        """After `close`, begin the round's next exchange if the method has another."""
        return None

    @abstractmethod
    def receive(self, message: Message) -> Message | None:
        """Take the message that `expecting` names for its sender. Return any reply."""

    @abstractmethod
    def close(self) -> None:
        """End the round and update `x`. Links that still expect a message sit it out."""

    @abstractmethod
    def forget(self, peers: Collection[str]) -> None:
        """Drop what is held about neighbours that have left."""

    @abstractmethod
    def welcome(self, peers: Collection[str]) -> None:
        """Count neighbours that have joined."""

    @abstractmethod
    def turn_to(self, cost: Cost) -> None:
        """Go on with another cost, and keep what is still true."""

    def refuse(self, peer: str) -> None:
        """Learn that a message was thrown away."""
        return

    @abstractmethod
    def report(self) -> Report: ...

    @abstractmethod
    def slope(self) -> Array:
        """A subgradient of the node's cost at the `x` that it last reported."""


class Pacing(ABC):
    """Drives a node's exchange from the three signals that its port gives. It never waits."""

    def __init__(self, name: str, port: Port[Report], protocol: Protocol) -> None:
        assert protocol.timeout is not None
        self._name = name
        self._port = port
        self._timeout = protocol.timeout
        self._resends = protocol.resends
        self._round = -1
        self._peers: tuple[str, ...] = ()
        self._open = False

    @abstractmethod
    def begin(self, start: Start, exchange: Exchange) -> None:
        """A round has begun. The exchange is a new one after a restart."""

    @abstractmethod
    def take(self, message: Message) -> None: ...

    def refuse(self, message: Message) -> None:
        """A message has been thrown away, as if it were lost."""
        return

    @abstractmethod
    def wake(self) -> None:
        """An alarm has gone off."""
