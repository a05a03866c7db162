"""When a node talks and when it computes."""

from abc import ABC, abstractmethod

from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Port, Start
from asyncfdgm.protocol.exchange import Exchange
from asyncfdgm.protocol.messages import Report
from asyncfdgm.protocol.settings import Protocol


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
