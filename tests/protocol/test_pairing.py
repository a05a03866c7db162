"""Every order in which a triangle's messages and timers can come, and every loss among them."""

import itertools
import math

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.engine.invariants import check_ledger
from asyncfdgm.network.faults.compute import ComputeTimes
from asyncfdgm.network.port import Start
from asyncfdgm.protocol.dual_exchange import DualExchange
from asyncfdgm.protocol.pairing import Pairing

NAMES, TICK = "abc", 20.0
LINKS = list(itertools.combinations(NAMES, 2))
COSTS = {name: af.Quadratic([[1.0 + n]], [n * n - 1.0]) for n, name in enumerate(NAMES)}
PEERS = {name: tuple(NAMES.replace(name, "")) for name in NAMES}
PROTOCOL = af.Protocol("free", retries=1, timeout=0.1, tick=TICK)
PACE = ComputeTimes(af.Faults(compute=1.0), 0)


class Port:
    """Holds on to what is sent, for the test to deliver or not."""

    def __init__(self, world):
        self.world, self.alarm, self.inputs = world, math.inf, ()
        self.send = world.flying.append

    def now(self):
        return self.world.now

    def wake_at(self, time):
        self.alarm = time

    def quiet_from(self, peer):
        return -math.inf

    def busy_until(self, peer):
        return -math.inf, -math.inf

    def arrive(self, report):
        self.alarm = math.inf


def tag(message):
    return message.kind, message.sender, message.serial, message.answers, message.attempt


class Triangle:
    def __init__(self, method, moves):
        self.now, self.round, self.flying, self.lost = 0.0, 0, [], []
        self.ports = {name: Port(self) for name in NAMES}
        self.exchanges = {n: DualExchange(n, COSTS[n], PEERS[n], method) for n in NAMES}
        self.nodes = {n: Pairing(n, self.ports[n], PROTOCOL, PACE) for n in NAMES}
        self.tick()
        for move in moves:
            self.make(*move)

    def tick(self):
        for name, node in self.nodes.items():
            node.begin(Start(self.round, PEERS[name]), self.exchanges[name])
        self.round += 1

    def make(self, kind, which):
        if kind == "timer":
            port = self.ports[which]
            self.now, port.inputs = max(self.now, port.alarm), (*port.inputs, "timer")
            self.nodes[which].wake()
        elif kind == "lose":
            message = self.flying.pop(which)
            self.lost.append((message.receiver, *tag(message)))
        else:
            message = self.flying.pop(which)
            self.ports[message.receiver].inputs += (tag(message),)
            self.nodes[message.receiver].take(message)

    def moves(self):
        yield from (("timer", name) for name, port in self.ports.items() if port.alarm < TICK)
        yield from itertools.product(("deliver", "lose"), range(len(self.flying)))

    def identity_after(self, kind, which):
        """Orders in which each node sees the same lead to the same state."""
        inputs, lost = {name: port.inputs for name, port in self.ports.items()}, {*self.lost}
        if kind == "timer":
            inputs[which] += ("timer",)
        elif kind == "lose":
            lost.add((self.flying[which].receiver, *tag(self.flying[which])))
        else:
            inputs[self.flying[which].receiver] += (tag(self.flying[which]),)
        return *inputs.values(), frozenset(lost)

    def versions(self):
        return np.array([self.exchanges[other].ledger.versions[keeper] for keeper, other in LINKS])

    def check(self):
        check_ledger(self.exchanges, LINKS, restarts=False)
        for name, node in self.nodes.items():
            if node.state in ("idle", "asking"):  # or it would offer an x that is not its w's
                assert not self.exchanges[name].ledger.changed

    def recover(self):
        """With no further fault, every link must take a step, and its far end learn of it."""
        goal = self.versions() + 1
        while np.any(self.versions() < goal):
            assert self.now < 5 * TICK, "a deadlock or a starved link"
            first = min(NAMES, key=lambda name: self.ports[name].alarm)
            if self.flying:
                self.make("deliver", 0)
            elif self.ports[first].alarm < math.inf:
                self.make("timer", first)
            else:
                self.tick()
        self.check()


def explore(method, opening, depth):
    """Return how many different states lie within `depth` moves of the opening."""
    states, frontier = 0, [opening]
    for left in range(depth, -1, -1):
        following = {}
        for moves in frontier:
            world, states = Triangle(method, moves), states + 1
            world.check()
            for move in world.moves() if left else ():
                following.setdefault(world.identity_after(*move), (*moves, move))
            if not left:
                world.recover()
        frontier = following.values()
    return states


OPENINGS = {
    "from the start": ((), 5),
    "all ask at once": (tuple(("timer", name) for name in NAMES), 3),
    "in mid-exchange": ((("timer", "a"), ("timer", "b"), ("deliver", 0), ("deliver", 0)), 4),
}


@pytest.mark.parametrize(
    ("method", "opening"),
    [
        (af.Fdgm(), "from the start"),
        (af.FdgmAA(), "all ask at once"),
        (af.Fdgm(), "in mid-exchange"),
        (af.FdgmAA(), "in mid-exchange"),
    ],
    ids=lambda each: getattr(each, "name", each),
)
def test_no_order_and_no_loss_breaks_the_ledger_or_stops_a_link(method, opening):
    assert explore(method, *OPENINGS[opening]) > 100


def test_the_exploration_finds_an_exchange_that_is_dropped_without_its_solve(monkeypatch):
    def forgetful(self, *, seek=True):
        self.state, self._due = "idle", math.inf

    monkeypatch.setattr(Pairing, "_part", forgetful)
    with pytest.raises(AssertionError):
        explore(af.Fdgm(), *OPENINGS["in mid-exchange"])
