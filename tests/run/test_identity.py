"""A run resumes only as the same run: a change that few values show is seen too."""

import functools
import sys
import threading
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import asyncfdgm as af
from asyncfdgm.run.identity import UNKNOWN, differences, of_scenario
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.testing import Commit, drop

PAIR, ROWS = nx.path_graph(2), np.array([[1.0, 2], [0, 1], [-1, 1]])
WALL = 0.0


def bowl(**more):
    return af.Quadratic(np.eye(2), [1, -1], **more)


def walled(wall):
    """It differs from a bowl only far from where anybody would look."""
    return af.Custom(
        2,
        lambda x: x @ x / 2 + max(x[0] - wall(), 0) ** 2,
        lambda x: x + np.array([2 * max(x[0] - wall(), 0), 0]),
        modulus=1,
    )


def by_global(v):
    global WALL
    WALL = 1e6 + v
    return walled(lambda: WALL)


@dataclass
class Wall:
    place: float

    def far(self):
        return 1e6 + self.place


class Own(af.Cost):
    dimension, modulus, smooth = 2, 1.0, True

    def __init__(self, unseen):
        self.unseen = {"deep": [np.array([unseen])]}

    def value(self, x):
        return x @ x / 2

    def gradient(self, x):
        return x


def modelled(v):
    cp = pytest.importorskip("cvxpy")
    x, most = cp.Variable(2), cp.Parameter(value=1e6 + v)
    return af.CvxpyCost(x, cp.sum_squares(x - 1), [x <= most], modulus=2)


def by_frame(v):
    frame = pytest.importorskip("pandas").DataFrame([[1e6, 2e6]], columns=["ab"[v], "ba"[v]])
    return walled(lambda: frame.at[0, "a"])


COSTS = {
    "a bound": lambda v: bowl(constraint=af.Box(lower=-1e6 - v)),
    "a ball": lambda v: bowl(constraint=af.Ball(0, 1e6 + v)),
    "a datum's last digit": lambda v: af.Logistic(ROWS + v * 1e-15, [1, -1, 1], l2=1, l1=0.1),
    "sparse rows": lambda v: af.Squared(sparse.csr_array(ROWS * (1 + v * 1e-15)), [1, 2, 3], l2=1),
    "a softmax": lambda v: af.Softmax(ROWS[:, :1] + v * 1e-15, [0, 1, 0], l2=1),
    "a delta": lambda v: af.Huber(ROWS, [1, 2, 3], delta=1e6 + v, l2=1),
    "a closure": lambda v: walled(lambda: 1e6 + v),
    "a default": lambda v: walled(lambda v=v: 1e6 + v),
    "a constant": lambda v: walled([lambda: 1e6, lambda: 2e6][v]),
    "a global": by_global,
    "a bound method": lambda v: walled(Wall(v).far),
    "a partial": lambda v: walled(functools.partial(max, 0, 1e6 + v)),
    "a cached function": lambda v: walled(functools.cache(lambda: 1e6 + v)),
    "a data frame": by_frame,
    "a subclass": Own,
    "a CVXPY parameter": modelled,
}


def coupled(total=1.0, weight=1.0):
    costs = {n: af.Quadratic([[1.0]], n, constraint=af.Box(-9, 9)) for n in PAIR}
    return af.Coupled(costs, {0: [[1]], 1: [[weight]]}, total=[total])


