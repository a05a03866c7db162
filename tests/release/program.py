"""A short program as a user of a release could have written it, with its own cost and method."""

import warnings
from dataclasses import dataclass

import networkx as nx
import numpy as np

import asyncfdgm as af
from asyncfdgm.testing import Commit, drop

NODES, ROUNDS = 5, 14


@dataclass(frozen=True)
class Diffusion(af.Method):
    step: float = 0.1

    def start(self, node):
        node.state = node.x - self.step * node.cost.gradient(node.x)

    def send(self, node, neighbour):
        return node.state

    def update(self, node, inbox):
        node.x = node.minimise(node.mix(node.state, inbox), 1.0)
        self.start(node)


class Bowl(af.Cost):
    """A subclass that defines only what the release made abstract."""

    dimension, modulus, smooth = 3, 1.0, True

    def value(self, x):
        return float((x - 1) @ (x - 1)) / 2

    def gradient(self, x):
        return x - 1

    def _solve(self, w, near, ridge):
        return self._answer((w + 1) / (1 + ridge), w, ridge)


METHODS = {
    "fdgm": af.Fdgm(),
    "fdgm-aa": af.FdgmAA(memory=5),
    "fdgm-aa with the bound": af.FdgmAA(0.2, "bound", 5),
    "fdgm-qn": af.FdgmQN(),
    "admm": af.Admm(),
    "diging": af.Diging(),
    "subgradient": af.Subgradient(),
    "proximal": af.Proximal(),
    "a user's own": Diffusion(),
}
if "AdaptiveAdmm" in af.__all__:
    METHODS["admm-adaptive"] = af.AdaptiveAdmm()


def costs(smooth):
    A = np.sin(np.arange(54.0) ** 2).reshape(3, 6, 3)
    y = np.cos(np.arange(18.0)).reshape(3, 6)
    sets = [af.Ball(0.1, 0.4), af.Box(-0.2, 0.3), af.Halfspace([1, 1, 0], 0.2)]
    ball, box, halfspace = [None] * 3 if smooth else sets
    return {
        0: af.Logistic(A[0], np.sign(y[0]), l2=0.3, constraint=ball),
        1: af.Squared(A[1], y[1], l2=0.4, l1=0 if smooth else 0.05, constraint=box),
        2: af.Huber(A[2], y[2], delta=0.5, l2=0.5, constraint=halfspace),
        3: af.Quadratic(np.diag([1.0, 2.0, 3.0]), [1, -1, 0.5]),
        4: Bowl(),
    }


def run(method, sync):
    faults = af.Faults(
        drop=0.15,
        delay=af.Exponential(0.03),
        duplicate=0.1,
        links=[af.LinkFaults(0, 1, drop=af.GilbertElliott(0.2, 0.5), delay=af.Pareto(0.05))],
        events=[
            af.Outage(1, 2, 0, 1),
            af.Pause(2, 3, 5),
            af.Slow(1, 0.05, 2, 6),
            af.Partition([0, 1], 6, 7),
            af.RandomFailures(0.1, 0.5, 0, 8),
            af.Restart(1, 8),
            af.Leave(3, 11),
        ],
        rules=[drop(Commit, nth=4)],
    )
    network = af.Schedule.random(nx.wheel_graph(NODES), 0.9, B=3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", af.SettingsWarning)
        result = af.solve(
            costs(smooth=method.name == "diging"),
            network,
            method,
            faults=faults,
            protocol=af.Protocol(sync),
            rounds=ROUNDS,
            tolerance=0,
            seed=3,
        )
    return {
        "nodes": {name: x.tolist() for name, x in result.nodes.items()},
        "sent": result.messages.sent,
        "dropped": result.messages.dropped,
        "bytes": result.messages.bytes,
        "virtual_seconds": result.virtual_seconds,
    }
