"""A cost from plain functions, in any units and in single precision."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asyncfdgm.costs import Custom, Huber, Logistic, Squared

pytestmark = pytest.mark.filterwarnings("error")


def built_in(seed, feature=1.0, target=1.0, worth=1.0):
    random = np.random.default_rng(seed)
    A, y = feature * random.normal(size=(12, 3)), target * random.normal(size=12)
    options = {"l2": 0.1 * worth * feature**2, "weight": worth / 12}
    return [
        Logistic(A, np.sign(y), **options),
        Squared(A, y, **options),
        Huber(A, y, delta=target / 2, **options),
    ][seed % 3]


def worst_miss(cost, twin):
    near, misses = None, []
    pull = np.linalg.norm(twin.gradient(np.zeros(3)))
    for w in pull * np.random.default_rng(0).normal(size=(4, 3)):
        near, x = cost.solve(w, near), twin.solve(w).x
        assert near.converged
        misses.append(np.linalg.norm(near.x - x) / np.linalg.norm(x))
    return max(misses)


orders = st.integers(-9, 9).map(lambda power: 10.0**power)


@given(st.integers(0, 1000), orders, orders, orders)
def test_a_custom_copy_agrees_in_any_units(seed, feature, target, worth):
    twin = built_in(seed, feature, target, worth)
    assert worst_miss(Custom(3, twin.value, twin.gradient, modulus=twin.modulus), twin) < 1e-10


@pytest.mark.parametrize("project", [None, np.copy])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("disguised", [False, True])
def test_single_precision_is_noticed_even_in_a_double_result(seed, project, disguised):
    twin = built_in(seed)

    def gradient(x):
        single = twin.gradient(x.astype(np.float32).astype(float)).astype(np.float32)
        return single + 1e-12 * x if disguised else single

    cost = Custom(3, twin.value, gradient, modulus=0.1, project=project)
    assert cost.accuracy > 1e-8
    assert worst_miss(cost, twin) < 1e-3


@pytest.mark.parametrize("center", [1e6, -1e9, 1e12])
def test_a_narrow_valley_far_from_the_origin(center):
    cost = Custom(
        2,
        lambda x: np.sum(np.logaddexp(x - center, center - x) + 0.05 * (x - center) ** 2),
        lambda x: np.tanh(x - center) + 0.1 * (x - center),
        modulus=0.1,
    )
    found = cost.solve(np.tanh([1.0, -2.0]) + 0.1 * np.array([1, -2]))
    assert found.converged
    assert found.x - center == pytest.approx([1, -2], abs=1e-13 * abs(center))
