"""A local solver that gives up is named, and is not taken for divergence."""

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from tests.instances import Opaque, Quadratics, distance, name_of

PROBLEM = Quadratics()


class GivesUp(Opaque):
    def __init__(self, inner, call, answer):
        super().__init__(inner, told=True)
        self.calls, self.answer = iter(range(call, -(10**6), -1)), answer

    def tilted_minimiser(self, w, near, ridge):
        found = self.inner.solve(w, None, ridge)
        if next(self.calls):
            return found
        return self._answer(found.x, w, ridge, False) if self.answer else self._failure("no luck")


def solve(method, call, answer=False):
    costs = PROBLEM.costs | {"2": GivesUp(PROBLEM.costs["2"], call, answer)}
    return af.solve(costs, PROBLEM.graph, method, rounds=400)


@pytest.mark.parametrize(
    ("method", "call", "when"),
    [(af.Fdgm(), 0, "before round 0"), (af.Fdgm(), 4, "in round 3"), (af.Admm(), 4, "in round 3")],
)
def test_no_answer_ends_the_run_with_the_node_the_round_and_the_cause(method, call, when):
    with pytest.raises(af.RunError, match=f"Node '2' failed {when}: its local solver .*no luck"):
        solve(method, call)


def test_no_answer_at_a_trial_point_costs_only_the_candidate():
    assert distance(solve(af.FdgmQN(), 1), PROBLEM.optimum()) < 1e-4


@pytest.mark.parametrize("method", [af.Fdgm(), af.Admm()], ids=name_of)
def test_a_rough_answer_is_used_and_noted(method):
    notes = " ".join(solve(method, 4, answer=True).notes)
    assert "short of its accuracy at node '2' in round 3 (its steps did not settle)" in notes


def test_a_gradient_that_is_not_defined_everywhere_is_named():
    def gradient(x):
        return np.where(x < 2, x - 5, np.nan)

    costs = dict.fromkeys("ab", af.Custom(1, lambda x: (x[0] - 5) ** 2 / 2, gradient, modulus=1))
    with pytest.raises(af.RunError, match=r"before round 0.*gradient was not finite"):
        af.solve(costs, nx.path_graph("ab"))


@pytest.mark.filterwarnings("ignore::asyncfdgm.base.errors.SettingsWarning")
@pytest.mark.parametrize("step", [30, 1e4])
def test_a_solver_that_breaks_down_because_the_run_blew_up_is_not_blamed(step):
    costs = {
        i: af.Quadratic(Q, q, constraint=af.Halfspace(1, 5))
        for i, (Q, q) in enumerate(zip(PROBLEM.Q, PROBLEM.q, strict=True))
    }
    assert af.solve(costs, PROBLEM.graph, af.Fdgm(step)).status == "diverged"
