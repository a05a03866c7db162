"""A worker's share of the network: a `Port` for each of its nodes, in real time."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Sequence

from msgspec import Raw

from asyncfdgm.network.faults.injector import Injector
from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Alarm, Signal, Start
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.protocol.messages import Report
from asyncfdgm.remote.bus import Bus
from asyncfdgm.remote.codec import pack_message
from asyncfdgm.remote.frames import BEFORE_ROUNDS, Go, Mail, Ping, Pong
from asyncfdgm.remote.wire import Rejected

MOST_EARLY = 10_000


class Switchboard:
    """Carries messages among its own nodes directly and to other workers' nodes over the bus.

    A node has only so many resends, and real time passes whether or not a message was lost. So an
    alarm is held until the workers of the node's peers have answered a `Ping` sent after the
    node's latest message. A slow host, a long link or an absent server then costs time but no
    resend, and behind the barrier the iterates stay those of the emulator.
    """

    def __init__(
        self,
        bus: Bus,
        seats: Sequence[Sequence[str]],
        names: Sequence[str],
        injector: Injector,
        deadline: float | None,
        unpack: Callable[[str, Raw], Message],
        finished: Callable[[int, dict[str, Report]], None],
    ) -> None:
        self.loop = asyncio.get_running_loop()
        self.ports = {name: NatsPort(name, self) for name in names}
        self.traffic = Traffic()
        self.round = BEFORE_ROUNDS
        self.busy = set(self.ports.values())
        self.unfinished = dict(self.ports)
        self.reports: dict[str, Report] = {}
        self.pings = 0
        self._bus = bus
        self._seat = {name: seat for seat, nodes in enumerate(seats) for name in nodes}
        self._roll: Sequence[str | None] = [None] * len(seats)
        self._injector, self.transmitters = injector, injector.transmitters
        self._deadline = deadline or math.inf
        self._unpack = unpack
        self._finished = finished
        self._open = True
        self._closes = math.inf
        self._next: Go | None = None
        self._early: deque[tuple[str, Mail | Ping]] = deque(maxlen=MOST_EARLY)
        self._outgoing: dict[str, list[Message]] = {}
        self._asked: dict[str, int] = {}
        self._answered: dict[str, int] = {}
        self._owed: dict[str, int] = {}
        self._stirred = False
        self._timer: asyncio.TimerHandle | None = None

    def begin(self, go: Go) -> None:
        """Open a round as soon as the one under way is over, or update that one's roll."""
        if len(go.roll) != len(self._roll) or not go.starts.keys() <= self.ports.keys():
            raise Rejected("meant for another process")
        if go.round == self.round:
            self._roll = go.roll
        elif go.round > self.round:
            self._next = go
        self.stir()

    def receive(self, worker: str, frame: Mail | Ping | Pong) -> None:
        if isinstance(frame, Pong):
            self._answered[worker] = frame.number
        elif frame.round > self.round:
            self._early.append((worker, frame))
        elif isinstance(frame, Ping):
            self._owed[worker] = frame.number
        else:
            for kind, data in frame.messages:
                with self._bus.guarded():
                    self._admit(worker, self._unpack(kind, data))
        self.stir()

    def send(self, message: Message) -> None:
        injector = self._injector
        delays: tuple[float, ...] = (0.0,)
        message = injector.tampering.round(message)
        self.traffic.sent += (size := message.size) > 0
        self.traffic.skipped += not (size or message.attempt)
        self.traffic.bytes += size
        if injector.active and size:
            message, delays = injector.carry(message, self.loop.time())
        self.traffic.duplicated += len(delays[1:])
        for delay in delays:
            if delay:
                self.loop.call_later(delay, self._route, message)
            else:
                self._route(message)

    def stir(self) -> None:
        """Have `_settle` run once the nodes that are awake have had their turn."""
        if not self._stirred:
            self._stirred = True
            self.loop.call_soon(self._settle)

    def _route(self, message: Message) -> None:
        if message.receiver not in self.ports[message.sender].peers:
            return  # its link went down while it was delayed
        if message.receiver in self.ports:
            self._deliver(message)
        elif worker := self._host(message.receiver):
            self._outgoing.setdefault(worker, []).append(message)
            self.stir()

    def _host(self, node: str) -> str | None:
        return self._roll[self._seat[node]]

    def _admit(self, worker: str, message: Message) -> None:
        port, sender = self.ports.get(message.receiver), message.sender
        if port is None or sender not in self._seat or message.round > self.round:
            raise Rejected("meant for another process")
        if message.round == self.round and (
            sender not in port.peers or self._host(sender) != worker
        ):
            raise Rejected("from a stranger")
        self._deliver(message)

    def _deliver(self, message: Message) -> None:
        self.traffic.delivered += message.size > 0
        port = self.ports[message.receiver]
        if message.round != self.round:
            self.traffic.late += message.size > 0
        elif port.held is None:
            port.put(message)
        else:
            port.held.append(message)

    def _settle(self) -> None:
        self._stirred = False
        with self._bus.guarded():
            self._post_mail()
            if self.busy:
                return  # the last node to fall idle stirs again
            while self._owed:
                worker, number = self._owed.popitem()
                self._bus.send(worker, Pong(number))
            if self.unfinished:
                self._ring_alarms()
                return
            if self._open:
                self._open = False
                self._finished(self.round, self.reports)
            if self._next:
                self._open_round(self._next)

    def _post_mail(self) -> None:
        outgoing, self._outgoing = self._outgoing, {}
        for worker, messages in outgoing.items():
            self._bus.send(worker, Mail(self.round, list(map(pack_message, messages))))

    def _open_round(self, go: Go) -> None:
        self.round, self._roll, self._next = go.round, go.roll, None
        self.reports, self._open = {}, True
        self._closes = self.loop.time() + self._deadline
        self.transmitters.withdraw(self.loop.time())
        for port in self.ports.values():
            port.peers = ()
        for name, start in go.starts.items():
            port = self.unfinished[name] = self.ports[name]
            port.peers, port.held = start.peers, []
            if start.late:
                self.loop.call_later(min(start.late, self._deadline), port.start, start)
            else:
                port.start(start)
        for _ in range(len(self._early)):
            self.receive(*self._early.popleft())
        self.stir()

    def _ring_alarms(self) -> None:
        now, soonest, unasked = self.loop.time(), math.inf, set[str]()
        for port in self.unfinished.values():
            if port.alarm is None:
                continue
            hosts = [self._host(peer) for peer in port.peers]
            if self._next or None in hosts:
                port.ring()  # no answer will come, so its clock skips the wait
            elif now < port.alarm:
                soonest = min(soonest, port.alarm)
            elif now < self._closes and (behind := self._behind(hosts, port.ping)):
                unasked.update(each for each in behind if self._asked.get(each, 0) < port.ping)
                soonest = min(soonest, self._closes)
            else:
                port.ring()
        self.pings += bool(unasked)
        for worker in unasked:
            self._asked[worker] = self.pings
            self._bus.send(worker, Ping(self.round, self.pings))
        if self._timer:
            self._timer.cancel()
        self._timer = self.loop.call_at(soonest, self.stir) if soonest < math.inf else None

    def _behind(self, hosts: Sequence[str | None], ping: int) -> list[str]:
        """The other workers among `hosts` that have yet to answer this ping or a later one."""
        others = (host for host in hosts if host and host != self._bus.address)
        return [host for host in others if self._answered.get(host, 0) < ping]


