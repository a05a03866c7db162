"""When a node lets go of a silent link, and when it must not."""

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.methods.silence import Silence
from asyncfdgm.protocol.dual_exchange import DualExchange
from asyncfdgm.testing import Commit, Harness, InvariantError, drop
from tests.instances import DUAL, distance, name_of


class Bold(af.Accelerated):
    def propose(self, dual, keeper, offer, terms):
        return 1.5 * terms.plain_step()


RING = nx.cycle_graph(4)
PATH = list(nx.path_graph(4).edges)
CENTERS = np.array([[0, 0], [4, 1], [2, 0], [3, 7]])
CURVES = np.array([[1, 2], [2, 1], [1, 1], [1, 2]])
OPTIMUM = np.average(CENTERS, 0, CURVES)
ADMM = [af.Admm(), af.AdaptiveAdmm(), af.GuardedAdmm()]
ONE_TRY = af.Protocol("deadline", retries=0)
DEAD = af.Outage(3, None, 0, 3)
LOST = drop(Commit, link=(0, 3), round=2)


def bowls(shift=0):
    return {i: af.Quadratic(np.diag(CURVES[i]), -CURVES[i] * (CENTERS[i] + shift)) for i in RING}


async def run_with(method, *events, rules=(), network=RING, costs=None, **options):
    """The harness checks the ledger's invariants throughout."""
    faults = af.Faults(events=events, rules=rules)
    async with Harness(
        costs or bowls(), network, method, faults=faults, record=False, **options
    ) as run:
        return await run.finish()


@pytest.mark.parametrize("method", [*DUAL, Bold(), af.FdgmQN(proximal=0.5), *ADMM], ids=name_of)
@pytest.mark.parametrize(
    ("node", "sync"), [(0, "barrier"), (3, "deadline"), (0, "free")], ids=lambda each: str(each)
)
async def test_a_restart_beside_a_dead_link_leaves_no_bias(method, node, sync):
    events = af.Outage(8, None, 0, 3), af.Restart(node, 12)
    result = await run_with(method, *events, protocol=af.Protocol(sync))
    assert distance(result, OPTIMUM) < 1e-4


@pytest.mark.parametrize("method", DUAL, ids=name_of)
@pytest.mark.parametrize(
    ("events", "options"),
    [
        ([DEAD], {"protocol": ONE_TRY}),
        ([DEAD], {"protocol": af.Protocol(retry_limit=2)}),
        ([DEAD], {"protocol": ONE_TRY, "start": [9.0, -9.0]}),
        ([], {"protocol": ONE_TRY, "network": af.Schedule.explicit([RING] * 3 + [PATH] * 600)}),
    ],
    ids=["deadline", "barrier", "from a start", "dropped by a trace"],
)
async def test_a_link_that_dies_after_a_lost_commit_leaves_no_bias(method, events, options):
    result = await run_with(method, *events, rules=[LOST], **options)
    assert result.history["error"][80] > 1e-6 and distance(result, OPTIMUM) < 1e-4


@pytest.mark.parametrize("method", [*DUAL, *ADMM], ids=name_of)
@pytest.mark.parametrize("way", [(0, 3), (3, 0)], ids=["from the keeper", "to the keeper"])
async def test_a_link_that_dies_in_one_direction_leaves_no_bias(method, way):
    rule = drop(sender=way[0], receiver=way[1], round=range(3, 2000))
    result = await run_with(method, af.Restart(3, 6), rules=[rule], protocol=ONE_TRY)
    assert distance(result, OPTIMUM) < 1e-4


@pytest.mark.parametrize("method", [af.FdgmAA(), *ADMM], ids=name_of)
async def test_a_node_lets_go_of_several_links_and_of_one_that_never_worked(method):
    events = DEAD, af.Outage(5, None, 0, 2), af.Outage(0, None, 1, 3), af.Restart(0, 9)
    result = await run_with(method, *events, network=nx.complete_graph(4))
    assert distance(result, OPTIMUM) < 1e-4


