import math

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import asyncfdgm as af
from asyncfdgm.methods.admm import adaptive_link, penalty
from asyncfdgm.testing import Harness, Share
from tests.instances import Opaque, Quadratics, distance, iterates

METHOD = af.AdaptiveAdmm()
PROBLEM = Quadratics()
RING = af.Schedule.periodic(af.topology("ring", 6), 2)


def regression(rows=60, d=8, scales=1.0):
    random = np.random.default_rng(0)
    A = random.normal(size=(rows, d)) + random.normal(size=(rows, 1))
    return A * scales, A[:, :3].sum(axis=1) + random.normal(size=rows)


def test_with_learning_switched_off_it_is_relaxed_admm(monkeypatch):
    """The first contact apart, which starts from the ends' own points."""
    monkeypatch.setattr(penalty, "SOLE_LEVEL_RATE", 0)
    Q, q, alpha, rho = PROBLEM.Q, PROBLEM.q, 0.7, 2.5 * 1.5 / 2
    A = nx.to_numpy_array(nx.cycle_graph(6))[..., None]
    X = np.linalg.solve(Q + 1.5 * np.eye(3), -q[..., None])[..., 0]
    Z = A * rho * (alpha * X[None] + (1 - alpha) * X[:, None])
    for _ in range(15):
        X = np.linalg.solve(Q + 2 * rho * np.eye(3), (Z.sum(axis=1) - q)[..., None])[..., 0]
        Z = A * ((1 - alpha) * Z + alpha * (2 * rho * X[None] - Z.transpose(1, 0, 2)))
    method = af.AdaptiveAdmm("scalar", rho=1.5, relaxation=alpha)
    result = af.solve(PROBLEM.costs, nx.cycle_graph(6), method, rounds=15, tolerance=0)
    np.testing.assert_allclose(iterates(result), X, atol=1e-12)


@pytest.mark.parametrize("kind", ["matrix", "scalar"])
@pytest.mark.parametrize("l1", [0, 0.3])
@pytest.mark.parametrize("loss", [af.Squared, af.Huber])
def test_kinks_and_private_constraints_without_l2_agree_with_cvxpy(loss, l1, kind):
    (A, y), x = regression(), cp.Variable(8)
    sets = {1: af.Ball(0, 1.2), 3: af.Box(lower=-0.02), 4: af.Halfspace(1, 1.5)}
    costs = {i: loss(A[i::6], y[i::6], l1=l1, constraint=sets.get(i)) for i in range(6)}
    fit = cp.sum_squares(A @ x - y) if loss is af.Squared else cp.sum(cp.huber(A @ x - y))
    limits = [cp.norm(x) <= 1.2, x >= -0.02, cp.sum(x) <= 1.5]
    cp.Problem(cp.Minimize(fit / 20 + 6 * l1 * cp.norm1(x)), limits).solve(cp.CLARABEL)
    result = af.solve(costs, RING, af.AdaptiveAdmm(kind), rounds=1500)
    assert result.status == "converged"
    assert distance(result, x.value) < 2e-4


def test_the_rounds_do_not_depend_on_the_features_units():
    rounds = []
    for scales in (1.0, np.logspace(0, 10, 8)):
        A, y = regression(scales=scales)
        costs = {i: af.Squared(A[i::6], y[i::6]) for i in range(6)}
        result = af.solve(costs, RING, METHOD)
        assert np.abs(iterates(result) * scales - np.linalg.lstsq(A / scales, y)[0]).max() < 1e-2
        rounds.append(result.rounds)
    assert rounds[1] < 1.5 * rounds[0]
    assert af.solve(costs, RING, af.Admm(), rounds=10 * rounds[1]).status == "round_limit"


@pytest.mark.parametrize("rho", [1e-6, 1e6])
def test_a_scalar_penalty_finds_its_level_from_far_off(rho):
    result = PROBLEM.solve(af.AdaptiveAdmm("scalar", rho=rho), rounds=700)
    assert distance(result, PROBLEM.optimum()) < 1e-4


def test_a_rho_that_has_no_effect_gets_a_warning():
    with pytest.warns(af.SettingsWarning, match="rho has no effect"):
        PROBLEM.solve(af.AdaptiveAdmm(rho=1.0), rounds=1)


def test_nodes_without_data_or_neighbours_need_no_l2():
    A, y = regression()
    costs = {i: af.Squared(A[: 60 * (i == 0)], y[: 60 * (i == 0)]) for i in range(4)}
    for nodes in (1, 4):
        result = af.solve(dict(list(costs.items())[:nodes]), nx.path_graph(nodes), METHOD)
        assert distance(result, np.linalg.lstsq(A, y)[0]) < 1e-4


def test_costs_without_a_hessian_make_the_penalty_a_number():
    x, costs = cp.Variable(3), dict(PROBLEM.costs)
    costs["1"] = af.CvxpyCost(x, cp.quad_form(x, PROBLEM.Q[1]) / 2 + PROBLEM.q[1] @ x, modulus=0)
    costs["2"] = Opaque(costs["2"])
    costs["3"] = af.Custom(3, costs["3"].value, costs["3"].gradient, modulus=0)
    result = af.solve(costs, PROBLEM.schedule, METHOD)
    assert result.status == "converged"
    assert distance(result, PROBLEM.optimum()) < 1e-4
    with pytest.raises(af.InputError, match="node '1' has none"):
        af.solve(costs, PROBLEM.schedule, af.AdaptiveAdmm("matrix"))


