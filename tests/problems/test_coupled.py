"""Shared resources, against closed forms and CVXPY."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import asyncfdgm as af
from asyncfdgm.testing import Harness
from tests.instances import DUAL, Opaque, name_of

STEEPNESS = {"a": 1.0, "b": 2.0, "c": 4.0, "d": 8.0}
RING = nx.cycle_graph(STEEPNESS)
ONES = dict.fromkeys(STEEPNESS, (1,))
LOSSY = {"faults": af.Faults(drop=0.3), "protocol": af.Protocol("deadline", retries=0)}


def makers(total=15.0, sense="==", money=1.0, limit=np.inf):
    """Each makes `p` at a cost of steepness·p²/2. A total of 15 has the price 8."""
    box = af.Box(upper=limit)
    costs = {n: af.Quadratic([[money * a]], constraint=box) for n, a in STEEPNESS.items()}
    return af.Coupled(costs, ONES, total, sense)


@pytest.mark.parametrize(
    "method", [None, *DUAL, af.Admm(), af.Diging(), af.Nids(), af.Extra()], ids=repr
)
def test_every_method_finds_the_decisions_and_the_price(method):
    result = af.solve(makers(), RING, method, tolerance=1e-12, rounds=5000)
    assert result.status == "converged" and result.method == (method or af.AdaptiveAdmm).name
    assert result.x == pytest.approx([8], rel=1e-4) and result.objective == pytest.approx(
        60, rel=1e-4
    )
    for name, steepness in STEEPNESS.items():
        assert result.decisions[name] == pytest.approx([8 / steepness], rel=1e-4)
    assert result.violation == pytest.approx(abs(sum(result.decisions.values())[0] - 15))
    assert result.history["objective"][-1] == result.objective


@pytest.mark.parametrize("method", [af.Subgradient(8), af.Proximal(8)], ids=name_of)
def test_a_shrinking_step_gets_near(method):
    result = af.solve(makers(), RING, method, rounds=500)
    assert result.x == pytest.approx([8], rel=0.02) and result.violation < 0.3


@pytest.mark.parametrize(
    ("total", "sense", "price"), [(15, "<=", 0), (-15, "<=", -8), (15, ">=", 8), (-15, ">=", 0)]
)
def test_an_inequality_has_a_price_only_where_it_binds(total, sense, price):
    result = af.solve(makers(total, sense), RING)
    assert result.status == "converged" and result.x == pytest.approx([price], abs=1e-3)


@pytest.mark.parametrize(("amount", "money"), [(2.0**-30, 1), (2.0**30, 2.0**-40), (1, 2.0**40)])
def test_the_rounds_do_not_depend_on_the_units(amount, money):
    result = af.solve(makers(15 * amount, money=money), RING)
    assert result.rounds == af.solve(makers(), RING).rounds
    assert result.x == pytest.approx([8 * amount * money], rel=1e-4)


def mixed(seed):
    """A problem with every sort of cost, and its optimum and prices by CVXPY."""
    cp, random = pytest.importorskip("cvxpy"), np.random.default_rng(seed)
    p = {name: cp.Variable(size) for name, size in zip("abcde", (3, 2, 4, 2, 2), strict=True)}
    A, y, slope = random.normal(size=(6, 4)), random.choice([-1, 1], 6), random.normal(size=3)
    costs = {
        "a": af.Quadratic(np.zeros((3, 3)), slope, constraint=af.Box(-1, 2)),
        "b": af.Squared(A[:, :2], y, l1=0.1, constraint=af.Ball(0.1, 1)),
        "c": af.Logistic(A, y, l2=0.1, constraint=af.Halfspace(1, 0.5)),
        "d": af.Huber(A[:, 2:], 3 * y, constraint=af.Box(-4, 4)),
        "e": af.CvxpyCost(p["e"], own := cp.norm(p["e"] - 1), [p["e"] >= -1], modulus=0),
    }
    total = slope @ p["a"] + cp.sum_squares(A[:, :2] @ p["b"] - y) / 12 + 0.1 * cp.norm1(p["b"])
    total += cp.sum(cp.logistic(-cp.multiply(y, A @ p["c"]))) / 6 + 0.05 * cp.sum_squares(p["c"])
    total += cp.sum(cp.huber(A[:, 2:] @ p["d"] - 3 * y)) / 12 + own
    coupling = {name: random.normal(size=(3, each.size)) for name, each in p.items()}
    used, wanted = sum(coupling[name] @ p[name] for name in p), random.normal(size=3)
    rows = [used[0] == wanted[0], used[1:] <= wanted[1:]]
    local = [p["a"] >= -1, p["a"] <= 2, cp.norm(p["b"] - 0.1) <= 1, cp.sum(p["c"]) <= 0.5]
    problem = cp.Problem(cp.Minimize(total), [*rows, *local, cp.abs(p["d"]) <= 4, p["e"] >= -1])
    least, prices = problem.solve("CLARABEL"), -np.hstack([row.dual_value for row in rows])
    coupling["c"] = sparse.csr_array(coupling["c"])
    return af.Coupled(costs, coupling, wanted, ["==", "<=", "<="]), least, prices


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_any_mix_of_costs_agrees_with_cvxpy(seed):
    problem, least, prices = mixed(seed)
    result = af.solve(problem, nx.complete_graph("abcde"), tolerance=1e-9)
    assert result.status == "converged" and not result.notes
    assert result.objective == pytest.approx(least, abs=1e-3) and result.violation < 1e-3
    np.testing.assert_allclose(result.x, prices, atol=2e-3)
    np.testing.assert_allclose(result.optimum, prices, atol=2e-4)


def test_prices_that_are_not_unique_do_not_keep_a_run_from_converging():
    """The cheap node is at its limit and the dear one at 0, at any price from 1 to 3."""
    costs = {
        n: af.Quadratic([[0]], slope, constraint=af.Box(0, 5)) for n, slope in enumerate([1, 3])
    }
    result = af.solve(af.Coupled(costs, {0: [1], 1: [1]}, 5), nx.path_graph(2))
    assert result.status == "converged" and 1 - 1e-4 <= result.x[0] <= 3 + 1e-4
    assert result.decisions[0] == pytest.approx([5], abs=1e-3)


@pytest.mark.parametrize("method", [af.AdaptiveAdmm(), af.Admm(), af.FdgmQN()], ids=name_of)
async def test_a_node_that_leaves_takes_its_share_under_loss(method):
    problem = makers({"a": 7, "b": 3, "c": 1, "d": 4}, limit=6)
    faults = af.Faults(drop=0.3, events=[af.Restart("a", 5), af.Leave("d", 9)])
    async with Harness(problem, RING, method, **LOSSY | {"faults": faults}) as run:
        result = await run.finish()
    assert result.status == "converged" and result.x == pytest.approx([20 / 3], rel=1e-3)
    assert result.decisions.keys() == {*"abc"} and result.decisions["a"] == [6]


def plants(unit=1.0, cap=60.0):
    """A demand and an emission cap. At a cap of 60, they make 50, 25 and 15."""
    costs = {
        "a": af.Quadratic([[0.1]], 10, constraint=af.Box(0, 80)),
        "b": af.Quadratic([[0.2]], 20, constraint=af.Box(0, 60)),
        "c": af.Quadratic([[0.0]], 0, constraint=af.Box(0, 15)),
    }
    coupling = {"a": [[1], [unit]], "b": [[1], [0.4 * unit]], "c": [[1], [0]]}
    problem = af.Coupled(costs, coupling, [90, cap * unit], ["==", "<="])
    return af.solve(problem, nx.path_graph("abc"))


def test_the_units_of_a_row_change_only_its_price():
    plain, other = plants(), plants(unit=1024.0)
    assert plain.status == "converged" and other.rounds == plain.rounds
    assert other.x == pytest.approx([95 / 3, -50 / 3 / 1024], rel=1e-3)
    assert other.nodes["a"] == pytest.approx(other.optimum, rel=1e-3)
    emitted = 1024 * (other.decisions["a"][0] + 0.4 * other.decisions["b"][0] - 60)
    assert other.violation == pytest.approx(
        max(emitted, abs(sum(other.decisions.values())[0] - 90))
    )


@pytest.mark.parametrize("cap", [1e9, 1e15])
def test_a_huge_limit_that_does_not_bind_changes_nothing(cap):
    result = plants(cap=cap)
    assert result.rounds == plants(cap=1e3).rounds and result.x[1] == 0
    assert result.objective == pytest.approx(0.05 * 75**2 + 750, rel=1e-5)


@pytest.mark.parametrize(("total", "shares"), [(0, [1, 1, 1]), (1, [1, 1, 0])])
def test_utilities_with_no_finite_optimum_are_refused(total, shares):
    cp = pytest.importorskip("cvxpy")
    p = cp.Variable(1)
    costs = dict.fromkeys(range(3), af.CvxpyCost(p, -cp.log(p[0]), modulus=0))
    with pytest.raises(af.InputError, match="without end"):
        af.solve(af.Coupled(costs, dict(enumerate(shares)), total, "<="), nx.path_graph(3))


def test_the_report_lists_the_decisions_and_a_diverged_run_has_none(tmp_path, blank_figures):
    af.solve(makers(), RING, out=tmp_path)
    assert "its variable" in af.write_report(tmp_path).read_text("utf-8")
    af.solve(makers(), RING, af.Extra(50), out=tmp_path)
    assert af.load(tmp_path).status == "diverged" and af.load(tmp_path).decisions is None
    assert "agreement on prices" in af.write_report(tmp_path).read_text("utf-8")


@pytest.mark.filterwarnings("error:.*resumed")
@pytest.mark.parametrize("method", [af.AdaptiveAdmm(), af.FdgmAA()], ids=name_of)
def test_it_resumes_to_the_same_bits_and_loads_whole(method, tmp_path):
    options = {"tolerance": 0, **LOSSY}
    af.solve(makers(limit=6), RING, method, rounds=160, out=tmp_path, **options)
    af.solve(makers(limit=6), RING, method, rounds=170, out=tmp_path, resume=True, **options)
    loaded, whole = (
        af.load(tmp_path),
        af.solve(makers(limit=6), RING, method, rounds=170, **options),
    )
    assert loaded.resumed_from == 160 and loaded.decisions["b"] == whole.decisions["b"]
    assert np.array_equal(loaded.history["violation"], whole.history["violation"])
    with pytest.raises(af.InputError, match="cost of node"):
        af.solve(makers(14, limit=6), RING, method, out=tmp_path, resume=True, **options)


COSTS = {name: af.Quadratic([[1.0]]) for name in STEEPNESS}
LINEAR = {name: af.Quadratic([[0.0]], slope) for name, slope in STEEPNESS.items()}


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda: makers(limit=3), {}, "missed by 3 in all. Row 0 is then 3 too low"),
        (lambda: af.Coupled(LINEAR, ONES, 1), {}, "without end"),
        (lambda: af.Coupled(LINEAR, ONES, 1), {"method": af.Nids()}, "strongly convex"),
        (makers, {"faults": af.Faults(events=[af.Lie("a")])}, "cannot lie.*Give total by name"),
        (
            lambda: makers({"a": 15, "b": 0, "c": 0, "d": 0}, limit=4),
            {"faults": af.Faults(events=[af.Leave("d", 9)])},
            "Without node 'd'.*missed by 3",
        ),
        (makers, {"optimum": [8]}, "optimum cannot be given"),
        (makers, {"metrics": {"objective": len}}, "already has 'objective'"),
        (lambda: makers(sense="<"), {}, "sense"),
        (lambda: makers(sense=["==", "<="]), {}, "sense has 2 entries"),
        (lambda: makers([1, 2]), {}, "total has 2 entries, but coupling has 1 rows"),
        (lambda: makers({"a": 1}), {}, "total lacks node"),
        (lambda: af.Coupled(COSTS, ONES | {"e": [1]}, 1), {}, "node 'e', which has no cost"),
        (lambda: af.Coupled(COSTS, ONES | {"b": [1, 1]}, 1), {}, r"coupling\['b'\] has shape"),
        (lambda: af.Coupled(COSTS, [1, 1, 1, 1], 1), {}, "coupling must map"),
        (lambda: af.Coupled(COSTS | {"a": Opaque(COSTS["a"])}, ONES, 1), {}, "Opaque of node 'a'"),
    ],
)
def test_a_mistake_is_named_before_the_first_round(make, options, words):
    with pytest.raises(af.InputError, match=words):
        af.solve(make(), RING, progress=pytest.fail, **options)


@pytest.mark.parametrize(("surcharge", "giant"), [(1e6, 0.0), (0.0, 1e8), (-1e4, 1e6)])
def test_neither_a_surcharge_nor_a_fixed_giant_hides_wrong_decisions(surcharge, giant):
    costs = {name: af.Quadratic([[a]], surcharge) for name, a in STEEPNESS.items()}
    costs["e"] = af.Quadratic([[1.0]], surcharge, constraint=af.Box(giant, giant))
    problem = af.Coupled(costs, dict.fromkeys(costs, (1,)), giant + 15)
    result = af.solve(problem, nx.cycle_graph(costs))
    assert result.status == "converged"
    assert [result.decisions[name][0] for name in STEEPNESS] == pytest.approx(
        [8, 4, 2, 1], abs=0.01
    )


def test_a_row_with_room_to_spare_ends_with_no_price():
    """The second row hardly depends on the decisions, so a price on it hardly shows in the cost."""
    costs = {name: af.Quadratic([[a]]) for name, a in STEEPNESS.items()}
    rows = {name: [[1.0], [1e-6 * a]] for name, a in STEEPNESS.items()}
    problem = af.Coupled(costs, rows, [15, 1e-4], ["==", "<="])
    result = af.solve(problem, RING, start=[0.0, -5.0])
    assert result.status == "converged" and result.x == pytest.approx([8, 0], abs=1e-3)
