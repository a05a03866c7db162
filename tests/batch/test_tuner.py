"""The tuner, on methods whose cost is a formula."""

import contextlib
import math

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from asyncfdgm.batch.comparison.tuner import Tuner
from asyncfdgm.batch.records import Record
from asyncfdgm.methods.tuning import Range

LIMIT, TOLERANCE, OPEN = 2000, 1e-8, Range(None, None)


def outcome(rounds, cap):
    """A run whose error falls evenly from 1 to the tolerance in these rounds. None diverges."""
    if rounds is None:
        return Record(format=1, status="diverged", numbers={"rounds": 50, "error": None})
    done = min(rounds, cap or LIMIT, LIMIT)
    levels = [TOLERANCE ** (k / 9 * done / rounds) for k in range(10)]
    status = "converged" if done == rounds else "round_limit"
    numbers = {"rounds": done, "error": levels[-1]}
    return Record(format=1, status=status, numbers=numbers, curve={"level": levels, "n": [rounds]})


def tune(cost, starts, ranges=None, trials=12, grid=None, most=math.inf):
    tuner, asked = Tuner("rounds", TOLERANCE, lambda s: s.get("step", 0) <= most), []
    ranges = ranges or dict.fromkeys(starts, OPEN)
    search = tuner.grid(grid) if grid else tuner.search(starts, ranges, trials)
    with contextlib.suppress(StopIteration):
        asked.append(next(search))
        while True:
            trial = asked[-1]
            asked.append(search.send(outcome(cost(seed=trial.seed, **trial.settings), trial.cap)))
    return tuner, asked


@given(st.floats(-2, 2), st.floats(0.5, 1), st.floats(0.5, 2))
def test_twelve_trials_find_the_bottom_of_a_valley_two_decades_off(decades, left, right):
    def cost(step, seed):
        ratio = step / 10**decades
        return 100 * max(ratio**-left, ratio**right)

    tuner, asked = tune(cost, {"step": 1.0})
    assert len(asked) <= 12 and cost(**tuner.best, seed=0) < 115


@given(st.floats(-1.5, 2))
@example(0.375)
def test_twelve_trials_get_near_the_brink_of_a_cliff_even_from_beyond_it(decades):
    def cost(step, seed):
        return 100 * 10**decades / step if step < 10**decades else None

    tuner, asked = tune(cost, {"step": 1.0})
    found = cost(**tuner.best, seed=0)
    assert len(asked) <= 12 and found < 115
    assert len(asked) == 12 or found <= 101  # it stops early only when three digits get no nearer
    assert sum(trial.seed > 0 for trial in asked) <= 1  # the seed was seen to change nothing


def test_a_setting_backs_away_from_a_cliff_that_other_seeds_move():
    def cost(step, seed):
        return 300 / step + seed if step < (3.2, 2.8, 3.3, 3.3, 3.3)[seed] else None

    assert 2.4 < tune(cost, {"step": 1.0})[0].best["step"] < 2.8


def test_a_trial_is_capped_at_the_best_cost_so_far():
    tuner, asked = tune(lambda step, seed: 100 * max(step / 5, 5 / step), {"step": 1.0})
    best = math.inf
    for trial, (_, record) in zip(asked, tuner.done, strict=True):
        assert (trial.cap or math.inf) == best
        best = min(best, record.numbers["rounds"]) if record.status == "converged" else best


def test_trials_that_all_miss_the_tolerance_rank_by_their_error():
    tuner, _ = tune(lambda step, seed: 5000 * max(step / 20, 20 / step), {"step": 1.0})
    assert tuner.best["step"] == pytest.approx(20, rel=0.15)
    assert "No trial converged" in tuner.doubts([tuner.done[0][1]])[0]


def test_two_settings_share_the_trials_and_whole_numbers_stay_whole():
    def cost(memory, relaxation, seed):
        return 100 * max(memory / 12, 12 / memory) * (1 + abs(relaxation - 1.5))

    ranges = {"memory": Range(1, 40, True), "relaxation": Range(0.8, 2)}
    tuner, asked = tune(cost, {"memory": 5, "relaxation": 1.8}, ranges)
    assert len(asked) == 12 and cost(**tuner.best, seed=0) < 115
    assert {type(trial.settings["memory"]) for trial in asked} == {int}


@given(st.integers(1, 20), st.integers(1, 4), st.booleans())
def test_no_more_trials_are_spent_than_allowed(trials, settings, cliff):
    def cost(seed, **values):
        steep = cliff and max(values.values()) > 4
        return None if steep else seed + 100 * sum(max(x / 5, 5 / x) for x in values.values())

    _, asked = tune(cost, dict.fromkeys("abcd"[:settings], 1.0), trials=trials)
    assert min(trials, 4) <= len(asked) <= trials


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"ranges": {"step": Range(0.1, 5)}}, "step, 5, is the largest of its range"),
        ({"ranges": {"step": Range(0.1, 5)}, "most": 5}, None),
        ({"trials": 3}, "is the largest of the values tried"),
        ({"grid": {"step": [3, 1, 2]}}, "step, 3, is the largest of its grid"),
        ({"grid": {"step": [1, 100, 10_000]}}, None),
        ({}, None),
    ],
)
def test_a_best_value_at_the_edge_is_noted(options, note):
    tuner, _ = tune(lambda step, seed: 10 * max(step / 99, 99 / step), {"step": 1.0}, **options)
    assert [note in each for each in tuner.doubts([])] == [True] * bool(note)