def test_a_wide_problem_sends_no_matrix():
    A = sparse.random_array((60, 4000), density=0.01, format="csr", rng=np.random.default_rng(0))
    costs = {i: af.Squared(A[i::6], np.ones(10), l2=0.1) for i in range(6)}
    result = af.solve(costs, RING, METHOD)
    assert result.status == "converged"
    assert result.messages.bytes == result.messages.sent * (24 + 8 * (2 * 4000 + 3))
    with pytest.raises(af.InputError, match="there are 4,000"):
        af.solve(costs, RING, af.AdaptiveAdmm("matrix"))


async def test_half_a_matrix_is_sent_ever_more_rarely_and_every_byte_is_counted():
    async with Harness(Quadratics(2, 10).costs, nx.path_graph(2), METHOD) as run:
        await run.step(100)
        shares = [share for share in run.messages(Share) if share.sender == "0"]
    heavy = [share.round for share in shares if "matrix" in share.values]
    assert heavy == [0, 1, 2, 6, 10, 14, 18, 22, 27, 33, 41, 51, 63, 78, 94]
    assert {share.size - 24 for share in shares} == {8 * (2 * 10 + 3), 8 * (2 * 10 + 3 + 55)}


@pytest.mark.parametrize("drop", [0, 0.4])
def test_a_link_that_fails_for_good_is_forgotten(drop):
    faults = af.Faults(drop, events=[af.Outage(7, 10**6, 0, 1), af.Restart(0, 12)])
    options = {"faults": faults, "protocol": af.Protocol("deadline", retries=0)}
    assert distance(PROBLEM.solve(METHOD, **options), PROBLEM.optimum()) < 1e-4


def test_a_bridge_that_is_forgotten_between_contacts_at_first_still_carries_the_answer():
    costs = {i: af.Quadratic([[1.0]], [-float(i)]) for i in range(3)}
    schedule = af.Schedule.explicit([[(0, 1), (1, 2)], *[[(0, 1)]] * 249])
    result = af.solve(costs, schedule, METHOD, rounds=20_000, tolerance=1e-6)
    assert distance(result, 1) < 2e-3


def test_a_rare_link_does_not_hold_its_nodes_back(monkeypatch):
    ring = list(nx.cycle_graph(6).edges)
    schedule = af.Schedule.explicit([[*ring, (0, 3), (1, 4)], *[ring] * 39])
    loose = af.solve(PROBLEM.costs, schedule, METHOD)
    monkeypatch.setattr(adaptive_link, "OVERDUE", 100)
    assert loose.rounds < af.solve(PROBLEM.costs, schedule, METHOD).rounds / 3


def test_the_guard_calms_a_relaxation_that_is_unstable(monkeypatch):
    costs = af.paper_costs(nodes=10, features=5)
    network, wild = (
        af.Schedule.periodic(af.topology("random", 10), 3),
        af.AdaptiveAdmm(relaxation=1),
    )
    guarded = af.solve(costs, network, wild, tolerance=1e-8)
    assert guarded.status == "converged"
    monkeypatch.setattr(penalty.Learner, "_guard", lambda self: None)
    assert af.solve(costs, network, wild, rounds=2 * guarded.rounds).error > 1e-8


def test_the_level_does_not_run_away_when_a_node_meets_its_many_neighbours_one_at_a_time():
    schedule = af.Schedule.gossip(nx.complete_graph(6))
    costs = {i: af.Quadratic(np.eye(2), [i, -i * i]) for i in range(6)}
    for method in (METHOD, af.AdaptiveAdmm("scalar")):
        assert af.solve(costs, schedule, method, rounds=600).status == "converged"


def test_a_long_wait_at_the_optimum_unlearns_nothing():
    rounds = []
    for wait in (100, 1500):
        faults = af.Faults(events=[af.Leave(4, wait)])
        rounds.append(PROBLEM.solve(METHOD, faults=faults).rounds - wait)
    assert rounds[1] < 2 * rounds[0]


def test_a_wide_problem_starts_near_its_level():
    """A few frequent words set the largest curvature."""
    random, ring = np.random.default_rng(0), nx.cycle_graph(4)
    A, y = random.poisson(20 / np.arange(1, 1001), (120, 1000)), random.integers(2, size=120)
    costs = {i: af.Logistic(A[i::4], y[i::4], l2=1e-3, weight=1 / 120) for i in ring}
    narrow_start = math.sqrt(1e-3 * max(cost.smoothness for cost in costs.values()))
    ours, theirs = (af.solve(costs, ring, af.AdaptiveAdmm(rho=rho)) for rho in (None, narrow_start))
    assert ours.status == "converged" and ours.rounds < 0.9 * theirs.rounds


def test_a_subclass_cannot_reach_a_neighbour_through_a_message():
    class Meddling(af.AdaptiveAdmm):
        def update(self, node, inbox):
            for message in inbox.values():
                message["x"][0] = 0

    with pytest.raises(af.RunError, match="read-only"):
        Quadratics().solve(Meddling())
