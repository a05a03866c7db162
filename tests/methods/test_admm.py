"""When plain ADMM gives a silent link up, and when it must not."""

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.methods.admm import plain as admm
from tests.instances import distance

RING = nx.cycle_graph(4)
PATH = list(nx.path_graph(4).edges)
COSTS = {i: af.Quadratic(np.eye(2), [-i, -(i % 2)]) for i in RING}
OPTIMUM = [1.5, 0.5]
DEADLINE = af.Protocol("deadline", retries=0)


def failing(*events):
    return {"faults": af.Faults(events=events)}


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (RING, failing(af.Outage(0, None, 0, 3))),
        (RING, failing(af.Outage(3, None, 0, 3), af.Restart(0, 100))),
        (af.Schedule.explicit([list(RING.edges)] * 3 + [PATH] * 600), {}),
    ],
    ids=["never up", "with a restart", "dropped by a trace"],
)
def test_a_dead_link_is_forgotten(network, options):
    costs = COSTS | {1: af.Quadratic(2 * np.eye(2), [-7, -4])}
    result = af.solve(costs, network, af.Admm(), **options)
    assert result.rounds > admm.SILENT_ROUNDS
    assert distance(result, [2.4, 1]) < 1e-4


def test_a_link_that_only_one_end_forgets_leaves_no_bias():
    faults = af.Faults(links=[af.LinkFaults(0, 1, drop=1.0, one_way=True)])
    options = {"faults": faults, "protocol": DEADLINE, "rounds": 600, "tolerance": 0}
    assert distance(af.solve(COSTS, RING, af.Admm(), **options), OPTIMUM) < 1e-6


@pytest.mark.parametrize(
    ("rho", "outage"),
    [
        (1, af.Outage(3, 390, 0, 3)),
        (1, af.Outage(100, None, 0, 3)),
        (0.005, af.Outage(3, 550, 0, 3)),
    ],
    ids=["at rest, but not for long", "silent since the optimum", "silent for long, but moving"],
)
def test_a_link_that_does_no_lasting_harm_changes_no_iterate(rho, outage, monkeypatch):
    def errors():
        options = {"rounds": 600, "tolerance": 0, **failing(outage)}
        return af.solve(COSTS, RING, af.Admm(rho), **options).history["error"]

    watchful = errors()
    monkeypatch.setattr(admm, "_forget_dead_links", lambda *arguments: None)
    np.testing.assert_array_equal(watchful, errors())


def test_a_bridge_that_is_forgotten_at_first_still_carries_the_answer(monkeypatch):
    monkeypatch.setattr(admm, "SILENT_ROUNDS", 10)
    monkeypatch.setattr(admm, "SILENT_TURNS", 5)
    monkeypatch.setattr(admm, "WINDOW", 4)
    schedule = af.Schedule.explicit([PATH, *[[(0, 1), (2, 3)]] * 29])
    result = af.solve(COSTS, schedule, af.Admm(), tolerance=1e-6)
    assert distance(result, OPTIMUM) < 2e-3
