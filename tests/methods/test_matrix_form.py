import itertools
from functools import partial

import numpy as np
import pytest

import asyncfdgm as af
from tests import matrix_form
from tests.instances import Quadratics, distance, iterates

PAIRS = {
    "fdgm": (af.Fdgm(), matrix_form.fdgm),
    "fdgm-qn": (af.FdgmQN(), matrix_form.fdgm_qn),
    "subgradient": (af.Subgradient(0.2), partial(matrix_form.subgradient, c=0.2)),
    "proximal": (af.Proximal(2.0), partial(matrix_form.proximal, c=2.0)),
    "admm": (af.Admm(1.5), partial(matrix_form.admm, rho=1.5)),
}


def both(method, reference, rounds, radius=np.inf, dimension=3):
    """The emulator's iterates and the matrix form's, on a random schedule."""
    problem = Quadratics(dimension=dimension)
    ball = af.Ball(0, radius) if radius < np.inf else None
    costs = {i: af.Quadratic(problem.Q[i], problem.q[i], constraint=ball) for i in range(6)}
    schedule = af.Schedule.random(problem.graph, up=0.6)
    links = itertools.islice(schedule.rounds(0), rounds)
    links = [[(int(u), int(v)) for u, v in pairs] for pairs in links]
    result = af.solve(costs, schedule, method, rounds=rounds, tolerance=0)
    return iterates(result), reference(matrix_form.Problem(problem.Q, problem.q, radius), links)


@pytest.mark.parametrize("radius", [np.inf, 0.5])
@pytest.mark.parametrize("name", PAIRS)
def test_emulator_follows_the_matrix_form(name, radius):
    np.testing.assert_allclose(*both(*PAIRS[name], 25, radius), rtol=0, atol=1e-10)


def test_diging_follows_the_matrix_form():
    pair = both(af.Diging(0.03), partial(matrix_form.diging, step=0.03), 25)
    np.testing.assert_allclose(*pair, rtol=0, atol=1e-12)


@pytest.mark.parametrize("safeguard", ["exact", "bound"])
@pytest.mark.parametrize("memory", [3, 4, 40])
def test_fdgm_aa_follows_the_papers_equations(memory, safeguard):
    reference = partial(matrix_form.fdgm_aa, memory=memory, safeguard=safeguard)
    ours, theirs = both(af.FdgmAA(memory=memory, safeguard=safeguard), reference, 10)
    plain = both(af.Fdgm(), matrix_form.fdgm, 10)[1]
    # The problem is ill-conditioned, so measure against what the acceleration itself changes.
    assert np.abs(ours - theirs).max() < 1e-3 * np.abs(plain - theirs).max()


@pytest.mark.parametrize("radius", [np.inf, 0.5])
@pytest.mark.parametrize("memory", [2, 4, 40])
def test_the_secant_candidate_follows_the_matrix_form(memory, radius):
    reference = partial(matrix_form.fdgm_aa, memory=memory, candidate="secant")
    pair = both(af.FdgmAA(memory=memory, candidate="secant"), reference, 15, radius, dimension=9)
    np.testing.assert_allclose(*pair, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("dimension", "chosen"), [(7, "paper"), (8, "secant")])
def test_the_papers_candidate_is_the_default_wherever_it_works(dimension, chosen):
    problem = Quadratics(dimension=dimension)
    auto, named = (
        problem.solve(af.FdgmAA(memory=5, candidate=each), rounds=40) for each in ("auto", chosen)
    )
    np.testing.assert_array_equal(iterates(auto), iterates(named))
    assert auto.error < problem.solve(af.Fdgm(), rounds=40).error


def test_fdgm_aa_accelerates_with_more_features_than_twice_its_memory():
    costs = af.paper_costs(nodes=6, features=90, lam=0.1)
    network = af.Schedule.periodic(af.topology("ring", 6), 2)
    fast = af.solve(costs, network, tolerance=1e-8)
    assert fast.status == "converged"
    assert af.solve(costs, network, af.Fdgm(), rounds=3 * fast.rounds).error > 1e-8


@pytest.mark.parametrize("method", [af.Fdgm(), af.FdgmAA(), af.FdgmQN(), af.Admm(), af.Diging()])
def test_exact_methods_reach_the_closed_form_optimum(method):
    problem = Quadratics()
    result = problem.solve(method, tolerance=1e-20, rounds=5000)
    assert result.status == "converged"
    assert distance(result, problem.optimum()) < 1e-9


def test_a_memory_below_half_the_dimension_warns_and_equals_fdgm():
    problem = Quadratics(dimension=8)
    with pytest.warns(af.SettingsWarning, match="memory = 5 is too small"):
        short = problem.solve(af.FdgmAA(memory=5, candidate="paper"), rounds=40)
    np.testing.assert_array_equal(iterates(short), iterates(problem.solve(af.Fdgm(), rounds=40)))


def test_only_the_exact_safeguard_accelerates():
    costs = af.paper_costs(nodes=6, features=4)
    network = af.Schedule.periodic(af.topology("ring", 6), 2)
    plain, bound, exact = (
        af.solve(costs, network, method, tolerance=1e-8, rounds=20_000)
        for method in (af.Fdgm(), af.FdgmAA(safeguard="bound"), af.FdgmAA())
    )
    assert bound.rounds == pytest.approx(plain.rounds, rel=0.05)
    assert exact.rounds < plain.rounds / 5
    assert plain.accepted is None
    assert bound.accepted < 0.5 < exact.accepted <= 1


def test_fdgm_qn_serves_a_rare_visitor_of_a_busy_hub():
    costs = Quadratics(nodes=12).costs
    star = [(0, leaf) for leaf in range(1, 11)]
    schedule = af.Schedule.explicit([[*star, (0, 11)], *[star] * 9])
    newton = af.solve(costs, schedule, af.FdgmQN(), tolerance=1e-6)
    assert newton.status == "converged"
    assert af.solve(costs, schedule, af.FdgmAA(), rounds=2 * newton.rounds).error > 1e-6
