"""Which wrong values each method survives."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.protocol import ledger
from asyncfdgm.testing import Harness
from tests.instances import DUAL, Quadratics, distance, name_of

pytestmark = pytest.mark.filterwarnings("ignore::asyncfdgm.SettingsWarning")

BOWLS = Quadratics(nodes=5, dimension=2)
BOWLS.Q, BOWLS.q = np.eye(2) + BOWLS.Q / 20, BOWLS.q / 3
BOWLS.costs = {str(i): af.Quadratic(BOWLS.Q[i], BOWLS.q[i]) for i in range(5)}
BOWLS.schedule = nx.complete_graph(5)

EXACT = [*DUAL, af.Admm(), af.AdaptiveAdmm(), af.GuardedAdmm()]
TRACKING = [af.Extra(), af.Nids(), af.Diging()]
NEAR = [af.Subgradient(), af.Proximal(), af.Dgd(0.05)]
DEFENDED = [af.Subgradient(aggregate=each) for each in ("trimmed", "median", "clipped")]
EVERY = [*EXACT, *TRACKING, *NEAR, *DEFENDED]


def label(method):
    return f"{method.name} {getattr(method, 'aggregate', '')}"


def miss(method, rounds=80, without=(), **faults):
    options = {"protocol": af.Protocol(retry_limit=1), "rounds": rounds, "tolerance": 1e-12}
    result = BOWLS.solve(method, faults=af.Faults(**faults), **options)
    return np.nan_to_num(distance(result, BOWLS.optimum(without)), nan=np.inf)


def best(method):
    """How near the method gets with no fault."""
    return 1e-5 if method in EXACT + TRACKING else 0.5 if method in DEFENDED else 0.1


@pytest.mark.parametrize("method", EVERY, ids=label)
def test_32_bits_change_little(method):
    assert miss(method, 300 if method in TRACKING else 100, bits=32) < 3 * best(method)


@pytest.mark.parametrize(
    ("method", "faults"),
    [(m, {"bits": 16}) for m in EVERY] + [(m, {"noise": 1e-3}) for m in EVERY if m not in TRACKING],
    ids=lambda each: str(each) if isinstance(each, dict) else label(each),
)
def test_fewer_bits_and_noise_leave_a_floor_that_does_not_rise(method, faults):
    result = BOWLS.solve(
        method, faults=af.Faults(**faults), rounds=240 if method in TRACKING else 100, tolerance=0
    )
    early, late = np.median(result.history["error"].reshape(4, -1), axis=1)[[1, 3]]
    assert 1e-10 < late < min(3 * early, max(best(method), 0.01) ** 2)


@pytest.mark.parametrize("method", [*EXACT, *TRACKING, *NEAR], ids=label)
def test_noise_that_ends_leaves_a_mark_on_the_trackers_alone(method):
    found = miss(method, 120, noise=0.1, rules=[lambda m: "deliver" if m.round > 20 else None])
    assert found > 0.01 if method in TRACKING else found < best(method)


@pytest.mark.parametrize("method", EVERY, ids=label)
def test_a_flipped_exponent_ruins_all_but_the_guarded_and_the_defended(method):
    kind, u, v = ("Commit", 0, 1) if method in DUAL else ("Share", 0, 1)
    # In 64 bits, this makes a number below 1 about 1e308 times as large.
    flips = [af.CorruptMessage(kind, u, v, 3, number=n, bit=62) for n in (0, 1)]
    survives = method in DEFENDED or isinstance(method, af.GuardedAdmm)
    assert (
        miss(method, messages=flips) < best(method)
        if survives
        else (miss(method, messages=flips) > 1e50)
    )


@pytest.mark.parametrize("method", EVERY, ids=label)
def test_a_node_that_is_stuck_drags_all_but_the_guarded_and_the_defended(method):
    found = miss(method, without=[4], events=[af.Lie(4, "stuck", 1000)])
    survives = method in DEFENDED or isinstance(method, af.GuardedAdmm)
    assert found < best(method) if survives else found > 10


@pytest.mark.parametrize("method", EVERY, ids=label)
def test_a_node_that_turns_to_nan_leaves_its_pull_behind_unless_the_method_forgets_it(method):
    keeps_pull = method in TRACKING
    found = miss(
        method,
        300 if method in EXACT and not keeps_pull else 60,
        [0],
        events=[af.Lie(0, "nan", round=9)],
    )
    assert 0.01 < found < 1 if keeps_pull else found < best(method)


@pytest.mark.parametrize("method", EVERY, ids=label)
def test_once_a_lie_ends_the_liar_counts_again_and_only_the_trackers_stay_wrong(method):
    found = miss(method, 150, events=[af.Lie(4, "shift", 0.5, round=3, until=18)])
    assert found > 0.1 if method in TRACKING else found < best(method)


@pytest.mark.parametrize("method", DUAL, ids=name_of)
@pytest.mark.parametrize("bits", [16, 8])
async def test_rounding_leaves_the_ledgers_level_through_losses_and_restarts(method, bits):
    faults = af.Faults(0.3, bits=bits, events=[af.Restart(0, 9), af.Restart(3, 14)])
    protocol = af.Protocol("deadline", retries=0)
    async with Harness(
        BOWLS.costs, BOWLS.schedule, method, faults=faults, protocol=protocol
    ) as run:
        await run.step(40)  # which checks at every barrier that Σw is 0 but for pending steps
        assert run.error < {16: 1e-5, 8: 0.05}[bits]


def test_a_keeper_that_booked_more_than_it_sent_would_unbalance_the_sum(monkeypatch):
    def imbalance():
        return (
            BOWLS.solve(af.Fdgm(), faults=af.Faults(bits=8), rounds=30).history["imbalance"].max()
        )

    assert imbalance() == 0
    monkeypatch.setattr(ledger, "rounded", lambda values, bits: values)
    assert imbalance() > 1e-3


@pytest.mark.parametrize("method", ["fdgm-aa", "fdgm-qn", "admm-adaptive"])
def test_32_bits_reach_1e_8_on_the_reference(shared, method):
    keys = {"method.name": method, "faults.bits": 32, "tolerance": 1e-8}
    assert af.run_scenario(shared / "reference/loose/scenario.toml", keys).rounds < 520


class Gossip(af.Method):
    """A user's method, which knows nothing of liars."""

    def update(self, node, inbox):
        node.x = node.mix(node.x if node.round else np.array(VALUES[int(node.name)]), inbox)

    def send(self, node, neighbour):
        return node.x if node.round else np.array(VALUES[int(node.name)])


