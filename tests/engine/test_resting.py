"""A run that stops away from the optimum says so, and one that blows up has diverged."""

import re
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.testing import Commit, drop
from tests.instances import Opaque

pytestmark = pytest.mark.filterwarnings("ignore::asyncfdgm.base.errors.SettingsWarning")

RING = nx.cycle_graph(6)
REST = "come to rest away from the optimum"
NO_RESENDS = af.Protocol("deadline", retries=0)
ONE_WAY = af.Faults(links=[af.LinkFaults(0, v, drop=0.9, one_way=True) for v in (1, 5)])


def bowls(hidden=False, scale=1.0):
    costs = {i: af.Quadratic(np.eye(2), scale * np.array([-i, i % 3])) for i in RING}
    return {i: Opaque(cost, told=True) for i, cost in costs.items()} if hidden else costs


@dataclass(frozen=True)
class Remembering(af.Method):
    """Textbook ADMM, which goes on using the last message of a link that has gone."""

    def start(self, node):
        node.state = dict.fromkeys(node.neighbours, np.zeros(2))

    def send(self, node, neighbour):
        return 2 * node.x - node.state[neighbour]

    def update(self, node, inbox):
        node.state = node.state | {peer: (node.state[peer] + q) / 2 for peer, q in inbox.items()}
        node.x = node.minimise(sum(node.state.values()), 2.0)


CASES = {
    "a link that a trace drops": (
        {"network": af.Schedule.explicit([RING.edges] * 3 + [nx.path_graph(6).edges] * 300)},
        Remembering(),
        "link 0-5, which has carried nothing from round 3 on",
    ),
    "resends that run out": (
        {"faults": af.Faults(0.3), "protocol": af.Protocol(retry_limit=1)},
        af.Diging(),
        "Raise protocol.retry_limit",
    ),
    "one-way loss": (
        {"faults": ONE_WAY, "protocol": NO_RESENDS},
        af.Subgradient(),
        "one direction",
    ),
    "a restart": (
        {"faults": af.Faults(events=[af.Restart(4, 30)])},
        af.Nids(),
        "restart of node '4'",
    ),
    "no ledger": (
        {"faults": af.Faults(0.3), "protocol": af.Protocol("deadline", retries=0, ledger=False)},
        af.FdgmAA(),
        "ledger = false",
    ),
    "a link that has not been silent for long enough": (
        {"faults": af.Faults(events=[af.Outage(0, 60, 4, 5), af.Outage(62, None, 4, 5)])},
        af.Admm(),
        "link 4-5, which has carried nothing from round 62 on",
    ),
    "a tiny step, whatever is lost": (
        {"faults": af.Faults(0.1), "protocol": NO_RESENDS},
        af.Nids(1e-7),
        "the settings of nids",
    ),
    "a constant step, whatever is lost": (
        {"faults": af.Faults(0.02), "protocol": NO_RESENDS},
        af.Dgd(),
        "constant step",
    ),
    "a frozen penalty": ({}, af.Admm(rho=1e12), "the settings of admm"),
    "a constant step": ({}, af.Dgd(), "constant step"),
}


@pytest.mark.parametrize("hidden", [False, True], ids=["with an optimum", "without"])
@pytest.mark.parametrize("case", CASES)
def test_a_run_at_rest_says_so_once_with_the_likely_cause(case, hidden):
    options, method, cause = CASES[case]
    result = af.solve(bowls(hidden), method=method, rounds=240, **({"network": RING} | options))
    [note] = [note for note in result.notes if REST in note]
    assert cause in note and ("bound on its distance" in note) == hidden
    assert np.linalg.norm(np.array(list(result.nodes.values())) - [2.5, -1], axis=1).max() > 1e-3


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_rest_is_seen_in_any_units(scale):
    assert REST in af.solve(bowls(scale=scale), RING, af.Dgd(), rounds=200).notes[0]


@pytest.mark.parametrize("hidden", [False, True], ids=["with an optimum", "without"])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (af.Subgradient(), {}),
        (af.Diging(0.01), {}),
        (af.Admm(), {"tolerance": 0}),
        (af.FdgmQN(), {"tolerance": 0, "faults": af.Faults(0.3), "protocol": NO_RESENDS}),
        (af.Admm(), {"faults": af.Faults(events=[af.Restart(0, 196)])}),
        (af.FdgmAA(), {"faults": af.Faults(events=[af.Partition([0, 1], 3, 197)])}),
    ],
    ids=["sublinear", "slow", "at round-off", "at round-off under loss", "just set back", "healed"],
)
def test_a_run_on_its_way_or_at_the_optimum_is_not_at_rest(method, options, hidden):
    result = af.solve(bowls(hidden), RING, method, rounds=200, **options)
    assert result.status == "round_limit" and not [note for note in result.notes if REST in note]


