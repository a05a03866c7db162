"""Subclasses of `Cost`: those that follow the manual, and those that use older private names."""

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


class Old(Cosh):
    """It has attributes of its own under every name that a cost might have come to use."""

    def __init__(self, center):
        super().__init__(center)
        self.inner = Cosh(center)
        self.tilted_minimiser = self.minimise = self.curvature = self.columns = self.pinned = 0
        self.prox = self.answer = self.samples = self.hessian = self.smooth_gradient = np.eye(2)

    def gradient(self, x):
        return self.hessian @ self.smooth_gradient @ super().gradient(x)

    def _solve(self, w, near, ridge):
        return self._answer(self.inner.solve(w, near, ridge).x, w, ridge)


@pytest.mark.parametrize("method", [af.FdgmQN(), af.AdaptiveAdmm()], ids=repr)
@pytest.mark.parametrize(("kind", "best"), [(Cosh, [1, 1]), (Positive, [1, 0]), (Old, [1, 1])])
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
    ("names", "method"),
    [
        (("_solve", "tilted_minimiser"), af.Fdgm()),
        (("_try", "trial_solution"), af.FdgmQN()),
        (("_curvature", "lagrangian_hessian"), af.AdaptiveAdmm()),
        (("_pinned", "pinned_for_run"), af.Fdgm()),
    ],
    ids=lambda each: each[0] if isinstance(each, tuple) else "",
)
@pytest.mark.parametrize("which", [0, 1], ids=["old", "new"])
def test_a_hook_of_a_built_in_cost_can_be_overridden_under_either_name(names, method, which):
    calls, name = [], names[which]

    def hook(self, *arguments):
        calls.append(name)
        return getattr(super(Mine, self), name)(*arguments)

    Mine = type("Mine", (type("MixIn", (), {}), af.Quadratic), {name: hook})
    plain, own = (
        af.solve({i: kind(np.diag([1, 2 + i]), i) for i in RING}, RING, method, rounds=4)
        for kind in (af.Quadratic, Mine)
    )
    assert calls and np.array_equal(plain.x, own.x) and plain.oracle_calls == own.oracle_calls


def test_the_class_of_a_users_cost_keeps_its_members_as_written():
    """Or a stored study would take its code to have changed."""
    members = {name for name in vars(Old) if not name.startswith(("__", "_abc"))}
    assert members == {"gradient", "_solve"} and vars(Old)["gradient"].__name__ == "gradient"
    assert Old(0.0)._try(np.zeros(2), None).converged


def test_a_users_own_attributes_do_not_disturb_a_checkpoint_or_a_prediction(tmp_path):
    class Labelled(af.Logistic):
        class_labels = classes = feature_names = entry_names = fixed_data = data = ("no", "yes")

    costs = dict.fromkeys(RING, Labelled([[1.0], [-1.0]], [1, 0], l2=0.1))
    assert af.solve(costs, RING, out=tmp_path).predict([[2.0], [-2.0]]).tolist() == [1, 0]