async def test_a_lie_that_is_stranded_on_a_dead_link_leaves_no_bias():
    result = await run_with(af.FdgmQN(), DEAD, af.Lie(0, "shift", 1.0, 2, until=5))
    assert distance(result, OPTIMUM) < 1e-4


@pytest.mark.parametrize("method", [af.FdgmQN(), *ADMM], ids=name_of)
async def test_a_problem_that_never_rests_is_tracked_beside_a_dead_link(method):
    problem = af.Changing(bowls, periods=6, every=40)
    result = await run_with(method, DEAD, af.Restart(3, 9), costs=problem)
    assert distance(result, OPTIMUM + 5) < 1e-2


@pytest.mark.parametrize("back", [112, 170], ids=["while it fades", "once it has faded"])
@pytest.mark.parametrize("node", [0, 3], ids=["keeper", "proposer"])
async def test_a_link_that_was_let_go_can_come_back_and_carry_the_answer(back, node):
    events = af.Outage(3, back, 0, 3), af.Restart(node, 5), af.Outage(back + 3, None, 1, 2)
    result = await run_with(af.FdgmQN(), *events, af.Restart(0, back + 9))
    assert distance(result, OPTIMUM) < 1e-4


@pytest.mark.parametrize("method", [af.Fdgm(), af.Admm()], ids=name_of)
async def test_the_nodes_beside_one_that_pauses_for_good_find_their_own_optimum(method):
    options = {"rules": [LOST], "protocol": ONE_TRY, "rounds": 260}
    result = await run_with(method, af.Pause(0, 3), **options)
    theirs = np.average(CENTERS[1:], 0, CURVES[1:])
    assert np.allclose([result.nodes[name] for name in "123"], theirs)


@pytest.mark.parametrize("method", [af.Fdgm(), af.Admm()], ids=name_of)
def test_a_bridge_that_is_let_go_between_contacts_at_first_still_carries_the_answer(method):
    costs = {i: af.Quadratic([[1.0]], [-float(i)]) for i in range(3)}
    schedule = af.Schedule.explicit([[(0, 1), (1, 2)], *[[(0, 1)]] * 129])
    faults = af.Faults(events=[af.Restart(1, 2)])
    result = af.solve(costs, schedule, method, faults=faults, rounds=20_000, tolerance=1e-4)
    assert distance(result, 1) < 2e-2


@pytest.mark.parametrize("method", DUAL, ids=name_of)
@pytest.mark.parametrize(
    ("faults", "protocol"),
    [
        (af.Faults(0.3, events=[DEAD]), af.Protocol()),
        (af.Faults(events=[af.Partition([0, 1], 3, 150)]), ONE_TRY),
        (af.Faults(events=[DEAD], rules=[drop(Commit, link=(1, 2), round=2)]), ONE_TRY),
    ],
    ids=["loss behind the barrier", "a long partition", "a lost Commit that is made good"],
)
def test_ledgers_that_are_known_to_be_level_are_kept_however_long_the_silence(
    method, faults, protocol, monkeypatch
):
    def errors():
        options = {"faults": faults, "protocol": protocol, "rounds": 160, "tolerance": 0}
        return af.solve(bowls(), RING, method, **options).history["error"]

    watchful = errors()
    monkeypatch.setattr(Silence, "overdue", lambda *arguments: [])
    np.testing.assert_array_equal(watchful, errors())


async def test_copies_that_differ_with_no_end_in_doubt_break_the_invariant(monkeypatch):
    close = DualExchange.close
    monkeypatch.setattr(DualExchange, "close", lambda self: self.in_doubt.clear() or close(self))
    with pytest.raises(InvariantError, match="no end is in doubt"):
        await run_with(af.Fdgm(), rules=[LOST], protocol=ONE_TRY)


def test_patience_is_fifty_turns_or_thrice_the_longest_silence_that_has_ended():
    silence, neighbours = Silence(), ("a", "b")

    def turns_until_overdue():
        return next(k for k in range(1, 999) if silence.overdue(["a"], neighbours)) / 2

    assert turns_until_overdue() == 50
    assert silence.overdue(neighbours, neighbours) == []
    assert turns_until_overdue() == 3 * 51
