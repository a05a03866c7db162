"""Nodes that share only some variables, against closed forms and CVXPY."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asyncfdgm as af
from asyncfdgm.testing import Harness, Share
from tests.instances import DUAL, Opaque

METHODS = [af.Admm(), af.AdaptiveAdmm(), *DUAL]
RING = nx.cycle_graph(5)


def field(graph, seed=0):
    """Each node has a random bowl in its own value, its neighbours' and a private one."""
    random, count = np.random.default_rng(seed), len(graph)
    costs, variables, Q, q = {}, {}, np.zeros((2 * count, 2 * count)), np.zeros(2 * count)
    for node in graph:
        variables[node] = held = random.permutation([node, *graph[node], count + node])
        root, slope = random.normal(size=(len(held),) * 2), random.normal(size=len(held))
        costs[node] = af.Quadratic(own := root @ root.T + np.eye(len(held)), slope)
        Q[np.ix_(held, held)] += own
        q[held] += slope
    return af.Overlapping(costs, variables), dict(enumerate(-np.linalg.solve(Q, q)))


def assert_reached(result, best, within=1e-4):
    assert result.status == "converged"
    assert {name: result.values[name] for name in best} == pytest.approx(best, abs=within)


@pytest.mark.parametrize("sync", ["barrier", "deadline", "free"])
@pytest.mark.parametrize("method", METHODS, ids=lambda each: each.name)
async def test_each_method_reaches_the_closed_form_through_loss_and_a_restart(method, sync):
    (problem, best), faults = field(RING), af.Faults(drop=0.2, events=[af.Restart(1, 8)])
    options = {"faults": faults, "protocol": af.Protocol(sync), "tolerance": 1e-8, "record": False}
    async with Harness(problem, RING, method, **options) as run:
        result = await run.finish()
    assert_reached(result, best, 1e-3)
    assert result.nodes[3] == pytest.approx(
        [best[int(n)] for n in problem.variables["3"]], abs=1e-3
    )


@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(2, 7))
def test_the_default_solves_random_fields_on_changing_links(seed, nodes):
    graph = af.topology("random", nodes, seed=seed)
    problem, best = field(graph, seed)
    result = af.solve(problem, af.Schedule.random(graph, 0.6), seed=seed)
    assert result.method == "admm-adaptive"
    assert_reached(result, best)


async def test_a_link_carries_only_what_both_ends_hold():
    costs = {n: af.Quadratic(np.eye(size), -n) for n, size in enumerate((3, 3, 1))}
    problem = af.Overlapping(costs, {0: list("abc"), 1: list("dba"), 2: ["d"]})
    async with Harness(problem, nx.complete_graph(3), af.Admm()) as run:
        result = await run.finish()
    sizes = {(each.sender, each.receiver, each.values.size) for each in run.messages(Share)}
    assert sizes == {("0", "1", 2), ("1", "0", 2), ("1", "2", 1), ("2", "1", 1)}
    assert_reached(result, {"a": 0.5, "b": 0.5, "c": 0, "d": 1.5})


@pytest.mark.parametrize("method", [af.AdaptiveAdmm(), af.Admm(), af.FdgmQN()], ids=repr)
def test_mixed_costs_with_kinks_and_constraints_agree_with_cvxpy(method):
    rows = np.random.default_rng(1).normal(size=(12, 2))
    labels, v, x = np.sign(rows[:, 0] - 0.3), cp.Variable(4), cp.Variable(2)
    costs = {
        "fit": af.Logistic(rows, labels, l2=0.1, l1=0.02),
        "line": af.Quadratic(np.zeros((2, 2)), [0.3, -1], constraint=af.Box(-1, 0.5)),
        "cone": af.CvxpyCost(x, cp.sum_squares(x - 2), [cp.norm(x) <= 1], modulus=2),
    }
    whole = cp.sum(cp.logistic(-cp.multiply(labels, rows @ v[:2]))) / 12
    whole += 0.05 * cp.sum_squares(v[:2]) + 0.02 * cp.norm1(v[:2]) + 0.3 * v[1] - v[2]
    limits = [v[1:3] >= -1, v[1:3] <= 0.5, cp.norm(v[2:]) <= 1]
    cp.Problem(cp.Minimize(whole + cp.sum_squares(v[2:] - 2)), limits).solve(cp.CLARABEL)
    problem = af.Overlapping(costs, {"fit": [0, 1], "line": [1, 2], "cone": [2, 3]})
    result = af.solve(problem, nx.path_graph(costs), method, tolerance=1e-8)
    assert_reached(result, dict(enumerate(v.value)), 1e-3)


