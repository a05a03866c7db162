"""One step a round, closed by the barrier or by a deadline."""

import math

from msgspec.structs import replace

from asyncfdgm.base.logs import debugging, logger
from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Port, Start
from asyncfdgm.protocol.messages import Report, Share
from asyncfdgm.protocol.pacing import Exchange, Pacing
from asyncfdgm.protocol.retransmission import Outbox
from asyncfdgm.protocol.settings import Protocol


class Lockstep(Pacing):
    """Runs the round's `exchanges` on all live links at once, and then reports."""

    exchange: Exchange
    unsaved = ("_logs",)

    def __init__(self, name: str, port: Port[Report], protocol: Protocol, exchanges: int) -> None:
        super().__init__(name, port, protocol)
        self._exchanges = exchanges
        if protocol.round_seconds:
            self._timeout /= exchanges
        self._round_seconds = protocol.round_seconds or math.inf
        self._barrier = self._round_seconds == math.inf
        self._began = 0.0
        self._logs = debugging()
        self._closes = math.inf
        self._outbox = Outbox({}, 0.0, self._timeout, 0)
        self._earlier: list[Outbox] = []  # of this round's exchanges that are over
        self._early: list[Message] = []  # from neighbours that are an exchange ahead

    def begin(self, start: Start, exchange: Exchange) -> None:
        self._round, self.exchange = start.round, exchange
        if self._exchanges > 1:
            self._began, self._earlier, self._early = self._port.now() - start.late, [], []
        self._open_exchange(exchange.open(start.round, start.peers), start.late)

    def _open_exchange(self, first: dict[str, Message], elapsed: float) -> None:
        """A round's exchanges share its deadline equally."""
        port, now = self._port, self._port.now()
        due, in_time, self._open = now + self._timeout, True, True
        if not self._barrier:
            left = self._round_seconds * (len(self._earlier) + 1) / self._exchanges - elapsed
            self._closes = now + left
            due, in_time = min(due, self._closes), left > 0
        if not in_time:
            first = {}  # so slow that its time is already over
        self._outbox = Outbox(first, now, self._timeout, self._resends, self._barrier)
        for message in first.values():
            port.send(message)
        if self.exchange.expecting and in_time:
            port.wake_at(due)
        else:
            self._finish()

    def take(self, message: Message) -> None:
        if message.round != self._round:
            return  # from a closed round, which covers everything sent before a restart
        if (
            self._exchanges > 1
            and type(message) is Share
            and message.exchange != len(self._earlier)
        ):
            self._take_out_of_step(message)
            return
        exchange, peer = self.exchange, message.sender
        expected = exchange.expecting.get(peer)
        reply = None
        if expected is type(message) and self._open:
            if (reply := exchange.receive(message)) is not None:
                self._outbox.keep(reply, self._port.now())
        elif expected is not None:
            if message.asks:
                self._outbox.note_asking(peer)
            return  # a duplicate; this end's own timer does the resending
        if reply is None and message.asks:
            reply = self._outbox.answer(peer)
        if reply is not None:
            self._port.send(reply)
        if self._open and not exchange.expecting:
            self._finish()

    def refuse(self, message: Message) -> None:
        """Its header is sound, so a neighbour that asks is still answered."""
        if message.round == self._round:
            self._outbox.note_refusal(message.sender)
            if message.asks and (reply := self._outbox.answer(message.sender)):
                self._port.send(reply)

    def _take_out_of_step(self, share: Share) -> None:
        """Behind the barrier, a node that is behind shows that it is alive, and is waited for."""
        peer, barrier, reply = share.sender, self._barrier, None
        if share.exchange > len(self._earlier):
            self._early.append(replace(share, asks=False))
            reply = self._outbox.latest(peer) if share.asks and barrier else None
        else:
            reply = self._earlier[share.exchange].answer(peer) if share.asks else None
            if barrier:
                self._outbox.renew(peer, self._port.now())
        if reply is not None:
            self._port.send(reply)

    def wake(self) -> None:
        if not self._open:
            return
        port, due = self._port, math.inf
        if port.now() < self._closes:
            due = min(self._outbox.chase(self.exchange.expecting, port, self._round), self._closes)
        if due < math.inf:
            port.wake_at(due)
        else:
            self._finish()

    def _finish(self) -> None:
        self._open = False
        self.exchange.close()
        if self._exchanges > 1 and (following := self.exchange.reopen()) is not None:
            self._earlier.append(self._outbox)
            early, self._early = self._early, []
            self._open_exchange(following, self._port.now() - self._began)
            for message in early:
                self.take(message)
            return
        report = self.exchange.report()
        if self._logs:
            log = logger(node=self._name, round=self._round)
            log.debug("node finished", missed=list(report.missed))
        self._port.arrive(report)
