"""Costs that are not convex, mini-batches, and a start for each node."""

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.costs import central

RING, TILTS = af.topology("ring", 4), [-0.3, 0.1, 0.4, -0.2]


def well(tilt):
    """The tilts cancel, so the sum is least at ±1 and has a peak at 0."""
    value, slope = lambda x: (x @ x - 1) ** 2 / 4 + tilt * x[0], lambda x: x**3 - x + tilt
    return af.Custom(1, value, slope, convex=False)


WELLS = dict(enumerate(map(well, TILTS)))


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("method", [af.Diging(), af.Extra(), af.PushPull()])
def test_the_nodes_find_the_minimum_near_their_starts(method, side):
    start = {node: [side * (0.4 + 0.2 * node)] for node in WELLS}
    result = af.solve(WELLS, RING, method, start=start)
    assert result.status == "converged" and result.x == pytest.approx([side], abs=1e-4)
    assert result.optimum is result.error is result.distance_bound is None


def test_nodes_that_agree_but_hardly_move_have_not_converged():
    assert af.solve(WELLS, RING, af.Dgd(1e-9), start=[0.5], rounds=80).status == "round_limit"


def test_a_start_at_a_saddle_is_pointed_out():
    result = af.solve(dict.fromkeys(range(4), well(0)), RING, af.Dgd())
    assert "saddle" in " ".join(result.notes)


@pytest.mark.parametrize("method", [None, af.Admm(), af.AdaptiveAdmm(), af.PushAdaptive()])
def test_methods_that_need_convexity_refuse(method):
    with pytest.raises(af.InputError, match=r"needs convex costs.*dgd"):
        af.solve(WELLS, RING, method)


@pytest.mark.parametrize("start", [{0: [1.0]}, dict.fromkeys(range(4), (1.0, 2.0))])
def test_starts_that_do_not_fit_are_refused(start):
    with pytest.raises(af.InputError, match="start"):
        af.solve(WELLS, RING, af.Dgd(), start=start)


@pytest.mark.parametrize("kind", [af.Dgd, af.Diging])
def test_mini_batches_of_a_custom_cost_are_those_of_a_built_in_one(kind):
    rows = np.random.default_rng(0).normal(size=(4, 20, 3))
    built_in = {i: af.Squared(rows[i], rows[i, :, 0], l2=0.1) for i in range(4)}
    custom = {
        i: af.Custom(3, c.value, c.gradient, modulus=0, samples=20, batch_gradient=c.batch_gradient)
        for i, c in built_in.items()
    }
    ours, theirs, whole = (
        af.solve(costs, RING, kind(0.01, batch=batch), rounds=40)
        for costs, batch in ((custom, 5), (built_in, 5), (built_in, None))
    )
    assert np.array_equal(ours.x, theirs.x) and not np.allclose(ours.x, whole.x)
    assert ours.gradient_passes == theirs.gradient_passes == whole.gradient_passes / 4


def test_the_search_for_an_optimum_gives_up(monkeypatch):
    calls, bends = [], np.geomspace(1e-6, 1, 300)

    def gradient(x):
        calls.append(1)
        return bends * (x - 1)

    cost = af.Custom(300, lambda x: bends @ (x - 1) ** 2 / 2, gradient, modulus=1e-6)
    calls.clear()
    monkeypatch.setattr(central, "MOST_PASSES", 0)
    assert af.optimum([cost]) is None and 2000 <= len(calls) < 3000
