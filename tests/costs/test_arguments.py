"""Arrays that carry more than their numbers: masks, labels and a precision."""

import numpy as np
import pytest

import asyncfdgm as af

A = np.arange(6.0).reshape(3, 2) ** 2
HOLED = np.ma.masked_equal(A, 4)


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.mark.parametrize(
    "make",
    [
        lambda: af.Squared(HOLED, np.ones(3)),
        lambda: af.Squared(list(HOLED), np.ones(3)),
        lambda: af.Logistic(A, [1, np.ma.masked, -1]),
        lambda: af.Ball(HOLED[1], 1),
    ],
)
def test_masked_entries_are_refused(make):
    with pytest.raises(af.InputError, match="masked"):
        make()


def test_a_masked_array_that_hides_nothing_is_data():
    assert (
        af.Squared(np.ma.masked_equal(A, -1), np.zeros(3)).value(np.ones(2))
        == (A.sum(1) ** 2).mean() / 2
    )


def test_labels_in_another_order_are_refused(pd):
    frame = pd.DataFrame(A, columns=["p", "q"])
    turned = pd.Series([1.0, 2.0], index=["q", "p"])
    square = frame.T @ frame
    for make, message in [
        (lambda: af.Squared(frame, frame["p"][::-1]), "y has the rows of A in another order"),
        (lambda: af.Squared(frame, np.ones(3), constraint=af.Box(upper=turned)), "'q' stands"),
        (lambda: af.Quadratic(square, turned), "q has the columns of Q"),
        (lambda: af.Quadratic(square[::-1]), "Q's index"),
        (lambda: af.Box(turned, turned[::-1] + 5), "upper has the columns of lower"),
    ]:
        with pytest.raises(af.InputError, match=message):
            make()


def test_nodes_columns_are_compared_by_name(pd):
    def costs(*headers):
        return [af.Squared(pd.DataFrame(A, columns=list(h)), np.ones(3), l2=1) for h in headers]

    with pytest.raises(af.InputError, match="Node '2' has the column 'q' in another place"):
        af.solve(dict(enumerate(costs("pq", "pq", "qr"))), af.topology("ring", 3))
    with pytest.warns(af.SettingsWarning, match="'r' where node 0 has 'q'"):
        renamed = af.optimum(costs("pq", "pr"))
    assert renamed == pytest.approx(af.optimum([*costs("pq"), af.Squared(A, np.ones(3), l2=1)]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_round_off_of_single_precision_does_not_make_a_gram_matrix_concave(dtype):
    rows = np.random.default_rng(5).normal(size=(2, 7)).astype(np.float32)
    cost = af.Quadratic((rows.T @ rows).astype(dtype))
    assert cost.modulus == 0
    assert cost.solve(np.ones(7), ridge=1e-9).converged
    with pytest.raises(af.InputError, match="not convex"):
        af.Quadratic(np.diag([1, -1e-3]).astype(dtype))
