"""A dual method that runs free: find one idle neighbour, take a whole step with it, and solve.

`docs/internals/protocol.md` has the transitions, and why pairing neither deadlocks nor starves.
"""

import math
from typing import Literal

from msgspec.structs import replace
from scipy.linalg.blas import dnrm2

from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Start
from asyncfdgm.protocol.dual_exchange import DualExchange
from asyncfdgm.protocol.free import Free
from asyncfdgm.protocol.ledger import keeps
from asyncfdgm.protocol.messages import Accept, Commit, Decline, Request
from asyncfdgm.protocol.partners import Doubts, Partners
from asyncfdgm.protocol.retransmission import Outbox


class Pairing(Free[DualExchange]):
    """A node is in one exchange at a time, which the serials of its two ends identify."""

    def _reset(self) -> None:
        self.state: Literal["idle", "asking", "paired", "computing"] = "computing"
        self._partner = ""
        self._theirs = 0
        """The partner's serial."""
        self._outbox = Outbox({}, 0.0, self._timeout, self._resends)
        self._partners = Partners()
        self._doubts = Doubts()
        self._unasked: set[str] = set()
        """Neighbours that may be idle."""
        self._silent: set[str] = set()
        """Neighbours to ask again at the next tick."""
        self._suitors: dict[str, Request] = {}
        """Requests that wait until this node's own has its answer."""
        self._awaited: dict[str, int] = {}
        """While it holds out, the only neighbours that it meets, and till which tick."""
        self._compute()

    def _on_tick(self, start: Start, risen: list[str]) -> None:
        peers = start.peers
        self._partners.see(peers)
        self._suitors = {peer: each for peer, each in self._suitors.items() if peer in peers}
        self._awaited = {peer: last for peer, last in self._awaited.items() if last >= start.round}
        self._unasked.update(risen, self._silent)
        self._silent = set()
        # When a neighbour leaves or the cost changes, x moves under any exchange that is open.
        moved = start.departed or start.changed
        if self.state in ("asking", "paired") and (self._partner not in peers or moved):
            self._part(seek=False)
        for peer in start.departed:
            self._doubts.since.pop(peer, None)
        if self.state == "idle":
            self._seek()

    def _on_timer(self) -> None:
        if self.state == "computing":
            self.exchange.close()
            self.steps += 1
            self.state, self._unasked = "idle", set(self._peers)
            self._awaited = {p: self._round + t for p, t in self._partners.overdue().items()}
            self._seek()
            return
        self._due = self._outbox.chase([self._partner], self._port, self._round)
        if self._due == math.inf:
            # Silence uses up a link's turn, or a dead link would be first in every search.
            self._partners.take_turn(self._partner)
            self._awaited.pop(self._partner, None)
            self._silent.add(self._partner)
            self._missed[self._partner] = None
            self._part()

    def _on_message(self, message: Message) -> None:
        peer, engaged = message.sender, self.state in ("asking", "paired")
        if type(message) is Request:
            self._on_request(message)
        elif not (engaged and peer == self._partner and message.answers == self._serial) or (
            self.state == "paired" and message.serial not in (self._theirs, 0)
        ):
            self._on_stale(message)
        elif type(message) is Decline:
            self._part()
        else:
            if self.state == "asking":
                self._pair(peer, message.serial, accepted=True)
            self._advance(message)

    def _on_request(self, request: Request) -> None:
        peer = request.sender
        if self.state == "paired" and peer == self._partner:
            if request.serial <= self._theirs:
                return  # a duplicate; this end's own timer does the resending
            self._part(seek=False)  # the partner has moved on
        self._unasked.add(peer)  # if it is turned down now, it may be left waiting
        if self.state == "asking" and peer == self._partner:
            self._pair(peer, request.serial, accepted=False)
        elif self.state == "idle" and self._would_meet(peer):
            self._serial += 1
            self._pair(peer, request.serial, accepted=False)
        elif self.state == "asking" and self._would_meet(peer) and keeps(peer, self._name):
            # Only a name that sorts first is kept waiting, so that nodes never wait in a circle.
            self._suitors[peer] = request
        else:
            self._decline(request)

    def _on_stale(self, message: Message) -> None:
        """The sender is in an exchange that this end has left, or that it never joined."""
        latest = self._outbox.latest(message.sender)
        if latest and latest.kind == "Commit" and latest.answers == message.serial:
            if message.asks and (again := self._outbox.answer(message.sender)):
                self._port.send(replace(again, round=self._round))
        elif message.kind not in ("Decline", "Commit"):
            self._decline(message)

    def _seek(self) -> None:
        """Turn to the neighbour met longest ago, of those that may be idle."""
        if self._tick_is_over:
            return
        known = self._unasked.union(self._suitors).intersection(self._peers)
        if (peer := self._partners.oldest(filter(self._would_meet, known))) is None:
            return
        self._serial += 1
        self._unasked.discard(peer)
        if peer in self._suitors:
            self._pair(peer, self._suitors[peer].serial, accepted=False)
        else:
            self.state, self._partner, self._theirs = "asking", peer, 0
            self._send(Request(self._name, peer, self._round, 0, False))

    def _would_meet(self, peer: str) -> bool:
        if self._doubts.since and (keepers := self._doubts.awaited(self._round)):
            return peer in keepers
        return not self._awaited or peer in self._awaited

    def _pair(self, peer: str, serial: int, *, accepted: bool) -> None:
        """Open an exchange. `accepted` says that the partner is in it already."""
        self.state, self._partner, self._theirs, self._awaited = "paired", peer, serial, {}
        self._partners.take_turn(peer)
        suitors, self._suitors = self._suitors, {}
        for suitor, request in suitors.items():
            if suitor != peer:
                self._decline(request)
        if first := self.exchange.open(self._round, (peer,)):
            self._send(first[peer])
        elif not accepted:
            self._send(Accept(self._name, peer, self._round, 0, False))

    def _advance(self, message: Message) -> None:
        exchange, peer = self.exchange, self._partner
        if exchange.expecting[peer] is type(message):
            if (reply := exchange.receive(message)) is not None:
                self._send(reply)
            if peer in self._doubts.since and (exchange.ledger.changed or not exchange.expecting):
                fresh = type(message) is Commit and message.stepped
                missed = 0.0 if fresh else dnrm2(exchange.w - exchange.dual.flow)
                self._doubts.settle(peer, self._round, self.steps, missed)
            if not exchange.expecting:
                self._met[peer] = None
                self._part()

    def _part(self, *, seek: bool = True) -> None:
        """End a request or an exchange, however far it got."""
        if self.state == "paired":
            if self.exchange.expecting:
                self._missed[self._partner] = None
            if self.exchange.ledger.changed:
                self.state = "computing"
                self._compute()
                return
            if self.exchange.expecting.get(self._partner) is Commit:
                self._doubts.since.setdefault(self._partner, (self._round, self.steps))
            self.exchange.close()
            self._silent.add(self._partner)
        self.state, self._due = "idle", math.inf
        if seek:
            self._seek()

    def _send(self, message: Message) -> None:
        now = self._port.now()
        numbers = {"serial": self._serial, "answers": self._theirs, "depth": self._depth + 1}
        message = replace(message, round=self._round, **numbers)
        self._outbox.keep(message, now)
        self._due = now + self._timeout
        self._port.send(message)

    def _decline(self, message: Message) -> None:
        header = (self._name, message.sender, self._round, 0, False)
        self._port.send(Decline(*header, answers=message.serial))