VALUES = [[0.0, 0.0], [1.0, 0.0], [0.0, 2.0], [-3.0, 4.0], [600.0, 800.0]]


@pytest.mark.parametrize(
    ("aggregate", "expected"),
    [
        ("trimmed", [1 / 3, 2]),  # of (−3, 0, 1, 600) and (0, 2, 4, 800), with its own 0
        ("median", [0, 2]),
        ("clipped", [(1 - 3 + 3) / 5, (2 + 4 + 4) / 5]),  # the last is cut to the length 5
    ],
)
def test_a_users_method_gets_each_defence_from_a_scenario_or_an_attribute(aggregate, expected):
    af.register(Gossip)
    scenario = {
        "problem": {"costs": "paper", "options": {"features": 2}},
        "network": {"topology": {"kind": "complete", "nodes": 5}},
        "method": {"name": "Gossip", "aggregate": aggregate, "tolerate": 1},
        "rounds": 1,
    }
    np.testing.assert_allclose(af.run_scenario(scenario).nodes[0], expected)
    defended = type("Defended", (Gossip,), {"aggregate": aggregate})
    np.testing.assert_allclose(BOWLS.solve(defended(), rounds=1).nodes[0], expected)


def test_a_users_own_aggregate_keeps_its_meaning():
    class Own(Gossip):
        def aggregate(self, values):
            raise NotImplementedError

    np.testing.assert_allclose(BOWLS.solve(Own(), rounds=1).nodes[0], np.mean(VALUES, axis=0))


def test_a_defence_that_cannot_work_is_named():
    class Unmixed(af.Method):
        aggregate = "median"

        def update(self, node, inbox):
            pass

    with pytest.warns(af.SettingsWarning, match=r"does not call node.mix"):
        BOWLS.solve(Unmixed(), rounds=12)
    with pytest.warns(af.SettingsWarning, match="needs 5 neighbours"):
        BOWLS.solve(replace(DEFENDED[0], tolerate=2), rounds=1)
    with pytest.warns(af.SettingsWarning, match="needs 3 neighbours at once"):
        af.solve(BOWLS.costs, af.Schedule.gossip(BOWLS.schedule), DEFENDED[0], rounds=9)
    with pytest.warns(af.SettingsWarning, match="Did you mean 'trimmed'"):
        BOWLS.solve(type("Typo", (Gossip,), {"aggregate": "trim"})(), rounds=1)
    for name in ("admm", "fdgm-qn"):
        with pytest.raises(af.InputError, match=r"does not use the key 'method.aggregate'"):
            af.run_scenario("paper", {"method": {"name": name, "aggregate": "median"}})
    with pytest.raises(af.InputError, match="Did you mean 'median'"):
        af.Dgd(aggregate="medain")
