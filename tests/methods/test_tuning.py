"""`af.tunable`, as a user writes it and as a tuner reads it."""

from dataclasses import dataclass, replace

import cloudpickle
import pytest

import asyncfdgm as af
from asyncfdgm.methods.registry import REGISTERED, is_built_in
from asyncfdgm.methods.tuning import Range, tunables


class Idle(af.Method):
    def update(self, node, inbox):
        pass


@pytest.mark.parametrize("options", [{}, {"frozen": True}, {"slots": True}], ids=str)
def test_a_marked_field_is_a_field_with_a_range(options):
    @dataclass(**options)
    class Mine(Idle):
        step: float = af.tunable(1, low=1e-4, high=10)
        memory: "int" = af.tunable(3, high=8)  # noqa: RUF009
        other: float = 2.0

    assert (Mine().step, Mine(0.5).step, replace(Mine(), memory=4).memory) == (1, 0.5, 4)
    expected = {"step": Range(1e-4, 10), "memory": Range(None, 8, whole=True)}
    assert tunables(Mine()) == tunables(cloudpickle.loads(cloudpickle.dumps(Mine))) == expected


def test_a_subclass_inherits_the_marks_and_may_change_them():
    @dataclass(frozen=True)
    class Mine(af.FdgmQN):
        memory: int = af.tunable(9, low=8, high=10)

    assert tunables(Mine)["relaxation"] == tunables(af.FdgmQN)["relaxation"]
    assert tunables(Mine)["memory"] == (8, 10, True) != tunables(af.FdgmQN)["memory"]


@pytest.mark.parametrize("base", [Idle, af.Diging])
def test_without_dataclass_the_default_holds_and_the_tuner_says_what_is_missing(base):
    class Mine(base):
        rate: float = af.tunable(0.01, low=1e-4, high=10)

    assert Mine().rate == 0.01
    with pytest.raises(af.InputError, match=r"Mine\.rate cannot be tuned.*Put @dataclass"):
        tunables(Mine())


@pytest.mark.parametrize(
    ("default", "low", "high", "words"),
    [
        (1, 0, 2, "low must be a finite number above 0"),
        (1, 2, 2, "must be below"),
        (5, 1, 2, "between"),
        (0.5, 1, None, "between"),
        ("fast", 1, 2, "default must be a finite number"),
    ],
)
def test_a_range_that_cannot_be_searched_is_refused(default, low, high, words):
    with pytest.raises(af.InputError, match=words):
        af.tunable(default, low=low, high=high)


def test_the_built_in_methods_accept_both_ends_of_their_ranges():
    marked = {n: tunables(kind) for n, kind in REGISTERED["method"].items() if is_built_in(kind)}
    assert all("step" in marked[name] for name in ("diging", "subgradient", "proximal"))
    assert {*marked["fdgm-aa"], *marked["fdgm-qn"]} == {"memory", "relaxation"}
    for name, ranges in marked.items():
        for key, within in ranges.items():
            for end in filter(None, (within.low, within.high)):
                assert getattr(REGISTERED["method"][name](**{key: end}), key) == end
