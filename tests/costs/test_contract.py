"""Subclasses of `Cost` that follow the manual."""

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from tests.instances import distance

RING = nx.cycle_graph(3)


class Cosh(af.Cost):
    dimension, modulus, smooth = 2, 1.0, True

    def __init__(self, center):
        self.center = center

    def value(self, x):
        return np.cosh(x - self.center).sum()

    def gradient(self, x):
        return np.sinh(x - self.center)


class Positive(af.Cost):
    dimension, modulus = 2, 1.0

    def __init__(self, center):
        self.center = np.array([center, -center])

    def value(self, x):
        return (x - self.center) @ (x - self.center) / 2

    def gradient(self, x):
        return x - self.center

    def project(self, x):
        return np.maximum(x, 0)

    def tilted_minimiser(self, w, near, ridge):
        return self.project((w + self.center) / (1 + ridge))


@pytest.mark.parametrize("method", [af.FdgmQN(), af.AdaptiveAdmm()], ids=repr)
@pytest.mark.parametrize(("kind", "best"), [(Cosh, [1, 1]), (Positive, [1, 0])])
def test_a_subclass_reaches_the_optimum(kind, best, method):
    result = af.solve({i: kind(i) for i in RING}, RING, method)
    assert result.status == "converged" and distance(result, best) < 1e-4


def test_a_subclass_that_cannot_minimise_itself_is_told_what_to_write():
    cost = Cosh(0.0)
    cost.smooth = False
    with pytest.raises(af.InputError, match="Write its tilted_minimiser, or set smooth"):
        cost.solve(np.ones(2))


def test_a_bad_answer_of_a_subclass_is_named():
    cost = Positive(0.0)
    cost.project = lambda x: x[:1]
    with pytest.raises(af.InputError, match=r"must return shape \(2,\), not \(1,\)"):
        cost.solve(np.ones(2))
    cost.project = lambda x: x * np.nan
    assert "not finite" in cost.solve(np.ones(2)).cause


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("tilted_minimiser", af.Fdgm()),
        ("trial_solution", af.FdgmQN()),
        ("lagrangian_hessian", af.AdaptiveAdmm()),
        ("pinned_for_run", af.Fdgm()),
    ],
)
def test_a_hook_of_a_built_in_cost_can_be_overridden(name, method):
    calls = []

    def hook(self, *arguments):
        calls.append(name)
        return getattr(super(Mine, self), name)(*arguments)

    Mine = type("Mine", (type("MixIn", (), {}), af.Quadratic), {name: hook})
    plain, own = (
        af.solve({i: kind(np.diag([1, 2 + i]), i) for i in RING}, RING, method, rounds=4)
        for kind in (af.Quadratic, Mine)
    )
    assert calls and np.array_equal(plain.x, own.x) and plain.oracle_calls == own.oracle_calls


def test_a_users_own_attributes_do_not_disturb_a_checkpoint_or_a_prediction(tmp_path):
    class Labelled(af.Logistic):
        class_labels = classes = feature_names = entry_names = fixed_data = data = ("no", "yes")

    costs = dict.fromkeys(RING, Labelled([[1.0], [-1.0]], [1, 0], l2=0.1))
    assert af.solve(costs, RING, out=tmp_path).predict([[2.0], [-2.0]]).tolist() == [1, 0]
