"""A primal method that runs free: step, tell the neighbours, and step again."""

import math

from msgspec.structs import replace

from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Start
from asyncfdgm.protocol.free import Free
from asyncfdgm.protocol.messages import Share
from asyncfdgm.protocol.primal_exchange import PrimalExchange


class Broadcast(Free[PrimalExchange]):
    """Each step uses the latest share of each neighbour that had come when it began, if unused.

    Nothing is resent, since the next share is better than a copy of the last. Each of a method's
    exchanges is a step.
    """

    def _reset(self) -> None:
        self._turn = 0
        """Which of the method's exchanges is next."""
        self._began = -math.inf
        self._newest: dict[tuple[int, str], int] = {}
        self._unused: dict[tuple[int, str], Share] = {}
        self._taken: dict[str, Share] = {}

    def _on_tick(self, start: Start, risen: list[str]) -> None:
        if gone := start.departed:
            self._unused = {k: share for k, share in self._unused.items() if k[1] not in gone}
            self._taken = {peer: share for peer, share in self._taken.items() if peer not in gone}
        if self._due == math.inf:
            self._begin_step(woken=start.restart or start.changed or bool(gone))
        else:  # or a node whose steps keep time with the schedule would never use some links
            self._send(self.exchange.extend(self._clear_links()))

    def _on_message(self, message: Message) -> None:
        assert isinstance(message, Share)
        if message.values is None:  # silence overtakes nothing
            self._met[message.sender] = None
            return
        key = message.exchange, message.sender
        if message.serial <= self._newest.get(key, 0):
            return  # a duplicate, or overtaken
        self._newest[key] = message.serial
        self._met[message.sender] = None
        if self._port.now() == self._began and message.exchange == self._turn:
            self._taken[message.sender] = message
        else:
            self._unused[key] = message

    def _on_timer(self) -> None:
        exchange = self.exchange
        exchange.hear_from(self._taken)
        for share in self._taken.values():
            exchange.receive(share)
        exchange.close()
        self._turn = (self._turn + 1) % exchange.method.exchanges
        self.steps, self._began = self.steps + 1, -math.inf
        if not self._tick_is_over:
            self._begin_step()

    def _begin_step(self, *, woken: bool = False) -> None:
        method, unused = self.exchange.method, self._unused
        if not (self._peers or unused or method.works_alone or woken or self._turn):
            return
        self._taken = {key[1]: unused.pop(key) for key in list(unused) if key[0] == self._turn}
        self._serial, self._began = self._serial + 1, self._port.now()
        index = self.steps // method.exchanges
        self._send(self.exchange.open(index, self._clear_links(), self._turn))
        self._compute()

    def _clear_links(self) -> tuple[str, ...]:
        """A link that is still sending gets no share, or its queue would grow without end."""
        now, busy_until = self._port.now(), self._port.busy_until
        return tuple(peer for peer in self._peers if busy_until(peer)[0] <= now)

    def _send(self, shares: dict[str, Message]) -> None:
        for share in shares.values():
            self._port.send(
                replace(share, round=self._round, serial=self._serial, depth=self._depth + 1)
            )
