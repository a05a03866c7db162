"""The dual methods on ill-conditioned costs, where they add a proximal term by themselves."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import hilbert
from sklearn.linear_model import LogisticRegression

import asyncfdgm as af
from asyncfdgm.methods.dual.metric import Metric
from asyncfdgm.testing import Commit, Harness, Propose
from tests.instances import DUAL, Opaque, distance, iterates, name_of

RING, RNG = nx.cycle_graph(5), np.random.default_rng(0)
A = RNG.normal(size=(100, 4)) @ np.linalg.cholesky(hilbert(4)).T * [1, 30, 1, 0.1]
Y = A @ [1, 0.1, -2, 9] + RNG.normal(size=100)
RIDGE = {i: af.Squared(A[i::5], Y[i::5], l2=1e-5) for i in RING}
BEST = np.linalg.solve(A.T @ A / 100 + 1e-5 * np.eye(4), A.T @ Y / 100)


@pytest.mark.parametrize("method", DUAL, ids=name_of)
def test_the_default_finishes_where_the_papers_method_cannot_and_says_why(method):
    result = af.solve(RIDGE, RING, method, rounds=250)
    assert result.status == "converged" and distance(result, BEST) < 1e-4
    assert "proximal = 0" in result.notes[0]
    papers = af.solve(RIDGE, RING, type(method)(proximal=0), rounds=result.rounds)
    assert papers.error > 1e-4 and "proximal" not in " ".join(papers.notes)


def test_nearly_separable_classes_on_nodes_that_each_hold_one():
    order = np.argsort(labels := Y > 0)
    costs = {
        i: af.Logistic(A[rows], 2 * labels[rows] - 1, l2=1e-5)
        for i, rows in enumerate(np.split(order, 5))
    }
    model = LogisticRegression(C=1e3, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    result = af.solve(costs, RING, rounds=600)
    assert result.status == "converged" and distance(result, model.fit(A, labels).coef_[0]) < 1e-4


@pytest.mark.parametrize("sync", ["deadline", "free"])
@pytest.mark.parametrize("method", DUAL, ids=name_of)
async def test_the_ledger_holds_under_loss_restarts_and_a_dead_link(method, sync):
    events = [af.Restart(0, 9), af.Restart(3, 14), af.Outage(12, None, 1, 2)]
    options = {"faults": af.Faults(drop=0.3, events=events), "protocol": af.Protocol(sync)}
    async with Harness(RIDGE, RING, method, record=False, rounds=3000, **options) as run:
        result = await run.finish()
    assert result.status == "converged" and distance(result, BEST) < 1e-4


async def test_matrices_are_sent_now_and_then_and_count_as_bytes():
    async with Harness(RIDGE, RING, af.Fdgm()) as run:
        await run.step(60)
    sent = run.messages(Propose) + run.messages(Commit)
    heavy = [each for each in run.messages(Commit) if each.matrix is not None]
    assert 0.1 < len(heavy) / len(run.messages(Commit)) < 0.4
    assert {each.size for each in heavy} == {16 + 8 * (2 + 4 + 10)}
    assert run.result().messages.bytes == sum(each.size for each in sent)


def test_a_links_frame_is_that_of_the_harmonic_mean():
    ends = [Metric(hessian, 1.0) for hessian in (A.T @ A, np.diag([1.0, 2, 3, 4]))]
    ends[0].hear("other", ends[1].news("first"))
    root, inverse = ends[0].of_link("other")
    harmonic = 2 * np.linalg.inv(sum(np.linalg.inv(each.matrix) for each in ends))
    np.testing.assert_allclose(root.T @ root, harmonic, rtol=1e-9)
    np.testing.assert_allclose(root @ inverse, np.eye(4), atol=1e-12)


@pytest.mark.parametrize("options", [{"nodes": 5}, {"nodes": 5, "lam": 1e-4, "features": 6}])
def test_on_the_papers_problem_the_default_is_the_papers_method(options):
    default, papers = (
        af.solve(af.paper_costs(**options), RING, af.FdgmAA(proximal=p), rounds=15)
        for p in (None, 0)
    )
    np.testing.assert_array_equal(iterates(default), iterates(papers))


@pytest.mark.parametrize("hidden", [True, False], ids=["no Hessian", "rounding"])
def test_the_term_is_a_number_where_matrices_cannot_be_sent(hidden):
    costs = {i: af.Squared(A[i::5] / [1, 30, 1, 1], Y[i::5], l2=1e-3) for i in RING}
    best = af.optimum(costs)
    options = {} if hidden else {"faults": af.Faults(bits=32)}
    costs = {i: Opaque(cost, told=True) for i, cost in costs.items()} if hidden else costs
    result = af.solve(costs, RING, af.FdgmQN(), tolerance=1e-7, **options)
    assert distance(result, best) < 1e-3 and "proximal = 0" in " ".join(result.notes)
    with pytest.raises(af.InputError, match="Leave metric out"):
        af.solve(costs, RING, af.FdgmQN(metric="matrix"), **options)
