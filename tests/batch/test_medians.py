import math

import numpy as np
import pytest
from scipy import stats

from asyncfdgm.batch.measures import median

NEVER = math.inf


@pytest.mark.parametrize("count", [6, 7, 10, 17, 50, 201])
def test_the_interval_is_that_of_the_sign_test(count):
    samples = np.random.default_rng(count).lognormal(size=count)
    found = median(samples)
    assert found.value == pytest.approx(np.median(samples))
    assert (found.low, found.high) == stats.quantile_test(samples).confidence_interval(0.95)


@pytest.mark.parametrize("count", [3, 9, 30])
def test_the_interval_holds_the_true_median_as_often_as_it_says_despite_censoring(count):
    draws = np.random.default_rng(0).exponential(size=(3000, count))
    draws[draws > 1] = NEVER
    found = [median(row.tolist()) for row in draws]
    covered = np.mean([each.low <= math.log(2) <= each.high for each in found])
    assert covered == pytest.approx(found[0].confidence, abs=0.02)


def test_runs_that_never_converged_raise_the_median():
    assert median([10, 20, 30, NEVER, NEVER]) == (30, 10, NEVER, 0.9375)
    assert median([10, 20, NEVER, NEVER]).value == NEVER


def test_one_run_gives_no_confidence():
    assert median([7]) == (7, 7, 7, 0)
