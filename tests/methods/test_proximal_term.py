"""The dual methods on costs that are not strongly convex."""

import math
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from sklearn.linear_model import Lasso

import asyncfdgm as af
from asyncfdgm.methods.dual import anchor
from asyncfdgm.testing import Harness
from tests.instances import DUAL, Opaque, Quadratics, distance, iterates, name_of

RING = nx.cycle_graph(5)
RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(5, 2, 4))  # no node's rows fix x
Y = A @ [1, 0, -2, 0] + RANDOM.normal(size=(5, 2)) / 10
LOSSY = {"faults": af.Faults(drop=0.3), "protocol": af.Protocol("deadline", retries=0)}


def squares(scale=1.0, l1=0.0):
    return {i: af.Squared(A[i], Y[i], weight=scale / 10, l1=scale * l1 / 5) for i in RING}


def least_squares(nodes=slice(None)):
    return np.linalg.lstsq(A[nodes].reshape(-1, 4), Y[nodes].ravel())[0]


def lasso(rows, target, l1):
    return Lasso(l1, fit_intercept=False, tol=1e-14, max_iter=100_000).fit(rows, target).coef_


@pytest.mark.parametrize("lossy", [False, True])
def test_the_lasso_on_red_wine_is_solved_untuned_with_scikit_learns_zeros(shared, lossy):
    path = shared / "data" / "tables" / "winequality-red.csv"
    table = pd.read_csv(path, sep=";").to_numpy()
    rows = (table[:, :-1] - table[:, :-1].mean(0)) / table[:, :-1].std(0)
    theirs = lasso(rows, table[:, -1] - table[:, -1].mean(), 0.02)
    scenario = {
        "tolerance": 1e-8,
        "problem": {"data": path, "loss": "squared", "l1": 0.02, "l2": 0},
        "network": {"topology": shared / "data" / "topologies" / "Abilene.graphml"},
    }
    scenario |= {"faults": {"drop": 0.3}, "protocol": {"sync": "deadline"}} if lossy else {}
    methods = [af.FdgmAA()] if lossy else DUAL
    results = [af.run_scenario(scenario, {"method.name": method.name}) for method in methods]
    for result in results:
        assert result.status == "converged" and result.rounds <= min(results[0].rounds, 200)
        np.testing.assert_allclose(result.x, [*theirs, 0], atol=2e-4)
        assert np.array_equal(result.x[:-1] == 0, theirs == 0) and result.zeros == 4


def test_plain_fdgm_is_the_iteration_in_matrix_form():
    weight, laplacian = 0.3, nx.laplacian_matrix(RING).toarray() / 2
    hessians = A.transpose(0, 2, 1) @ A / 10 + weight * np.eye(4)
    pulls = np.einsum("nij,ni->nj", A, Y) / 10
    W, anchors = np.zeros((2, 5, 4))
    for done in range(31):
        X = np.linalg.solve(hessians, (pulls + W + weight * anchors)[..., None])[..., 0]
        if done < 30:
            W, anchors = W - 0.99 * weight * laplacian @ X, (anchors + X) / 2
    result = af.solve(squares(), RING, af.Fdgm(proximal=weight), rounds=30, tolerance=0)
    np.testing.assert_allclose(iterates(result), X, atol=1e-12)


FREE = {"faults": af.Faults(0.2, compute=af.Lognormal(1.0)), "protocol": af.Protocol("free")}
UPSET = {"faults": af.Faults(events=[af.Restart(1, 20), af.Leave(4, 30)])}


@pytest.mark.parametrize(
    ("method", "options"),
    [(af.Fdgm(), LOSSY), (af.FdgmAA(), LOSSY), (af.FdgmQN(), FREE), (af.FdgmAA(), UPSET)],
    ids=["lossy", "lossy, with a history", "free", "restart and leave"],
)
async def test_the_ledger_stays_true_and_the_answer_exact_under_faults(method, options):
    network = af.Schedule.random(nx.wheel_graph(5), 0.7)
    async with Harness(squares(), network, method, rounds=5000, record=False, **options) as run:
        result = await run.finish()
    assert result.status == "converged" and result.lower_bound is None
    assert distance(result, least_squares(slice(len(result.nodes)))) < 1e-4


@pytest.mark.parametrize("method", DUAL, ids=name_of)
def test_the_rounds_do_not_depend_on_the_costs_scale_and_the_zeros_are_exact(method):
    results = [af.solve(squares(scale, 0.1), RING, method) for scale in (2.0**-20, 2.0**20)]
    theirs = lasso(A.reshape(-1, 4), Y.ravel(), 0.1)
    assert results[0].rounds == results[1].rounds < 500
    assert np.array_equal(results[0].x == 0, theirs == 0) and results[0].zeros == 2


def test_zeros_are_not_forced_on_nodes_that_still_disagree():
    result = af.solve(squares(l1=0.5), RING, af.Fdgm(), rounds=1)
    assert (iterates(result) == 0).any(axis=0).sum() > result.zeros
    assert np.array_equal(result.x, iterates(result).mean(axis=0))