OTHERS = {
    "a total": lambda v: {"costs": coupled(total=1 + v)},
    "a coupling": lambda v: {"costs": coupled(weight=1 + v)},
    "an optimum": lambda v: {"optimum": [-1, 1 + v]},
    "a start": lambda v: {"start": [0, v]},
    "a rule": lambda v: {"faults": af.Faults(rules=[drop(Commit, nth=1 + v)])},
    "a rule's closure": lambda v: {"faults": af.Faults(rules=[lambda m: v * m.round / 9])},
    "a metric": lambda v: {"metrics": {"far": lambda x: x[0][0] + v}},
    "a late round": lambda v: {"network": af.Schedule.random(PAIR, 1 - v * 1e-9)},
    "a later period": lambda v: {
        "costs": af.Changing(lambda p: dict.fromkeys(PAIR, bowl(l1=v * (p == 1))), 3, 1),
        "rounds": 3,
    },
    "a later total": lambda v: {
        "costs": af.Changing(lambda p: coupled(total=v * p), 2, 1),
        "rounds": 2,
    },
}
CHANGES = OTHERS | {
    name: lambda v, make=make: {"costs": dict.fromkeys(PAIR, make(v))}
    for name, make in COSTS.items()
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_same_run_resumes_and_another_is_refused(name, tmp_path):
    def solve(given, **more):
        usual = {"costs": dict.fromkeys(PAIR, bowl()), "network": PAIR, "rounds": 2}
        return af.solve(**usual | given, out=tmp_path, **more)

    first = solve(used := CHANGES[name](0))
    for given in (used, CHANGES[name](0)):
        assert solve(given, resume=True).resumed_from == first.rounds
    with pytest.raises(af.InputError, match="has changed"):
        solve(CHANGES[name](1), resume=True)


def test_what_a_function_reads_from_a_file_counts(tmp_path):
    def at(period):
        return dict.fromkeys(PAIR, bowl(l1=period * float(path.read_text())))

    (path := tmp_path / "level.txt").write_text("1")
    reading = af.Custom(1, lambda x: x @ x / 2 + float(path.read_text()), lambda x: x, modulus=1)
    for name, costs in {"a": af.Changing(at, 2, 1), "b": dict.fromkeys(PAIR, reading)}.items():
        path.write_text("1")
        af.solve(costs, PAIR, out=tmp_path / name)
        path.write_text("2")
        with pytest.raises(af.InputError, match="has changed"):
            af.solve(costs, PAIR, out=tmp_path / name, resume=True)


def test_saving_makes_no_period_twice(tmp_path):
    made = []
    problem = af.Changing(lambda p: made.append(p) or dict.fromkeys(PAIR, bowl()), 4, 1)
    af.solve(problem, PAIR, out=tmp_path)
    assert made == [0, 1, 2, 3]


def test_a_users_module_counts_with_what_it_holds(tmp_path, monkeypatch):
    def far():
        import site_settings

        return site_settings.WALL

    def identity():
        return Run.of(dict.fromkeys(PAIR, walled(far)), PAIR, None, {}).identity()

    (tmp_path / "site_settings.py").write_text("import math\nWALL = 1e6\n")
    monkeypatch.syspath_prepend(tmp_path)
    before = identity()
    assert identity() == before and UNKNOWN not in before.values()
    sys.modules["site_settings"].WALL = 2e6
    assert differences(before, identity())[0].key == "the cost of node '0'"
    del sys.modules["site_settings"]


def test_what_cannot_be_compared_is_run_again(tmp_path):
    def costs(lock):
        return dict.fromkeys(PAIR, walled(lambda: 1e6 + lock.locked()))

    af.solve(costs(threading.Lock()), PAIR, out=tmp_path)
    with pytest.warns(af.SettingsWarning, match=r"cost of node '0' is the same.*from round 0"):
        assert (
            af.solve(costs(threading.Lock()), PAIR, out=tmp_path, resume=True).resumed_from is None
        )


def test_hosts_need_agree_only_on_the_shared_keys_and_not_on_line_ends(tmp_path):
    def identity(name, ends, **keys):
        (tmp_path / name).write_bytes(b"1,2,0,1" + ends)
        keys["network.failures"] = tmp_path / name
        return [of_scenario(Scenario.read("paper", keys), shared=each) for each in (False, True)]

    ours, theirs = identity("a.csv", b"\n"), identity("b.csv", b"\r\n", rounds=5, seed=1)
    whole, shared = ([*map(str, differences(*pair))] for pair in zip(ours, theirs, strict=True))
    assert shared == ["seed was 0, not 1"]
    assert whole == [*shared, "rounds was 2000, not 5", "network.failures has changed"]
