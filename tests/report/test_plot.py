from dataclasses import replace

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.base.drawing.style import new_figure
from tests.report.cases import MATHS, drawn_texts, marks, solved

RUN = solved(rounds=3, tolerance=0)


@pytest.fixture
def ax():
    return new_figure()[1][0, 0]


def having(status="round_limit", **columns):
    history = RUN.history | {name: np.array(values, float) for name, values in columns.items()}
    return replace(RUN, status=status, history=history)


def test_a_result_plots_its_label_as_written_and_shows_a_divergence(ax):
    for label in (MATHS, "_hidden", r"\$a$"):
        RUN.plot(ax, label=label)
    solved(af.Diging(step=1e9)).plot(ax)
    assert {MATHS, "_hidden", r"\$a$", "diging (diverged)"} <= set(drawn_texts(ax.figure))
    assert np.isfinite(ax.lines[-1].get_ydata()).all()


def test_several_seeds_are_a_median_in_a_band_beside_a_single_run(ax):
    errors = np.array([[1, 1e-2, 1e-6], [2, 1e-1, 1e-3], [3, 1e-3, 1e-4]])
    af.plot({"seeds": (having(error=row) for row in errors), "one": RUN}, ax)
    assert [line.get_label() for line in ax.lines] == ["seeds", "one"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.median(errors, axis=0))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    edges = [(y[x == index].min(), y[x == index].max()) for index in (1, 2, 3)]
    np.testing.assert_allclose(np.transpose(edges), [errors.min(axis=0), errors.max(axis=0)])


def test_runs_that_blow_up_are_named_and_leave_the_scale_to_the_others(ax):
    tame, wild = having(error=[1, 0.1, 0.01]), having("diverged", error=[1, 1e200, np.nan])
    af.plot({"seeds": [tame, tame, wild], "step": having(error=[1, 1e90, 8e189])}, ax)
    labels = [line.get_label() for line in ax.lines]
    assert labels == ["seeds (1 of 3 diverged)", "step (off the scale)"]
    assert ax.get_ylim()[1] < 10 and len(marks(ax, "x")) == 1


@pytest.mark.parametrize(
    ("values", "scale"),
    [([0, 0.5, 0.97], "linear"), ([1, 1e-6, 0], "log"), ([1e6, 1, -1], "linear")],
)
def test_any_column_is_either_axis_on_a_scale_that_suits_it(ax, values, scale):
    af.plot([having(**{"my gap": values})], ax, x="my gap", y="my gap")
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlabel()) == (scale, scale, "my gap")
    assert ax.lines[0].get_xydata().T.tolist() == [values, values]


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_column_that_grows_is_whole_and_one_that_blows_up_with_the_error_is_cut(ax, axis):
    tame = having(error=[1, 0.1, 0.01], energy=[1, 1e4, 1e8])
    wild = having(error=[1, 2, 1e90], energy=[1, 2, 1e90])
    af.plot({"tame": tame, "wild": wild}, ax, **{axis: "energy"})
    drawn = [line.get_xydata()[:, "xy".index(axis)].tolist() for line in ax.lines]
    assert drawn == [[1, 1e4, 1e8], [1, 2]]
    assert [line.get_label() for line in ax.lines] == ["tame", "wild (off the scale)"]


@pytest.mark.parametrize("seeds", [1, 2])
@pytest.mark.parametrize("column", ["imbalance", "mine"])
def test_a_round_without_a_value_gets_no_point(ax, column, seeds):
    af.plot({"m": [having(**{column: [1, 1e-9, np.nan]})] * seeds}, ax, y=column)
    y = ax.lines[0].get_ydata()
    np.testing.assert_allclose(y[~np.isnan(y)], [1, 1e-9])


def test_a_diverged_seed_does_not_count_as_the_most_accurate(ax):
    runs = [having(accuracy=[0.5, 0.6, 0.7]), having(accuracy=[0.7, 0.8, 0.9])]
    af.plot(
        {"m": [*runs, having("diverged", accuracy=[0.1] * 3, error=[0, 0, np.nan])]},
        ax,
        y="accuracy",
    )
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0.6, 0.7, 0.8])
    assert marks(ax, "x") == [[2, 0.1]]


def test_against_a_column_that_falls_both_medians_are_taken_round_by_round(ax):
    runs = [having(error=[k, k / 10, k / 100], accuracy=[0.1 * k, 0.9, 0.8]) for k in (1, 2, 6)]
    af.plot({"m": runs}, ax, x="error", y="accuracy")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[2, 0.2], [0.2, 0.9], [0.02, 0.8]])


@pytest.mark.parametrize(
    ("runs", "words"),
    [
        ({"m": []}, "no results"),
        ({"m": "folder"}, "takes results"),
        ({"m": [having(gap=[1, 2, 3]), RUN]}, "y cannot be 'gap'"),
    ],
)
def test_what_cannot_be_plotted_is_refused(ax, runs, words):
    with pytest.raises(af.InputError, match=words):
        af.plot(runs, ax, y="gap")
