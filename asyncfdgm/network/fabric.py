"""The emulated network: a queue a node, links that open and close, and the round barrier."""

import asyncio
import math
from collections.abc import Callable, Container, Iterable
from typing import Any, Generic, TypeVar

from asyncfdgm.base.errors import RunError
from asyncfdgm.network.clock import Clock
from asyncfdgm.network.faults.injector import Injector
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Alarm, Signal, Start
from asyncfdgm.network.schedule import Links
from asyncfdgm.network.traffic import Event, EventKind, Tap, Traffic, changes

Report = TypeVar("Report")


class Fabric(Generic[Report]):
    """Carries messages in virtual time and holds the barrier.

    It counts the nodes that have something to do. The last one to fall idle moves the clock on,
    so the event loop is left alone and a run can be awaited anywhere. If the nodes run `free`,
    a round is only a tick of the clock, which their steps and messages outlast.
    """

    unsaved = ("ports", "tap", "reports", "barrier", "_describe")

    def __init__(
        self,
        names: Iterable[str],
        injector: Injector,
        describe: Callable[[str], str],
        tap: Tap | None = None,
        *,
        free: bool = False,
    ) -> None:
        self.ports = {name: EmulatedPort(name, self) for name in names}
        self.injector = injector
        self.tap = tap
        self.clock: Clock[tuple[EmulatedPort[Report], Signal]] = Clock()
        self.traffic = Traffic()
        self.round = -1
        self.peers: dict[str, tuple[str, ...]] = {}
        self.awake = len(self.ports)
        self.unfinished = dict.fromkeys(self.ports)
        self.reports: dict[str, Report] = {}
        self.alarms: dict[str, float] = {}  # not yet on the clock; most are cancelled before that
        self.landings: dict[object, float] = {}
        """This round's last arrival in each direction of a link, and each slow node's start."""
        self._describe = describe
        self._free, self._rounds = free, bool(injector.faults.bits)
        self._links: Links = ()
        self._closes = -math.inf
        self.barrier: asyncio.Future[dict[str, Report]] = asyncio.Future()
        """Resolves to the nodes' reports when the round under way has closed."""

    def open_round(self, plan: RoundPlan, *, wake_idle: bool, deadline: float | None) -> None:
        """Open the plan's links, close the others and start the nodes."""
        now = self.clock.now
        self.round, self.peers = plan.round, plan.peers
        if self.tap:
            for event in changes(self._links, plan, now):
                self.tap(event)
        self._links = plan.links
        self.flush("link down")
        self._closes = -math.inf if deadline is None else now + deadline
        self.reports, self.barrier = {}, asyncio.Future()
        if not self._free:
            self.landings = {}
        for name, start in plan.starts(wake_idle=wake_idle):
            self.unfinished[name] = None
            port = self.ports[name]
            if start.late and not self._free:
                port.held, self.landings[name] = [], now + start.late
                self.clock.schedule(now + min(start.late, deadline or math.inf), (port, start))
            elif self.tap:
                self._start(port, start)
            else:
                port.put(start)
        if not self.awake:
            self.advance()

    def flush(self, reason: str) -> None:
        """Lose the messages on links that are down, and forget spent alarms.

        A message that still waits for its turn when its round is over is of no use either.
        """
        peers, transmitters = self.peers, self.injector.transmitters
        unsent: Container[Message] = ()
        if self.injector.active:
            transmitters.keep(peers)
            unsent = () if self._free else transmitters.withdraw(self.clock.now)
        for _, signal in self.clock.cancel(
            lambda item: (
                not isinstance(item[1], Message)
                or item[1].receiver not in peers.get(item[1].sender, ())
                or item[1] in unsent
            )
        ):
            if isinstance(signal, Message):
                self._drop(signal, "round closed" if signal in unsent else reason)

    def close(self) -> None:
        self.peers = {}
        self.flush("run ended")

    def fail(self, error: BaseException) -> None:
        if not self.barrier.done():
            self.barrier.set_exception(error)

    def send(self, message: Message) -> None:
        traffic, injector = self.traffic, self.injector
        if self._rounds:
            message = injector.tampering.round(message)
        if not (size := message.size):  # silence, of which only the round's clock need know
            traffic.skipped += not message.attempt
            self.ports[message.receiver].put(message)
            return
        traffic.sent += 1
        traffic.bytes += size
        if self.tap:
            self._note("send", message)
        if message.receiver not in self.peers.get(message.sender, ()):
            self._drop(message, "link down")
        elif not (injector.active or self.tap):  # so it arrives now, within its round
            traffic.delivered += 1
            self.ports[message.receiver].put(message)
        elif not injector.active:
            self._deliver(message)
        else:
            message, delays = injector.carry(message, self.clock.now, self._altered)
            if not delays:
                self._drop(message, "lost")
            traffic.duplicated += len(delays[1:])
            for delay in delays:
                if delay:
                    time, way = self.clock.now + delay, (message.sender, message.receiver)
                    self.clock.schedule(time, (self.ports[message.receiver], message))
                    self.landings[way] = max(time, self.landings.get(way, time))
                else:
                    self._deliver(message)

    def refuse(self, message: Message) -> None:
        self.traffic.refused += 1
        self._note("refuse", message)

    def advance(self) -> None:
        """With every node idle, move time on until one wakes or the round closes."""
        clock = self.clock
        for name, time in self.alarms.items():
            port = self.ports[name]
            port.alarm = Alarm()
            clock.schedule(time, (port, port.alarm))
        self.alarms.clear()
        while not self.awake and not self.barrier.done():
            time = clock.next_time
            if not self.unfinished and time > self._closes:
                clock.now = max(clock.now, self._closes)
                self.barrier.set_result(self.reports)
            elif time == math.inf and clock.overflowed:
                self.fail(RunError("Virtual time has overflowed. Use shorter times and delays."))
            elif time == math.inf:
                stuck = "; ".join(map(self._describe, self.unfinished))
                self.fail(RunError(f"Deadlock in round {self.round}: {stuck}."))
            else:
                while clock.next_time == time:
                    self._fire(*clock.pop())

    def _fire(self, port: "EmulatedPort[Report]", signal: Signal) -> None:
        if isinstance(signal, Message):
            self._deliver(signal)
        elif isinstance(signal, Start):
            held, port.held = port.held or (), None
            self._start(port, signal)
            for message in held:
                port.put(message)
        elif signal is port.alarm:
            port.put(signal)

    def _start(self, port: "EmulatedPort[Report]", start: Start) -> None:
        if self.tap:
            self.tap(Event("start", self.clock.now, self.round, port.name))
        port.put(start)

    def _deliver(self, message: Message) -> None:
        self.traffic.delivered += 1
        if message.round != self.round and not self._free:
            self.traffic.late += 1
        if self.tap:
            self._note("deliver", message)
        self.ports[message.receiver].put(message)

    def _drop(self, message: Message, reason: str) -> None:
        self.traffic.dropped += 1
        self._note("drop", message, reason)

    def _altered(self, message: Message, cause: str, flipped: tuple[int, int] | None) -> None:
        self._note("alter", message, cause, flipped)

    def _note(self, kind: EventKind, message: Message, *details: Any) -> None:
        if self.tap:
            ends = (message.sender, message.receiver)
            self.tap(Event(kind, self.clock.now, self.round, *ends, message, *details))