@pytest.mark.parametrize("method", [*DUAL, af.AdaptiveAdmm()], ids=name_of)
def test_linear_costs_reach_the_vertex(method):
    slopes, bounds = RANDOM.normal(size=(5, 2)), np.linspace(1, 2, 5)
    costs = {
        i: af.Quadratic(np.zeros((2, 2)), slopes[i], constraint=af.Box(-bounds[i], bounds[-i]))
        for i in RING
    }
    result = af.solve(costs, RING, method)
    assert distance(result, linprog(slopes.sum(axis=0), bounds=(-1, 1)).x) < 1e-4


def test_a_pace_at_which_nodes_circle_is_slowed(monkeypatch):
    monkeypatch.setattr(anchor, "PACE", 1.0)
    box = af.Box(-50, 50)
    costs = {i: af.Quadratic([[0.0]], [i - 2.0], constraint=box) for i in RING}

    def disagreement():
        return af.solve(costs, RING, af.Fdgm(proximal=1), rounds=400, tolerance=0).history[
            "disagreement"
        ][-9:]

    assert disagreement().max() < 1e-9
    monkeypatch.setattr(anchor, "STAGE", math.inf)
    assert disagreement().max() > 0.1


def test_a_weight_that_is_too_heavy_is_learnt_unless_it_was_set():
    costs = {i: af.Squared(A[i] * [1, 1, 1, 0.05], Y[i]) for i in RING}
    start = np.mean([cost.mean_curvature for cost in costs.values()])
    learnt, kept = (
        af.solve(costs, RING, af.Fdgm(proximal=p, metric="scalar"), rounds=1200)
        for p in (None, start)
    )
    assert learnt.error < kept.error / 100
    told = af.solve(costs, RING, af.Fdgm(proximal=start, learn_proximal=True), rounds=100)
    assert told.error == pytest.approx(learnt.history["error"][99]) != kept.history["error"][99]


@pytest.mark.parametrize("method", DUAL, ids=name_of)
def test_with_strong_convexity_the_default_is_no_term_and_a_term_keeps_the_bound_true(method):
    problem = Quadratics()
    plain = problem.solve(method, rounds=20)
    assert np.array_equal(plain.x, problem.solve(replace(method, proximal=0), rounds=20).x)
    least = sum(cost.value(problem.optimum()) for cost in problem.costs.values())
    for rounds in (1, 5, 25, 2000):
        result = problem.solve(replace(method, proximal=2.0), rounds=rounds, **LOSSY)
        assert result.lower_bound <= least + 1e-12
        assert result.distance_bound >= math.sqrt(result.error)
    assert result.lower_bound == pytest.approx(least, abs=1e-7)


def test_one_strongly_convex_node_is_enough_for_a_bound():
    costs = squares() | {0: af.Squared(A[0], Y[0], l2=0.1)}
    result = af.solve(costs, RING, af.FdgmQN(), tolerance=1e-14)
    assert result.lower_bound == pytest.approx(result.objective, abs=1e-9)


@pytest.mark.parametrize("events", [[], [af.Leave(1, 3)]], ids=["from the start", "after a leave"])
def test_a_node_with_no_neighbour_finds_its_own_minimiser(events):
    graph = nx.path_graph(1 + len(events))
    costs = dict.fromkeys(graph, af.Squared(A.reshape(-1, 4), Y.ravel()))
    result = af.solve(costs, graph, faults=af.Faults(events=events))
    assert result.status == "converged" and distance(result, least_squares()) < 1e-8


def test_costs_that_know_no_curvature_get_a_term_too():
    result = af.solve({i: Opaque(cost) for i, cost in squares().items()}, RING, af.FdgmQN())
    assert result.status == "converged" and distance(result, least_squares()) < 1e-3


def test_a_users_candidate_sees_a_cost_and_a_dual_vector_that_match():
    gaps = []

    @dataclass(frozen=True)
    class Watching(af.Accelerated):
        scale: float = 1.0

        def prepare(self, profiles):
            return self

        def propose(self, dual, keeper, offer, terms):
            gaps.append(np.abs(dual.cost.solve(dual.w).x - dual.x).max())
            gaps.append(np.abs(dual.cost.gradient(dual.x) - dual.w).max())
            assert dual.cost.modulus >= terms.modulus > 0
            return self.scale * terms.plain_step()

    result = af.solve(squares(), RING, Watching(None, "bound", 1.5))
    assert result.status == "converged" and max(gaps) < 1e-10


def test_a_candidate_under_the_name_of_a_setting_is_refused():
    with pytest.raises(TypeError, match="Rename it propose"):
        type("Mine", (af.FdgmAA,), {"candidate": lambda *arguments: None})


def test_a_step_is_checked_against_the_modulus_with_the_term():
    with pytest.warns(af.SettingsWarning, match=r"\(0, 0.5\)"):
        af.solve(squares(), RING, af.Fdgm(0.6, proximal=0.5), rounds=1)
    with pytest.raises(af.InputError, match="proximal"):
        af.Fdgm(proximal=-1)


def test_swings_that_grow_on_a_star_whose_links_take_turns_are_stopped_early():
    random, star = np.random.default_rng(0), nx.star_graph(6)
    data = random.normal(size=(7, 4, 2))
    costs = {n: af.Squared(A, A.sum(1) + random.normal(size=4)) for n, A in enumerate(data)}
    result = af.solve(costs, af.Schedule.periodic(star, 5), af.FdgmQN())
    assert result.status == "converged" and result.history["error"].max() < 1e3
