"""Resending without acknowledgements.

Every message but a link's last has an answer, so an end that still waits resends its latest
message, marked `asks`. An end that is done resends its latest only when asked. A run with no loss
therefore sends nothing extra.
"""

import math
from collections.abc import Collection
from typing import Any

from msgspec.structs import replace

from asyncfdgm.network.message import Message
from asyncfdgm.network.port import Port

MOST_REFUSALS = 5
"""A peer whose answers in one round were thrown away this often is not asked again in it."""


class Outbox:
    """The latest message on each link in one round, and when to send it again."""

    def __init__(
        self,
        first: dict[str, Message],
        now: float,
        timeout: float,
        resends: int,
        refund: bool = False,
    ) -> None:
        """With `refund`, resends that a long wait has used up are given back, once."""
        self._refund = refund
        self._latest = first
        self._timeout = timeout
        self._resends = resends
        self._first_due = now + timeout
        self._due: dict[str, float] = {}
        self._tries: dict[str, int] = {}
        self._asked: tuple[str, ...] = ()
        self._refused: tuple[str, ...] = ()

    def keep(self, message: Message, now: float) -> None:
        peer = message.receiver
        self._latest[peer], self._due[peer], self._tries[peer] = message, now + self._timeout, 0

    def answer(self, peer: str) -> Message | None:
        """The message to repeat for a peer that asks, if any resend is left."""
        if peer in self._latest and self._spend(peer):
            return replace(self._latest[peer], attempt=self._tries[peer])
        return None

    def latest(self, peer: str) -> Message | None:
        """The message to repeat as a sign of life, which uses up no resend."""
        message = self._latest.get(peer)
        return message and replace(message, attempt=self._tries.get(peer, 0) + 1)

    def note_asking(self, peer: str) -> None:
        """A peer that asks is sending no answer, so its resends must not keep putting ours off."""
        if peer not in self._asked:
            self._asked += (peer,)

    def note_refusal(self, peer: str) -> None:
        self._refused += (peer,)

    def renew(self, peer: str, now: float) -> None:
        """Give a peer that has shown a sign of life all its resends again."""
        self._tries[peer] = 0
        if self._due.get(peer) == math.inf:
            self._due[peer] = now

    def chase(self, waiting: Collection[str], port: Port[Any], index: int) -> float:
        """In this round, resend what is overdue on the links that wait. Return when to look again.

        That is never, once the resends are used up and nothing is in flight: only loss makes a node
        give up, and no delay does.
        """
        now, due, timeout = port.now(), self._due, self._timeout
        for peer in waiting:
            if due.setdefault(peer, self._first_due) > now:
                continue
            # The time that a message or its answer takes to send does not count.
            ours, theirs = port.busy_until(peer)
            if (patience := (ours if peer in self._asked else max(ours, theirs)) + timeout) > now:
                due[peer] = patience
                continue
            self._asked = tuple(other for other in self._asked if other != peer)
            if self._refused.count(peer) >= MOST_REFUSALS or not self._spend(peer):
                due[peer] = math.inf
            else:
                due[peer] = now + timeout
                if message := self._latest.get(peer):
                    port.send(replace(message, round=index, attempt=self._tries[peer], asks=True))
        soonest = min(due[peer] for peer in waiting)
        if soonest == math.inf and (quiet := max(map(port.quiet_from, waiting))) >= now:
            if self._refund and quiet > now + timeout:
                # The resends went to a node that is still computing, or have yet to land.
                self._refund = False
                for peer in waiting:
                    self.renew(peer, quiet + timeout)
            return quiet + timeout
        return soonest

    def _spend(self, peer: str) -> bool:
        self._tries[peer] = self._tries.get(peer, 0) + 1
        return self._tries[peer] <= self._resends