class EmulatedPort(Generic[Report]):
    """A node's end of the fabric."""

    def __init__(self, name: str, fabric: Fabric[Report]) -> None:
        self.name = name
        self.send, self.refuse = fabric.send, fabric.refuse
        self.alarm: Alarm | None = None
        self.held: list[Signal] | None = None  # what reaches a slow node before it is ready
        self._fabric = fabric
        self._inbox: asyncio.Queue[Signal] = asyncio.Queue()
        self._idle = False
        self._waking: asyncio.Future[None] | None = None

    def now(self) -> float:
        return self._fabric.clock.now

    def put(self, signal: Signal) -> None:
        if self.held is not None:
            self.held.append(signal)
            return
        if self._idle:
            self._idle = False
            self._fabric.awake += 1
        self._inbox.put_nowait(signal)
        if (waking := self._waking) and not waking.done():
            waking.set_result(None)

    async def receive(self) -> Signal:
        inbox, fabric = self._inbox, self._fabric
        if not inbox.empty():
            return inbox.get_nowait()
        if self.name in fabric.alarms and not fabric.injector.active:
            # The answer is a turn of the loop away, and a turn is cheaper than a wait.
            await asyncio.sleep(0)
            if not inbox.empty():
                return inbox.get_nowait()
        self._idle = True
        fabric.awake -= 1
        if not fabric.awake:
            fabric.advance()
            if not self._idle:
                # It woke itself. Yield all the same, so that a run can always be cancelled.
                await asyncio.sleep(0)
        if inbox.empty():  # the queue's own wait makes a system call, to find the loop
            self._waking = fabric.barrier.get_loop().create_future()
            await self._waking
        return inbox.get_nowait()

    def wake_at(self, time: float) -> None:
        self.alarm = None
        self._fabric.alarms[self.name] = time

    def quiet_from(self, peer: str) -> float:
        ways = ((self.name, peer), (peer, self.name), peer)
        return max(self._fabric.landings.get(way, -math.inf) for way in ways)

    def busy_until(self, peer: str) -> tuple[float, float]:
        return self._fabric.injector.transmitters.busy_until(self.name, peer)

    def arrive(self, report: Report) -> None:
        fabric = self._fabric
        self.alarm = None
        fabric.alarms.pop(self.name, None)
        fabric.reports[self.name] = report
        del fabric.unfinished[self.name]
        if fabric.tap:
            fabric.tap(Event("finish", fabric.clock.now, fabric.round, self.name))
