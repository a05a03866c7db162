import numpy as np
import pytest

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.samples import Table
from asyncfdgm.problems.fit.dataset import Moments, Scaling, deal, score

FEATURES = np.random.default_rng(0).normal([5, -1e6, 0], [1, 0.01, 300], size=(50, 3))
NODES = ["a", "b", "c", "d"]


def table_of(target, holders=None, classes=None):
    target = np.array(target, dtype=float)
    return Table(target[:, None], target, ("x",), holders, classes, 0, ())


def test_pooled_moments_are_those_of_all_the_rows():
    pooled = Moments.pool(Moments.of(part) for part in np.split(FEATURES, [0, 1, 20]))
    assert pooled.count == 50
    assert pooled.mean == pytest.approx(FEATURES.mean(axis=0), rel=1e-13)
    assert pooled.squares == pytest.approx(50 * FEATURES.var(axis=0), rel=1e-7)


def test_hosts_with_different_widths_are_refused():
    with pytest.raises(InputError, match=r"\[2, 3\]"):
        Moments.pool([Moments.of(FEATURES), Moments.of(FEATURES[:, :2])])


def test_standardised_columns_have_mean_zero_and_deviation_one():
    scaled = Scaling.fit(Moments.of(FEATURES), True, True).apply(FEATURES)
    assert scaled.mean(axis=0) == pytest.approx([0, 0, 0, 1], abs=1e-7)
    assert scaled.std(axis=0) == pytest.approx([1, 1, 1, 0])


def test_constant_column_becomes_exactly_zero():
    column = np.full((7, 1), 0.1)
    assert column.mean() != 0.1
    moments = Moments.pool([Moments.of(column[:3]), Moments.of(column[3:])])
    assert not Scaling.fit(moments, True, False).apply(column).any()


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("intercept", [True, False])
def test_coefficients_predict_the_same_in_the_datas_units(standardize, intercept):
    scaling = Scaling.fit(Moments.of(FEATURES), standardize, intercept)
    x = np.arange(1.0, 4 + intercept)
    model = scaling.coefficients(x, "pqr")
    assert ("intercept" in model) == (standardize or intercept)
    prediction = FEATURES @ [model[name] for name in "pqr"] + model.get("intercept", 0)
    assert prediction == pytest.approx(scaling.apply(FEATURES) @ x, abs=1e-6)


def test_feature_named_intercept_keeps_its_coefficient():
    scaling = Scaling.fit(Moments.of(FEATURES[:, :1]), False, True)
    model = scaling.coefficients(np.array([2.0, 3.0]), ["intercept"])
    assert model == {"intercept (feature)": 2, "intercept": 3}


@pytest.mark.parametrize("split", ["random", "contiguous", "dirichlet"])
@pytest.mark.parametrize("count", [2, 103])
def test_every_row_goes_to_exactly_one_node(split, count):
    shares = deal(table_of(range(count)), NODES, split=split, seed=1)
    assert list(shares) == NODES
    assert sorted(np.concatenate(list(shares.values()))) == list(range(count))


def test_contiguous_split_deals_even_runs():
    shares = deal(table_of(range(6)), NODES, split="contiguous", seed=0)
    assert [rows.tolist() for rows in shares.values()] == [[0, 1], [2, 3], [4], [5]]


def test_random_split_is_even_and_follows_the_seed():
    first, again, other = (
        deal(table_of(range(40)), NODES, split="random", seed=seed)["a"].tolist()
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert len(first) == 10


@pytest.mark.parametrize(
    "table", [table_of([-1, 1] * 2000, classes=("n", "p")), table_of(np.linspace(-1, 1, 4000))]
)
def test_low_concentration_skews_the_targets(table):
    def skew(concentration):
        shares = deal(table, "abcdefgh", split="dirichlet", concentration=concentration, seed=0)
        return sum(abs(table.target[rows].sum()) for rows in shares.values()) / 4000

    assert skew(1000) < 0.08 < 0.2 < skew(0.05)


def test_holders_take_their_rows_by_name_or_alias():
    table = table_of(range(3), holders=("c", "7.0", "c"))
    shares = deal(table, NODES, split="random", seed=0, aliases={"7": "a"})
    assert [rows.tolist() for rows in shares.values()] == [[1], [], [0, 2], []]
    with pytest.raises(InputError, match=r"sample 2 to '7\.0'"):
        deal(table, NODES, split="random", seed=0)


def test_score_is_accuracy_or_root_mean_squared_error():
    scaling = Scaling(np.zeros(1), np.ones(1), intercept=True)
    labelled = table_of([1, 1, 1, -1], classes=("n", "p"))
    assert score(labelled, scaling, np.array([1, 5])) == 0.75
    assert score(table_of([1, 7]), scaling, np.array([2, 0])) == 5
