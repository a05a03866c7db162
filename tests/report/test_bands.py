import math
import warnings

import numpy as np
import pytest

from asyncfdgm.batch.curves import error_figure
from asyncfdgm.batch.measures import Group
from asyncfdgm.batch.records import Record
from asyncfdgm.report.bands import Curve, band, ceiling_of
from tests.report.cases import marks, record


def curve(status, levels):
    return Curve(np.arange(1.0, len(levels) + 1), np.array(levels, float), status)


@pytest.mark.parametrize("status", ["diverged", "round_limit"])
def test_a_run_that_blew_up_ranks_highest_and_stays_out_of_the_band(status):
    curves = [
        curve("converged", [1, 0.01]),
        curve("converged", [2, 0.5, 0.1, 0.02]),
        curve(status, [3, 1e9]),
    ]
    x, low, median, high = band(curves, ceiling_of(curves))
    assert x.tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(low, [1, 0.01, 0.01, 0.01])
    np.testing.assert_allclose(median, [2, 0.5, 0.1, 0.02])
    np.testing.assert_allclose(high, [2, 0.5, 0.1, 0.02])


def test_the_median_ends_where_half_of_the_runs_have_converged():
    curves = [curve("converged", [0.1] * length) for length in (1, 2, 3)]
    np.testing.assert_allclose(band(curves, 1).median, [0.1, 0.1, math.nan])


def test_a_band_does_not_guess_past_a_round_limit():
    curves = [curve("round_limit", [1, 0.5]), curve("converged", [1, 0.1, 0.01])]
    assert np.isnan(np.array(band(curves, 10))[1:, 2]).all()


def test_a_disagreement_that_starts_at_zero_and_then_rises_has_not_blown_up():
    rising = curve("round_limit", [0, 1e-6, 1e-3, 1e-3])
    assert rising.tame(ceiling_of([rising, curve("round_limit", [0, 1e-6, 1e90])]))


def test_a_curve_is_cut_where_it_passes_the_ceiling_for_good():
    x, y = curve("diverged", [1, 50, 1, 100, 1e300]).below(10)
    np.testing.assert_allclose([x, y], [[1, 2, 3, 3.5], [1, 50, 1, 10]])


def test_runs_that_blow_up_are_marked_inside_the_frame_and_set_no_scale():
    tame = {"tame": Group({}, [record("converged", [1, 1e-3, 1e-9])])}
    wild = [record("diverged", [1, 1e-20, *[1] * 500, 1e300]), record("diverged", [])]
    wild += [record("round_limit", [1e30, 8e189])] * 3 + [Record(status="failed", reason="no")]
    (alone,) = error_figure("", [tame], ["rounds"]).axes
    (ax,) = error_figure("", [tame | {"wild": Group({}, wild)}], ["rounds"]).axes
    assert ax.axis() == alone.axis()
    (left, right), top = ax.get_xlim(), ax.get_ylim()[1]
    assert marks(ax, "x") == [[right, top], [left, top]] and marks(ax, "^") == [[1, top]] * 3


def test_a_method_that_only_diverged_still_shows_its_way_up():
    (ax,) = error_figure("", [{"m": Group({}, [record("diverged", [1, 9, 1e9])])}], ["bytes"]).axes
    ((x, y),) = marks(ax, "x")
    assert 200 < x < ax.get_xlim()[1] < 300 and y == ax.get_ylim()[1] < 1e3


@pytest.mark.parametrize("levels", [[], [0.0], [1.0], [1e200]])
@pytest.mark.parametrize("status", ["converged", "round_limit", "diverged"])
def test_a_run_of_one_round_or_none_can_be_drawn(status, levels):
    panels = error_figure("", [{"m": Group({}, [record(status, levels)])}], ["rounds"])
    with warnings.catch_warnings(action="error"):
        panels.figure.draw_without_rendering()
    bottom, top = panels.axes[0].get_ylim()
    assert 0 < bottom < top <= 1e100
