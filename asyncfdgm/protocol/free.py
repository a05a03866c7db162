"""What nodes that run free have in common: a timer of their own, and a report at each tick."""

import math
from abc import abstractmethod
from typing import Generic, TypeVar, cast

from msgspec.structs import replace

from asyncfdgm.network.faults.compute import ComputeTimes
from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Port, Start
from asyncfdgm.protocol.messages import Report
from asyncfdgm.protocol.pacing import Exchange, Pacing
from asyncfdgm.protocol.settings import Protocol

Kind = TypeVar("Kind", bound=Exchange)


class Free(Pacing, Generic[Kind]):
    """A tick only tells the node which links are up. Its steps and exchanges run across ticks.

    A step's result shows when its time is over, so `x` changes on the timer and never on a message.
    """

    exchange: Kind

    def __init__(
        self, name: str, port: Port[Report], protocol: Protocol, times: ComputeTimes
    ) -> None:
        super().__init__(name, port, protocol)
        self.steps = 0
        self._compute_times = times
        self._tick = protocol.tick
        self._serial = self._depth = 0
        self._sources: tuple[str, ...] = ()
        self._ends = self._due = self._alarm = math.inf
        self._met: dict[str, None] = {}
        self._missed: dict[str, None] = {}

    def begin(self, start: Start, exchange: Exchange) -> None:
        before = self._peers
        self.exchange, self._peers = cast(Kind, exchange), start.peers
        self._sources = start.peers if start.sources is None else start.sources
        self._ends, self._open = self._port.now() + self._tick, True
        first, self._round = self._round < 0, start.round
        if first or start.restart:
            self._due = math.inf
            self._reset()
        self._on_tick(start, [peer for peer in start.peers if peer not in before])
        self._alarm = math.inf
        self._set_alarm()

    def take(self, message: Message) -> None:
        self._depth = max(self._depth, message.depth if message.size else 0)
        self._on_message(message)
        self._set_alarm()

    def wake(self) -> None:
        if not self._open:
            return
        now, self._alarm = self._port.now(), math.inf
        if self._due <= now:
            self._due = math.inf
            self._on_timer()
        if now >= self._ends:
            met, missed = (
                tuple(peer for peer in peers if peer in self._sources)
                for peers in (self._met, self._missed)
            )
            self._open, self._met, self._missed = False, {}, {}
            self._port.arrive(
                replace(self.exchange.report(), met=met, missed=missed, depth=self._depth)
            )
        self._set_alarm()

    @abstractmethod
    def _reset(self) -> None:
        """Begin with no memory."""

    @abstractmethod
    def _on_tick(self, start: Start, risen: list[str]) -> None:
        """`risen` are the neighbours whose links have just come up."""

    @abstractmethod
    def _on_message(self, message: Message) -> None: ...

    @abstractmethod
    def _on_timer(self) -> None: ...

    @property
    def _tick_is_over(self) -> bool:
        """Whatever would begin at this instant waits to hear which links the next tick has."""
        return self._port.now() >= self._ends

    def _compute(self) -> None:
        """Set the timer for the end of a step. One with no time of its own takes a tick."""
        self._due = self._port.now() + (
            self._compute_times.draw(self._name, self._round) or self._tick
        )

    def _set_alarm(self) -> None:
        if self._open and (time := min(self._due, self._ends)) != self._alarm:
            self._alarm = time
            self._port.wake_at(time)