class NatsPort:
    """A node's end of the switchboard."""

    def __init__(self, name: str, board: Switchboard) -> None:
        self.name = name
        self.peers: tuple[str, ...] = ()
        self.held: list[Message] | None = None  # what reaches a slow node before it is ready
        self.alarm: float | None = None
        self.ping = 0
        """The first ping that follows everything this node has sent."""
        self._board = board
        self._inbox: asyncio.Queue[Signal] = asyncio.Queue()
        self._skipped_to = -math.inf

    def now(self) -> float:
        return max(self._board.loop.time(), self._skipped_to)

    def send(self, message: Message) -> None:
        self.ping = self._board.pings + 1
        self._board.send(message)

    async def receive(self) -> Signal:
        if self._inbox.empty():
            self._board.busy.discard(self)
            self._board.stir()
        return await self._inbox.get()

    def refuse(self, message: Message) -> None:
        self._board.traffic.refused += 1

    def wake_at(self, time: float) -> None:
        self.alarm, self.ping = time, self._board.pings + 1

    def quiet_from(self, peer: str) -> float:
        return -math.inf  # what another host holds back cannot be seen from here

    def busy_until(self, peer: str) -> tuple[float, float]:
        return self._board.transmitters.busy_until(self.name, peer)

    def arrive(self, report: Report) -> None:
        self.alarm = None
        self._board.reports[self.name] = report
        del self._board.unfinished[self.name]

    def put(self, signal: Signal) -> None:
        self._board.busy.add(self)
        self._inbox.put_nowait(signal)

    def start(self, start: Start) -> None:
        held, self.held, self._skipped_to = self.held or (), None, -math.inf
        self.put(start)
        for message in held:
            self.put(message)

    def ring(self) -> None:
        assert self.alarm is not None
        self._skipped_to, self.alarm = self.alarm, None
        self.put(Alarm())
