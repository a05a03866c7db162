"""The exchange of the primal methods: a `Share` each way on every live link, once or more."""

import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import SettingsWarning
from asyncfdgm.costs import Cost
from asyncfdgm.costs.solvers.work import WORK
from asyncfdgm.methods.primal import Local, Method
from asyncfdgm.network.message import Message
from asyncfdgm.protocol.messages import Report, Share
from asyncfdgm.protocol.pacing import Exchange
from asyncfdgm.protocol.payloads import DOUBLE, freeze, thaw

MIXES_BY = 10
"""The round by which a method that averages is taken to have done so."""


class PrimalExchange(Exchange):
    sources: tuple[str, ...] | None = None
    """If links are one-way, the neighbours to hear from in the next exchange."""

    def __init__(self, local: Local, method: Method) -> None:
        super().__init__(local._oracle)
        self.local = local
        self.method = method
        self._dimension = len(local.x)
        self._peers: tuple[str, ...] = ()
        self._heard: dict[str, Any] = {}
        """The inbox, with a place kept in the senders' order for each share that is expected."""
        self._missed: tuple[str, ...] = ()
        self._copies = vars(type(method)).get("changes_arrays", True)
        self._refused: set[str] = set()
        self._fresh_cost = False
        before = dict(vars(method))
        WORK.set(self.oracle)
        method.start(local)
        for name, old in before.items():
            if isinstance(old, np.ndarray) and getattr(method, name, old) is not old:
                message = f"All nodes share self.{name} of {method.name}. Keep it in node.state."
                warnings.warn(message, SettingsWarning, stacklevel=2)

    def open(self, index: int, peers: tuple[str, ...], exchange: int = 0) -> dict[str, Message]:
        local = self.local
        if not exchange:
            self._missed = ()
        local.round, local.exchange, local.weights = index, exchange, {}
        if self._fresh_cost:
            local.cost_since, self._fresh_cost = index, False
        self._peers = local.listeners = peers
        self.expecting = dict.fromkeys(peers if self.sources is None else self.sources, Share)
        self._heard = self.expecting.copy()
        return self._shares(peers)

    def reopen(self) -> dict[str, Message] | None:
        if (following := self.local.exchange + 1) == self.method.exchanges:
            return None
        return self.open(self.local.round, self._peers, following)

    def extend(self, peers: Collection[str]) -> dict[str, Message]:
        """Take these links into the exchange under way. Return the shares for those new to it."""
        new = [peer for peer in peers if peer not in self._peers]
        self._peers = self.local.listeners = tuple(sorted((*self._peers, *new)))
        if self.sources is None:
            self._expect(new)
        return self._shares(new)

    def hear_from(self, peers: Collection[str]) -> None:
        """A method may count on having sent to whoever it hears from. To it, those were lost."""
        if self.sources is None:
            self.extend(peers)
        else:
            self._expect(peers)

    def _expect(self, peers: Iterable[str]) -> None:
        self.expecting |= dict.fromkeys(peers, Share)
        known = self.expecting | self._heard
        self._heard = {peer: known[peer] for peer in sorted(known)}

    def _shares(self, peers: Iterable[str]) -> dict[str, Message]:
        local, send = self.local, self.method.send
        name, index, exchange, degree = local.name, local.round, local.exchange, len(self._peers)
        shares: dict[str, Message] = {}
        values: Any = None
        for peer in peers:
            if (fresh := send(local, peer)) is not values or type(fresh) is not np.ndarray:
                values, frozen = fresh, freeze(fresh) if self._copies else fresh
            shares[peer] = Share(name, peer, index, 0, False, degree, frozen, exchange)
        return shares

    def receive(self, message: Any) -> None:
        sender = message.sender
        del self.expecting[sender]
        if (values := message.values) is None:
            del self._heard[sender]
            return
        plain = type(values) is np.ndarray and values.dtype is DOUBLE  # nearly always
        self._heard[sender] = values if plain else thaw(values)
        own, theirs = len(self._peers), message.degree
        self.local.weights[sender] = 1 / (1 + (own if own > theirs else theirs))

    def close(self) -> None:
        inbox, local = self._heard, self.local
        if self.expecting:
            self._missed += tuple(self.expecting)
            inbox = {peer: share for peer, share in inbox.items() if peer not in self.expecting}
        if self._refused or local.refused:
            local.refused = [p for p in local.neighbours if p in self._refused and p not in inbox]
            self._refused = set()
        if self.method.update(local, inbox) is not None:
            raise TypeError("update must be a plain function that sets node.x and returns nothing")
        local.x = x = np.asarray(local.x, DOUBLE)
        if x.ndim != 1 or len(x) != self._dimension:
            raise ValueError(f"node.x has shape {x.shape}, not ({self._dimension},)")
        if local._defence and inbox and local.round == MIXES_BY and not local._has_mixed:
            message = (
                f"aggregate has no effect on {self.method.name}, which does not call node.mix."
            )
            warnings.warn(message, SettingsWarning, stacklevel=2)

    def forget(self, peers: Collection[str]) -> None:
        self.local.neighbours = tuple(peer for peer in self.local.neighbours if peer not in peers)
        self.local.suspects = set(self.local.suspects).difference(peers)

    def welcome(self, peers: Collection[str]) -> None:
        self.local.neighbours = tuple(sorted({*self.local.neighbours, *peers}))

    def turn_to(self, cost: Cost) -> None:
        local, self._fresh_cost = self.local, True
        old, local.cost, local._stepped = local.cost, cost, None
        local._solution = self.oracle.turn_to(cost, local._solution)
        self.method.cost_changed(local, old)

    def refuse(self, peer: str) -> None:
        self._refused.add(peer)

    def report(self) -> Report:
        oracle, solved = self.oracle, self.local._solution
        report = Report(
            self.local.x,
            self._missed,
            oracle.solves + oracle.gradients,
            gradient_calls=oracle.gradients,
            trouble=oracle.trouble,
            passes=oracle.passes,
            decision=solved.decision if solved and solved.x is self.local.x else None,
            suspects=tuple(sorted(self.local.suspects)) if self.local.suspects else (),
        )
        oracle.solves, oracle.gradients, oracle.passes, oracle.trouble = 0, 0, 0.0, ""
        return report

    def slope(self) -> Array:
        return self.local._slope()
