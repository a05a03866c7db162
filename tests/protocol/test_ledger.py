import itertools

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.protocol.dual_exchange import DualExchange
from asyncfdgm.protocol.ledger import Ledger
from asyncfdgm.testing import Commit, Harness, InvariantError, Propose, State, delay, drop
from tests.instances import DUAL, Quadratics, name_of

PATH = nx.path_graph(3)
COSTS = Quadratics(3, 1).costs
ONE_TRY = af.Protocol("deadline", retries=0)


def harness(method, *rules, events=(), protocol=ONE_TRY):
    return Harness(
        COSTS, PATH, method, faults=af.Faults(rules=rules, events=events), protocol=protocol
    )


def imbalance(run):
    return np.abs(sum(run.w.values())).max()


async def lose_every_subset(method, kinds, rounds, events=()):
    """Lose each subset of link 0-1's messages. The harness checks the invariant at each barrier."""
    messages = list(itertools.product(range(rounds), kinds))
    unbalanced = 0
    for chosen in itertools.product([False, True], repeat=len(messages)):
        lost = itertools.compress(messages, chosen)
        rules = [drop(kind, link=(0, 1), round=index) for index, kind in lost]
        async with harness(method, *rules, events=events) as run:
            await run.step(rounds)
            unbalanced += imbalance(run) > 1e-6
            await run.step(2 if events else 1)
            assert not run.pending()
            assert imbalance(run) < 1e-12
    return unbalanced


@pytest.mark.parametrize(
    ("method", "kinds", "rounds"),
    [
        (af.Fdgm(), [Propose, Commit], 4),
        (af.FdgmAA(), [State, Propose, Commit], 3),
    ],
    ids=["fdgm", "fdgm-aa"],
)
async def test_the_ledger_survives_every_subset_of_losses(method, kinds, rounds):
    assert await lose_every_subset(method, kinds, rounds) > 0


@pytest.mark.parametrize("node", [0, 1], ids=["keeper", "proposer"])
async def test_the_ledger_survives_every_subset_of_losses_around_a_restart(node):
    assert await lose_every_subset(af.Fdgm(), [Propose, Commit], 4, [af.Restart(node, 2)]) > 0


async def test_removing_the_catch_up_fails_the_exhaustive_test(monkeypatch):
    adopt = DualExchange._on_commit

    def only_fresh_steps(self, commit):
        if commit.stepped:
            adopt(self, commit)
        else:
            del self.expecting[commit.sender]

    monkeypatch.setattr(DualExchange, "_on_commit", only_fresh_steps)
    with pytest.raises(AssertionError):
        await lose_every_subset(af.Fdgm(), [Propose, Commit], 3)


@pytest.mark.parametrize("method", DUAL, ids=name_of)
async def test_lost_commit_is_adopted_next_round_and_the_link_sits_it_out(method):
    async with harness(method, drop(Commit, link=(0, 1), nth=3)) as run:
        versions, balanced = [], []
        for _ in range(5):
            await run.step()
            versions.append(run.versions(0, 1))
            balanced.append(imbalance(run) < 1e-12)
    assert versions == [(1, 1), (2, 2), (3, 2), (3, 3), (4, 4)]
    assert balanced == [True, True, False, True, True]


async def test_without_the_ledger_a_lost_commit_breaks_the_invariant():
    protocol = af.Protocol("deadline", retries=0, ledger=False)
    async with harness(af.Fdgm(), drop(Commit, link=(0, 1), nth=1), protocol=protocol) as run:
        with pytest.raises(InvariantError, match="not zero"):
            await run.step(3)


async def test_a_dual_vector_that_strays_from_the_ledger_breaks_the_invariant(monkeypatch):
    honest = Ledger.sum
    monkeypatch.setattr(Ledger, "sum", lambda self: honest(self) + 1e-9)
    async with harness(af.Fdgm()) as run:
        with pytest.raises(InvariantError, match="not zero"):
            await run.step()


@pytest.mark.parametrize("method", DUAL, ids=name_of)
@pytest.mark.parametrize("node", [0, 1], ids=["keeper", "proposer"])
async def test_a_restarted_node_rebuilds_its_ledger_from_its_neighbours_copy(method, node):
    async with harness(method, events=[af.Restart(node, 4)]) as run:
        await run.step(4)
        before = run.w["0"]
        await run.step(2 if (method, node) == (af.Fdgm(), 0) else 1)
        assert run.versions(0, 1) == (4, 4)
        np.testing.assert_array_equal(run.w["0"], before)


async def test_a_commit_from_before_a_restart_is_kept_out():
    late = delay(0.7, Commit, link=(0, 1), round=0)
    silence = drop(link=(0, 1), round=1)
    async with harness(af.Fdgm(), late, silence, events=[af.Restart(0, 1)]) as run:
        await run.step(2)
        assert run.result().messages.late == 1
        assert run.versions(0, 1) == (0, 0)


def test_two_ends_exchange_with_no_event_loop():
    keeper = DualExchange("a", af.Quadratic(np.eye(1), [-4.0]), ("b",), af.Fdgm(0.5))
    other = DualExchange("b", af.Quadratic(np.eye(1), [0.0]), ("a",), af.Fdgm(0.5))
    assert keeper.open(0, ("b",)) == {}
    commit = keeper.receive(other.open(0, ("a",))["a"])
    assert other.receive(commit) is None
    keeper.close()
    other.close()
    assert (commit.version, commit.total.tolist()) == (1, [2.0])
    assert keeper.report().x.tolist() == other.report().x.tolist() == [2.0]