def test_one_of_many_minimisers_counts():
    """The sum of a and b must be 2, and b lies between 3 and 9."""
    sums = af.Quadratic(np.ones((2, 2)), -2)
    bound = af.Quadratic([[0.0]], constraint=af.Box(3, 9))
    result = af.solve(
        af.Overlapping({0: sums, 1: bound}, {0: ["a", "b"], 1: ["b"]}), nx.path_graph(2)
    )
    a, b = result.values["a"], result.values["b"]
    assert result.status == "converged" and a + b == pytest.approx(2, abs=1e-4) and 2.9999 < b < 9


def test_tiny_units_do_not_pass_for_convergence():
    costs = {n: af.Quadratic([[1.0]], -1e-8 * (1 + n)) for n in RING}
    result = af.solve(af.Overlapping(costs, dict.fromkeys(RING, ("x",))), RING)
    assert result.values["x"] == pytest.approx(3e-8, rel=0.01)


def test_after_a_leave_the_rest_reach_their_own_optimum():
    costs = {n: af.Quadratic(np.eye(2), -n) for n in range(3)}
    problem = af.Overlapping(costs, {n: ["all", n] for n in costs})
    result = af.solve(problem, nx.cycle_graph(3), faults=af.Faults(events=[af.Leave(2, 5)]))
    assert result.values == pytest.approx({"all": 0.5, "0": 0, "1": 1}, abs=1e-4)


@pytest.mark.parametrize("method", [af.AdaptiveAdmm(), af.FdgmQN()], ids=repr)
def test_a_run_resumes_bit_for_bit_and_loads(tmp_path, method):
    problem, options = (
        field(RING)[0],
        {"faults": af.Faults(drop=0.2), "protocol": af.Protocol("deadline")},
    )
    af.solve(problem, RING, method, rounds=6, out=tmp_path, **options)
    resumed = af.solve(problem, RING, method, rounds=12, out=tmp_path, resume=True, **options)
    assert resumed.resumed_from == 6
    assert af.load(tmp_path).values == af.solve(problem, RING, method, rounds=12, **options).values


def test_a_problem_that_changes_is_followed(tmp_path, blank_figures):
    changing = af.Changing(
        lambda period: af.Overlapping(
            {n: af.Quadratic(np.eye(2), -n - period) for n in range(2)},
            {0: ["a", "b"], 1: ["b", "c"]},
        ),
        3,
        40,
    )
    result = af.solve(changing, nx.path_graph(2), out=tmp_path)
    assert [each["values"]["b"] for each in result.periods] == pytest.approx(
        [0.5, 1.5, 2.5], abs=1e-4
    )
    assert "<th>variable</th>" in af.write_report(tmp_path).read_text("utf-8")


def test_stress_tries_outages_that_end():
    found = af.stress(field(nx.path_graph(3))[0], nx.path_graph(3), trials=2, jobs=1)
    assert found.worst.status == "converged" and found.worst.rounds > found.baseline.rounds
    assert {each.last_round - each.first_round for each in found.outages} == {19}


BOWL = af.Quadratic(np.eye(2))


@pytest.mark.parametrize(
    ("variables", "options", "words"),
    [
        ({0: ["a", "b"], 1: ["b", "c"], 2: ["c", "a"]}, {}, "variable 'a' fall into the groups"),
        ({0: ["a", "b"], 1: ["b"], 2: ["c", "d"]}, {}, r"variables\['1'\] has 1 names"),
        ({0: ["a", "a"], 1: ["a", "b"], 2: ["c", "d"]}, {}, "'a' twice"),
        ({0: "ab", 1: ["a", "b"], 2: ["c", "d"]}, {}, "must list a name"),
        ({0: ["a", "b"], 1: ["a", "b"]}, {}, "lacks node '2'"),
        (dict.fromkeys(range(3), ("a", "b")), {"method": af.Diging()}, "diging needs nodes that"),
        (dict.fromkeys(range(3), ("a", "b")), {"start": [0, 0]}, "start does not go"),
    ],
)
def test_what_cannot_run_is_refused_by_name(variables, options, words):
    with pytest.raises(af.InputError, match=words):
        af.solve(
            af.Overlapping(dict.fromkeys(range(3), BOWL), variables), nx.path_graph(3), **options
        )


def test_constraints_that_conflict_and_costs_that_cannot_be_pooled_are_refused():
    apart = {n: af.Quadratic([[1.0]], constraint=af.Box(2 * n, 2 * n + 1)) for n in range(2)}
    with pytest.raises(af.InputError, match="No optimum can be found"):
        af.solve(af.Overlapping(apart, {0: ["x"], 1: ["x"]}), nx.path_graph(2))
    with pytest.raises(af.InputError, match="Overlapping cannot use the Opaque"):
        af.Overlapping({0: Opaque(BOWL)}, {0: ["a", "b"]})
