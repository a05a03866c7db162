"""Nodes that come late, or come back."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.testing import Harness
from tests.instances import DUAL, Quadratics, distance, name_of

SIX = Quadratics(dimension=2)
SIX.schedule = SIX.graph
VALLEYS = Path(__file__).parents[2] / "demos" / "grid" / "valleys.m"
METHODS = [*DUAL, af.Admm(), af.AdaptiveAdmm(), af.GuardedAdmm()]
DEADLINE, FREE = af.Protocol("deadline", retries=0), af.Protocol("free")


@pytest.mark.parametrize("method", [*METHODS, af.Extra(), af.Nids(), af.Diging()], ids=name_of)
@pytest.mark.filterwarnings("ignore:.*needs static links")
async def test_the_optimum_moves_when_a_node_joins(method):
    faults = af.Faults(events=[af.Join(4, 60)])
    async with Harness(SIX.costs, SIX.graph, method, faults=faults) as run:
        await run.step(60)
        assert "4" not in run.x and not any("4" in (m.sender, m.receiver) for m in run.messages())
        np.testing.assert_allclose(run.result().optimum, SIX.optimum(without=[4]))
        result = await run.finish()
    assert result.status == "converged" and distance(result, SIX.optimum()) < 1e-4
    assert [(e.u, e.round) for e in run.events if e.kind == "join"] == [("4", 60)]


@pytest.mark.parametrize(
    ("method", "protocol"),
    [*((each, DEADLINE) for each in METHODS), (af.FdgmQN(), FREE), (af.AdaptiveAdmm(), FREE)],
    ids=lambda each: getattr(each, "name", None) or each.sync,
)
def test_nodes_that_join_or_come_back_under_loss_reach_the_optimum_of_all(method, protocol):
    events = [af.Join(4, 10), af.Join(5, 10), af.Leave(0, 20), af.Join(0, 21)]
    events += [af.Leave(4, 30), af.Join(4, 40)]
    result = SIX.solve(method, faults=af.Faults(0.2, events=events), protocol=protocol)
    assert result.status == "converged" and distance(result, SIX.optimum()) < 1e-4
    assert list(result.nodes) == list("012345") and not result.cuts


def test_the_link_manager_counts_a_node_from_its_join_on():
    ring = nx.cycle_graph(6)
    schedule = af.Schedule.periodic(ring, B=2, connectivity="require")
    result = af.solve(SIX.costs, schedule, faults=af.Faults(events=[af.Join(4, 31)]))
    assert (result.connectivity.B, result.connectivity.violations) == (2, 0)
    faults = af.Faults(events=[af.Join(4, 31), af.Pause(4, 0, until=50)])
    with pytest.raises(af.RunError, match="rounds 31 to 32"):
        af.solve(SIX.costs, schedule, faults=faults)


def test_a_users_method_sees_its_neighbours_change():
    class Counting(af.Method):
        def start(self, node):
            node.state = dict.fromkeys(node.neighbours, 0)

        def update(self, node, inbox):
            for peer in inbox:
                node.state[peer] += 1
            seen.append(node.neighbours) if node.name == "3" else None

    seen = []
    SIX.solve(Counting(), faults=af.Faults(events=[af.Join(4, 1), af.Leave(2, 2)]), rounds=3)
    assert seen == [("0", "2"), ("0", "2", "4"), ("0", "4")]


@pytest.mark.parametrize("method", [af.AdaptiveAdmm(), af.FdgmQN()], ids=name_of)
def test_a_maker_that_joins_takes_its_part_of_a_total_that_stays(method):
    makers = {node: af.Quadratic([[1.0 + node]]) for node in range(3)}
    problem = af.Coupled(makers, dict.fromkeys(makers, 1), 11)
    faults = af.Faults(events=[af.Join(0, 100)])
    result = af.solve(problem, nx.complete_graph(3), method, faults=faults)
    assert result.history["objective"][99] == pytest.approx(121 / (2 * (1 / 2 + 1 / 3)))
    assert np.ravel([*result.decisions.values()]) == pytest.approx([6, 3, 2], rel=1e-4)


def test_an_area_that_joins_a_grid_brings_its_generators_and_its_load(tmp_path):
    join = {"faults.node": [{"node": 5, "event": "join", "round": 120}]}
    result, whole = (af.run_scenario({"problem": {"grid": VALLEYS}}, keys) for keys in (join, {}))
    text = VALLEYS.read_text().replace("9  2   10", "9  1    0").replace("10  1   90", "10  1    0")
    (tmp_path / "case.m").write_text(text.replace("100  1  150  10", "100  0  150  10"))
    without = af.run_scenario({"problem": {"grid": tmp_path / "case.m"}})
    assert result.history["objective"][119] == pytest.approx(without.objective, rel=1e-4)
    np.testing.assert_allclose(result.generation, whole.generation, atol=0.05)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([af.Join(1, 5), af.Join(1, 9)], "add a leave in between"),
        ([af.Join(1, 5), af.Leave(1, 5)], "fall in one round"),
        ([af.Join(node, 5) for node in range(6)], "no problem is left in round 0"),
    ],
)
def test_moves_that_make_no_sense_are_refused(events, words):
    with pytest.raises(af.InputError, match=words):
        SIX.solve(faults=af.Faults(events=events))
