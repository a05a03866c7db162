"""Subclasses written for release 524ea51, in which `propose` was called `candidate`."""

import copy
import dataclasses
import json
import pickle
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.methods.registry import REGISTERED
from tests.instances import Quadratics, iterates

PROBLEM = Quadratics()
BASES = pytest.mark.parametrize("base", [af.FdgmAA, af.FdgmQN])
STYLES = pytest.mark.parametrize(
    "style", [lambda kind: kind, dataclass(frozen=True)], ids=["plain", "dataclass"]
)


def run(method, **options):
    return iterates(PROBLEM.solve(method, **{"rounds": 15, "tolerance": 0} | options))


def halved(step):
    return None if step is None else step / 2


def scaled(base, times):
    """The reference: the same change, written with `propose`."""

    class Scaled(base):
        def propose(self, dual, keeper, offer, terms):
            step = super().propose(dual, keeper, offer, terms)
            return None if step is None else step / 2**times

    return Scaled


@BASES
@STYLES
@pytest.mark.parametrize("memory", [2, 9])
def test_an_override_runs_and_reaches_its_parent_through_super(base, style, memory):
    @style
    class Half(base):
        def candidate(self, dual, keeper, offer, terms):
            return halved(super().candidate(dual, keeper, offer, terms))

    @style
    class Quarter(Half):
        def candidate(self, dual, keeper, offer, terms):
            return halved(Half.candidate(self, dual, keeper, offer=offer, terms=terms))

    class Heir(Half):
        pass

    half, quarter = (run(scaled(base, times)(memory=memory)) for times in (1, 2))
    assert not np.array_equal(half, run(base(memory=memory)))
    shipped = cloudpickle.loads(cloudpickle.dumps(Half(memory=memory)))
    for method in (Half(memory=memory), Heir(memory=memory), shipped):
        np.testing.assert_array_equal(run(method), half)
    np.testing.assert_array_equal(run(Quarter(memory=memory)), quarter)


@BASES
def test_the_two_names_mix_in_one_family(base):
    class MixIn:
        def candidate(self, *arguments):
            return halved(super().candidate(*arguments))

    class Both(base):
        def candidate(self, *arguments):
            return halved(super().candidate(*arguments))

        def propose(self, *arguments):
            return halved(self.candidate(*arguments))

    class Calls(base):
        def propose(self, *arguments):
            return halved(halved(super().candidate(*arguments)))

    old_over_new = type("Mine", (MixIn, scaled(base, 1)), {})
    new_over_old = scaled(type("Mine", (MixIn, base), {}), 1)
    for kind in (old_over_new, new_over_old, Both, Calls):
        np.testing.assert_array_equal(run(kind()), run(scaled(base, 2)()))


@BASES
def test_a_subclass_can_call_candidate_without_overriding_it(base):
    seen = []

    class Curious(base):
        def heard(self, dual, peer, terms):
            twin = copy.copy(dual)
            twin.memory = copy.deepcopy(dual.memory)
            asked = (peer, self.offer(dual), terms)
            step = self.candidate(twin, *asked)
            twin.memory = copy.deepcopy(dual.memory)
            np.testing.assert_array_equal(step, base.propose(self, twin, *asked))
            seen.append(step)

    run(Curious())
    assert any(step is not None for step in seen)


@BASES
def test_a_subclass_keeps_its_own_constructor_and_counters(base):
    class Counting(base):
        def __init__(self):
            super().__init__(memory=9)
            self.calls = 0

        def candidate(self, dual, keeper, offer, terms):
            self.calls += 1
            dual.oracle_calls += 10

    class Silent(base):
        def propose(self, dual, keeper, offer, terms):
            return None

    plain, method = PROBLEM.solve(Silent(memory=9), rounds=6), Counting()
    result = PROBLEM.solve(method, rounds=6)
    assert method.calls == 2 * 8 and np.array_equal(iterates(result), iterates(plain))
    assert result.oracle_calls == plain.oracle_calls + 10 * method.calls


def test_candidate_alone_makes_an_accelerated_method():
    class Timid(af.Accelerated):
        def candidate(self, dual, keeper, offer, terms):
            return terms.plain_step() / 2

    assert PROBLEM.solve(Timid(), rounds=5).accepted == 1


@pytest.mark.parametrize("overrides", [True, False])
def test_the_setting_is_still_text(overrides, tmp_path, monkeypatch):
    members = {"candidate": lambda self, *given: af.FdgmAA.candidate(self, *given)}
    Mine = dataclass(frozen=True)(type("Mine", (af.FdgmAA,), members if overrides else {}))
    assert type(af.FdgmAA(candidate="paper").candidate) is str and af.FdgmAA.candidate == "auto"
    method = replace(Mine(candidate="secant"), memory=9)
    assert method.candidate == "secant" and "candidate='secant'" in repr(method)
    assert method == Mine(None, "exact", 9, "secant") != Mine(memory=9)
    assert json.loads(json.dumps(dataclasses.asdict(method)))["candidate"] == "secant"
    assert type(pickle.loads(pickle.dumps(method.candidate))) is str
    with pytest.raises(af.InputError, match="candidate cannot be 'best'"):
        Mine(candidate="best")

    expected = run(af.FdgmAA(memory=9, candidate="secant"))
    np.testing.assert_array_equal(run(method), expected)
    run(method, rounds=7, out=tmp_path / "state")
    np.testing.assert_array_equal(run(method, out=tmp_path / "state", resume=True), expected)

    monkeypatch.setitem(REGISTERED["method"], "Mine", Mine)
    keys = {"method": {"name": "Mine", "candidate": "secant"}, "rounds": 2}
    af.run_scenario("paper", keys).save(tmp_path / "saved")
    assert af.load(tmp_path / "saved").rounds == 2


def test_a_subclass_may_change_the_settings_default():
    @dataclass(frozen=True)
    class Secant(af.FdgmAA):
        candidate: str = "secant"

    np.testing.assert_array_equal(run(Secant()), run(af.FdgmAA(candidate="secant")))