@pytest.mark.parametrize("hidden", [False, True], ids=["with an optimum", "without"])
@pytest.mark.parametrize(("step", "rounds"), [(1e-3, 60), (1e-4, 200), (2e-3, 30)])
def test_a_steady_slow_run_is_told_its_pace(step, rounds, hidden):
    result = af.solve(bowls(hidden), RING, af.Diging(step), rounds=rounds)
    assert REST not in " ".join(result.notes)
    if not hidden:  # the mean moves by gradient descent on a bowl of curvature 1
        more = float(re.search(r"about ([\d,]+) more rounds", result.notes[0])[1].replace(",", ""))
        assert more == pytest.approx(np.log(result.error / 1e-10) / (2 * step), rel=0.06)
        assert "admm-adaptive" in result.notes[0]


@pytest.mark.parametrize(
    ("method", "seconds"), [(af.Diging(5.0), 0.6), (af.Fdgm(), 1.2), (af.FdgmAA(), 1.8)]
)
def test_late_messages_are_blamed_with_the_hops_of_the_method(method, seconds):
    options = {"faults": af.Faults(delay=0.6), "protocol": af.Protocol("deadline"), "rounds": 30}
    [note] = af.solve(bowls(), RING, method, **options).notes
    assert f"a round can take {seconds} s" in note and "step" not in note


def test_a_users_admm_gets_no_advice_meant_for_another_method():
    class Unstable(Remembering):
        def send(self, node, neighbour):
            return 9 * node.x - node.state[neighbour]

    assert "other settings of Unstable" in af.solve(bowls(), RING, Unstable(), rounds=99).notes[0]


def test_a_rule_is_noted_unless_it_fires_and_counts_anew_in_each_run():
    faults = af.Faults(rules=[drop(Commit, nth=2), drop(Commit, round=50)])
    for _ in range(2):
        result = af.solve(bowls(), RING, af.Fdgm(), faults=faults, rounds=3)
        assert result.messages.dropped == 1
        assert [note[:29] for note in result.notes] == ["faults.rules[1] had no effect"]


def test_nodes_that_wait_for_their_links_are_not_at_rest():
    night = af.Schedule.explicit([RING.edges] * 25 + [[]] * 15)
    assert af.solve(bowls(), night, af.Fdgm(0.05), rounds=40).notes == ()


def test_a_run_that_has_just_left_its_plateau_is_not_at_rest():
    faults = af.Faults(events=[af.Outage(0, None, 4, 5)])
    rounds = af.solve(bowls(), RING, af.Admm(), faults=faults).rounds_to(1e-5)
    [note] = af.solve(bowls(), RING, af.Admm(), faults=faults, rounds=rounds).notes
    assert rounds > 100 and "still on its way" in note


def test_changing_links_are_named_for_a_method_that_needs_static_ones():
    network = af.Schedule.periodic(nx.cycle_graph(12), B=6)
    result = af.solve(af.paper_costs(nodes=12, features=4), network, af.Nids(), rounds=600)
    assert "nids needs static ones" in result.notes[0]


def test_a_wrong_optimum_is_named_as_the_cause():
    result = af.solve(bowls(True), RING, af.Admm(), optimum=[2.5, -1.1], rounds=100)
    assert "check the optimum that you gave" in result.notes[0]


@dataclass(frozen=True)
class Runaway(af.Method):
    size: float

    def update(self, node, inbox):
        node.x = np.full(2, self.size)


@pytest.mark.parametrize(("size", "hidden"), [(1e100, False), (1e100, True), (1e8, False)])
def test_a_huge_finite_error_is_divergence(size, hidden):
    result = af.solve(bowls(hidden), RING, Runaway(size), rounds=5)
    assert result.status == "diverged" and f"grown to {size:.0e}" in result.notes[0]


@pytest.mark.parametrize("hidden", [False, True])
def test_a_large_error_in_large_units_is_not(hidden):
    assert af.solve(bowls(hidden, 1e20), RING, af.Diging(), rounds=5).status == "round_limit"


def test_a_shrinking_step_may_come_back_from_afar():
    result = af.solve(bowls(), RING, af.Subgradient(40.5), rounds=150)
    assert result.history["error"].max() > 1e18 and result.error < 1


@pytest.mark.parametrize(
    "options",
    [{"network": af.Schedule.periodic(RING, 2)}, {"faults": af.Faults(events=[af.Pause(0, 1, 2)])}],
)
@pytest.mark.filterwarnings("error")
def test_a_method_that_needs_static_links_warns_if_they_change(options):
    af.solve(bowls(), RING, af.Extra(), rounds=2, faults=af.Faults(drop=0.2))
    with pytest.warns(af.SettingsWarning, match="extra needs static links"):
        af.solve(bowls(), method=af.Extra(), rounds=2, **({"network": RING} | options))
