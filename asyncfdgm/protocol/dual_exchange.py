"""The exchange of the dual methods: `State`, `Propose` and `Commit` around a link's ledger."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.precision import FULL, rounded
from asyncfdgm.costs import Cost
from asyncfdgm.methods.dual.core import Accelerated, DualMethod, Terms
from asyncfdgm.methods.dual.state import Dual, Part
from asyncfdgm.methods.guess import Guess
from asyncfdgm.methods.silence import Silence
from asyncfdgm.network.message import Message
from asyncfdgm.protocol.ledger import Ledger, keeps
from asyncfdgm.protocol.messages import Commit, Propose, Report, State
from asyncfdgm.protocol.pacing import Exchange


class DualExchange(Exchange):
    """The keeper alone decides a link's step, and the proposer catches up when it can.

    `w` and `x` stay fixed while a round is open; only the ledger changes.

    Copies that differ would bias the answer for good if their link were dead. One end always knows
    that they may differ. If the link then stays silent, that end raises an alarm, which spreads
    over the working links. An alarmed node lets go of every link that has long been silent. Where
    a total can be garbled on its way, no end can know, so nodes are `alarmed` from the outset.
    """

    def __init__(
        self,
        name: str,
        cost: Cost,
        neighbours: tuple[str, ...],
        method: DualMethod,
        *,
        catch_up: bool = True,
        restarted: bool = False,
        alarmed: bool = False,
        bits: int = FULL,
        guess: Guess | None = None,
        shared: Mapping[str, Indices] | None = None,
    ) -> None:
        self.dual = method.new_node(cost, guess)
        super().__init__(self.dual.oracle)
        if not neighbours:
            self.dual.settle_alone()
        self.ledger = Ledger(name, neighbours, cost.dimension, bits if catch_up else FULL, shared)
        self.ledger.open_with(guess.forces if guess else {})
        self._bits = bits
        self._name, self._neighbours = name, neighbours
        self._method = method
        self._accelerated = method.accelerated
        self.catch_up = catch_up
        self._round = self._candidates = self._accepted = 0
        self._loads: dict[str, float] = {}
        self._sat_out: list[str] = []
        self._stepped: list[str] = []
        self._silence, self._alarmed = Silence(), alarmed
        self.in_doubt = set(neighbours if restarted else ())
        """The neighbours whose copy of the ledger may be newer than this end's."""
        self._amnesiacs: set[str] = set()  # keepers known to have lost their ledger
        self._shared = shared or {}
        self._parts: dict[str, Any] = {p: Part(self.dual, at) for p, at in self._shared.items()}
        if self._accelerated:
            for each in (self.dual, *self._parts.values()):
                self._accelerated.start(each)

    def open(self, index: int, peers: tuple[str, ...]) -> dict[str, Message]:
        self._round, self._sat_out, self.expecting = index, [], {}
        self._loads = self._method.loads(self.dual, peers)
        first: dict[str, Message] = {}
        for peer in peers:
            if keeps(self._name, peer):
                self.expecting[peer] = Propose
                if self._accelerated:
                    first[peer] = self._state(peer, self._accelerated)
            elif self._accelerated:
                self.expecting[peer] = State
            else:
                first[peer] = self._propose(peer, self.ledger.versions[peer])
        return first

    def receive(self, message: Message) -> Message | None:
        if type(message) is Propose:
            return self._on_propose(message)
        if type(message) is Commit:
            self._on_commit(message)
            return None
        if type(message) is State and self._accelerated:
            return self._on_state(message, self._accelerated)
        raise ValueError(f"{self._method.name} has no use for a {message.kind}")

    def close(self) -> None:
        dual = self.dual
        w, x = dual.w, dual.x
        if self.catch_up and (silent := self._silence.overdue(self._stepped, self._neighbours)):
            self._alarmed = self._alarmed or not self.in_doubt.isdisjoint(silent)
            for peer in silent if self._alarmed else ():
                self.ledger.fade(peer)
        self._stepped = []
        dual.move(self.ledger.sum() if self.ledger.changed else dual.flow)
        if self._accelerated and dual.w is not w:
            self._accelerated.moved(dual, w, x)
            for peer, places in self._shared.items():
                self._accelerated.moved(self._parts[peer], w[places], x[places])

    def forget(self, peers: Collection[str]) -> None:
        for peer in peers:
            self.ledger.drop(peer)
            self._amnesiacs.discard(peer)
            self.in_doubt.discard(peer)
            if self.dual.metric:
                self.dual.metric.forget(peer)
        self._neighbours = tuple(peer for peer in self._neighbours if peer not in peers)
        self._stepped = [peer for peer in self._stepped if peer not in peers]
        self.close()
        if not self._neighbours:
            self.dual.settle_alone()

    def welcome(self, peers: Collection[str]) -> None:
        self._neighbours = tuple(sorted({*self._neighbours, *peers}))

    def turn_to(self, cost: Cost) -> None:
        old = self.dual.cost
        self.dual.turn_to(cost)
        if not self._neighbours:
            self.dual.settle_alone()
        if self._accelerated:
            for each in (self.dual, *self._parts.values()):
                self._accelerated.cost_changed(each, old)

    def report(self) -> Report:
        dual, oracle = self.dual, self.oracle
        report = Report(
            dual.x,
            (*self.expecting, *self._sat_out),
            oracle.solves,
            dual.flow,
            dual.conjugate(),
            self._candidates,
            self._accepted,
            trouble=oracle.trouble,
            passes=oracle.passes,
            decision=dual.solution.decision,
        )
        oracle.solves = self._candidates = self._accepted = 0
        oracle.passes, oracle.trouble = 0.0, ""
        return report

    @property
    def w(self) -> Array:
        """What the ledger adds up to. A node that is still computing has yet to move there."""
        return self.ledger.peek() if self.ledger.changed else self.dual.flow

    def slope(self) -> Array:
        return self.dual.slope()

    def _on(self, peer: str) -> Dual:
        """The node's state as a link sees it."""
        dual: Dual = self._parts.get(peer, self.dual)
        return dual

    def _header(self, peer: str) -> tuple[str, str, int, int, bool]:
        """That of a message which is sent for the first time."""
        return self._name, peer, self._round, 0, False

    def _standing(self, peer: str) -> tuple[float, float, Array]:
        """The `load`, `modulus` and `x` with which this end opens an exchange."""
        return self._loads[peer], self.dual.modulus, self._on(peer).x

    def _news(self, peer: str) -> Array | None:
        return self.dual.metric.news(peer) if self.dual.metric else None

    def _terms(
        self, message: State | Propose, g: Array, loads: tuple[float, float]
    ) -> Terms | None:
        """None while this end lacks the other's matrix."""
        metric, modulus = self.dual.metric, min(self.dual.modulus, message.modulus)
        frame = metric.of_link(message.sender) if metric else None
        return None if metric and not frame else self._method.terms(g, modulus, loads, frame)

    def _state(self, peer: str, method: Accelerated) -> State:
        total = self.ledger.total(peer) if self.catch_up else None
        offer, version = method.offer(self._on(peer)), self.ledger.versions[peer]
        return State(*self._header(peer), *self._standing(peer), offer, version, total)

    def _propose(
        self, keeper: str, version: int, step: Array | None = None, excess: float = 0.0
    ) -> Propose:
        self.expecting[keeper] = Commit
        self.in_doubt.add(keeper)
        total = self.ledger.total(keeper) if keeper in self._amnesiacs else None
        opening = *self._header(keeper), *self._standing(keeper)
        return Propose(*opening, step, excess, version, total, self._alarmed, self._news(keeper))

    def _commit(self, peer: str, total: Array, *, stepped: bool) -> Commit:
        version = self.ledger.versions[peer]
        news = self._news(peer)
        if self.dual.metric:
            self.dual.metric.told.add(peer)  # only the candidate suffers if this one is lost
        return Commit(*self._header(peer), version, total, stepped, self._alarmed, news)

    def _on_state(self, state: State, method: Accelerated) -> Propose:
        keeper, dual = state.sender, self._on(state.sender)
        held = self.ledger.versions[keeper]
        if state.total is not None and state.version != held:
            # Naming the version that this round's x rests on makes the link sit the round out.
            self._compare(keeper, state.version, state.total)
            return self._propose(keeper, held)
        if not (terms := self._terms(state, dual.x - state.x, (self._loads[keeper], state.load))):
            return self._propose(keeper, held)
        method.heard(dual, keeper, terms)
        if (step := method.propose(dual, keeper, state.offer, terms)) is not None:
            self._candidates += 1
            if (step := np.asarray(step, np.float64)).shape != dual.w.shape:
                raise ValueError(f"propose must return None or an array of shape {dual.w.shape}")
            # An excess is never negative, so a candidate can fail before the keeper has seen it.
            if (allowance := terms.allowance(step)) > 0:
                excess = method.excess(dual, step, terms.proposer_stretch)
                if excess <= allowance:
                    return self._propose(keeper, held, step, excess)
        return self._propose(keeper, held)

    def _on_propose(self, propose: Propose) -> Commit:
        peer, ledger = propose.sender, self.ledger
        del self.expecting[peer]
        self._alarmed |= propose.alarmed
        if self.dual.metric:
            self.dual.metric.hear(peer, propose.matrix)
        terms = self._terms(
            propose, propose.x - self._on(peer).x, (propose.load, self._loads[peer])
        )
        if not terms or (self.catch_up and propose.version != ledger.versions[peer]):
            if propose.total is not None:
                ledger.adopt(peer, propose.version, propose.total)
            self._sat_out.append(peer)
            return self._commit(peer, self.catch_up * ledger.total(peer), stepped=False)
        self.in_doubt.discard(peer)
        self._stepped.append(peer)
        step = self._decide(propose, terms)
        step = step if self.catch_up else rounded(step, self._bits)
        total = ledger.record(peer, step)
        return self._commit(peer, total if self.catch_up else step, stepped=True)

    def _decide(self, propose: Propose, terms: Terms) -> Array:
        """The candidate if it passes the safeguard, else the plain step."""
        dual, peer = self._on(propose.sender), propose.sender
        if method := self._accelerated:
            method.heard(dual, peer, terms)
            if (step := propose.step) is not None:
                excess = propose.excess + method.excess(dual, -step, terms.keeper_stretch)
                if excess <= terms.allowance(step):
                    self._accepted += 1
                    return step
        return terms.plain_step()

    def _on_commit(self, commit: Commit) -> None:
        keeper = commit.sender
        del self.expecting[keeper]
        self._alarmed |= commit.alarmed
        self.in_doubt.discard(keeper)
        if metric := self.dual.metric:
            metric.hear(keeper, commit.matrix)
            (metric.told.add if commit.stepped else metric.told.discard)(keeper)
        if self.catch_up:
            self._compare(keeper, commit.version, commit.total)
        else:
            self.ledger.record(keeper, commit.total)
        (self._stepped if commit.stepped else self._sat_out).append(keeper)

    def _compare(self, keeper: str, version: int, total: Array) -> None:
        """Catch up with the keeper's ledger, or note that the keeper needs this copy."""
        if version < self.ledger.versions[keeper]:
            self._amnesiacs.add(keeper)
        else:
            self._amnesiacs.discard(keeper)
            self.ledger.adopt(keeper, version, total)
