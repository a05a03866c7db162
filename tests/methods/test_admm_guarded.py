"""`admm-guarded`: the same as `admm` among honest nodes, and exact once the liars are cut off."""

import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import asyncfdgm as af
from tests.instances import Quadratics, distance, iterates

EIGHT = Quadratics(nodes=8)
EIGHT.schedule = nx.circulant_graph(8, [1, 2])
DEADLINE = af.Protocol("deadline", retries=0)


def guarded(*events, method=None, protocol=None, seed=0, **faults):
    faults = af.Faults(events=events, **faults)
    return EIGHT.solve(method or af.GuardedAdmm(), faults=faults, protocol=protocol, seed=seed)


def careful(moved):
    """A lie about `x`, with the force that an honest node at that point would report."""

    def lie(message):
        x, force = message.values["x"], message.values["force"]
        return message.values | {"x": moved(x), "force": force + RHO * (x - moved(x))}

    return lie


RHO = 2.0


@pytest.mark.parametrize("how", ["stuck", "noise", "flip", "shift", "nan"])
@pytest.mark.parametrize(
    ("size", "drop", "protocol"),
    [(1000, 0, None), (1, 0.3, DEADLINE), (0.01, 0.1, af.Protocol("free"))],
    ids=["gross", "loss", "small and free"],
)
def test_it_names_the_liars_and_reaches_the_optimum_of_the_rest(how, size, drop, protocol):
    lies = af.Lie(1, how, size), af.Lie(4, how, size, round=7)
    result = guarded(*lies, drop=drop, protocol=protocol)
    assert result.status == "converged" and result.suspects == ["1", "4"]
    assert distance(result, EIGHT.optimum(without=[1, 4])) < 1e-4
    assert list(result.nodes) == list("023567") and result.history["error"].max() < 3
    if not drop:
        assert {(cut.node, cut.by) for cut in result.cuts if cut.round < 20} == {
            (str(liar), str(peer)) for liar in (1, 4) for peer in EIGHT.schedule[liar]
        }


@pytest.mark.parametrize("drop", [0, 0.5])
def test_among_honest_nodes_its_iterates_are_those_of_admm(drop):
    options = {"faults": af.Faults(drop), "protocol": DEADLINE, "rounds": 30}
    plain, own = (EIGHT.solve(method, **options) for method in (af.Admm(), af.GuardedAdmm()))
    np.testing.assert_allclose(iterates(own), iterates(plain), rtol=1e-9)


@pytest.mark.parametrize("drop", [0, 0.5])
def test_nodes_that_are_a_millionfold_unlike_still_hear_each_other(drop):
    slopes = np.array([0, 1e-3, 1e3, 0, 1, -1e4])
    costs = {node: af.Quadratic([[1.0]], [slope]) for node, slope in enumerate(slopes)}
    options = {"faults": af.Faults(drop), "protocol": DEADLINE}
    result = af.solve(costs, nx.path_graph(6), af.GuardedAdmm(), **options)
    assert distance(result, -slopes.mean()) < 0.1 and not result.cuts


def test_a_sample_of_the_benchmarks_honest_runs_has_no_cut(monkeypatch):
    folder = Path(__file__).parents[2] / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    honest_run = runpy.run_path(str(folder / "lies.py"))["honest_run"]
    assert [seed for seed in range(10) if honest_run(seed)[-1].cuts] == []


@pytest.mark.parametrize("noise", [1e-9, 1.0])
def test_a_noisy_leaf_is_told_from_a_lying_one_by_what_its_link_is_known_to_do(noise):
    def run(**faults):
        faults = af.Faults(**faults)
        return af.solve(EIGHT.costs, nx.path_graph(8), af.GuardedAdmm(), faults=faults, rounds=25)

    link = af.LinkFaults(0, 1, noise=noise, one_way=True)
    assert not run(links=[link]).cuts
    assert run(events=[af.Lie(0, "noise", noise)]).suspects == ["0"]
    assert run(links=[link], events=[af.Lie(0, "noise", 100 * noise)]).suspects == ["0"]


@pytest.mark.parametrize("corrupt", [0.5, 1])
def test_a_link_that_corrupts_most_messages_is_not_cut(corrupt):
    result = guarded(links=[af.LinkFaults(0, 1, corrupt=corrupt)])
    assert distance(result, EIGHT.optimum()) < 1e-4 and not result.cuts


@pytest.mark.parametrize("bits", [None, 16])
def test_a_far_start_makes_no_suspect_even_beyond_the_range_of_the_bits(bits):
    options = {"start": np.full(3, 1e6), "faults": af.Faults(bits=bits), "rounds": 40}
    assert not EIGHT.solve(af.GuardedAdmm(), **options).cuts


@pytest.mark.parametrize(
    "faults", [{"noise": 0.1}, {"bits": 8}, {"corrupt": 0.05}, {"drop": 0.7}], ids=str
)
def test_a_bad_channel_makes_no_suspect_and_hides_no_gross_liar(faults):
    def run(*events):
        given = af.Faults(events=[af.Restart(5, 20), *events], **faults)
        return EIGHT.solve(af.GuardedAdmm(), faults=given, protocol=DEADLINE, rounds=70)

    assert not run().cuts
    assert run(af.Lie(2, "stuck", 100)).suspects == ["2"]


def test_a_liar_that_is_heard_more_often_than_the_rest_does_not_pass_for_the_channel():
    lossy = [af.LinkFaults(peer, 0, drop=0.8, one_way=True) for peer in (1, 2, 6)]
    result = guarded(af.Lie(7, "noise", 30), links=lossy, protocol=DEADLINE)
    assert result.suspects == ["7"] and result.history["error"].max() < 3


def test_a_lie_about_x_alone_is_seen_because_the_force_does_not_fit():
    result = guarded(af.Lie(3, lambda message: message.values | {"x": -message.values["x"]}))
    assert (result.status, result.suspects) == ("converged", ["3"])


def test_a_careful_liar_is_named_only_by_the_cap():
    def run(cap):
        lie = af.Lie(3, careful(lambda x: np.full(3, 3.0)))
        return EIGHT.solve(af.GuardedAdmm(RHO, cap=cap), faults=af.Faults(events=[lie]))

    assert run(None).suspects == []
    assert ((capped := run(6)).status, capped.suspects) == ("converged", ["3"])


def test_a_lie_that_hides_in_the_noise_is_named_as_the_cause():
    faults = af.Faults(noise=0.1, events=[af.Lie(3, "shift", 0.1)])
    result = EIGHT.solve(af.GuardedAdmm(), faults=faults, rounds=150)
    assert not result.suspects and "its link's noise" in result.notes[0]


def test_a_liar_on_a_bridge_and_too_small_a_cap_are_named_as_the_cause():
    faults = af.Faults(events=[af.Lie(3, "stuck", 9)])
    result = af.solve(EIGHT.costs, nx.path_graph(8), af.GuardedAdmm(), faults=faults, rounds=60)
    assert result.suspects == ["3"] and "only liars join the groups" in result.notes[0]
    assert "method.cap may be below" in str(EIGHT.solve(af.GuardedAdmm(cap=1e-3), rounds=60))


def test_a_node_that_stops_lying_is_taken_back():
    result = guarded(af.Lie(3, "noise", round=5, until=40))
    assert not result.suspects and distance(result, EIGHT.optimum()) < 1e-4
    assert [(cut.round, cut.until) for cut in result.cuts] == [(14, 50)] * 4


def test_honest_links_get_all_the_force_that_they_need():
    """Two halfspaces that nearly face each other press far harder than any cost pulls."""
    sides = [[af.Halfspace([side, -0.15], 0)] for side in (1, -1)]
    costs = {
        n: af.Quadratic(np.eye(2), [0, 1], constraint=sides[n // 3] * (n in (2, 3)))
        for n in range(6)
    }
    result = af.solve(
        costs, nx.barbell_graph(3, 0), af.GuardedAdmm(), rounds=20_000, tolerance=1e-4
    )
    assert result.status == "converged" and not result.cuts


def test_the_result_the_saved_run_and_the_report_say_who_cut_whom_and_when(tmp_path, blank_figures):
    result = guarded(af.Lie(3, "stuck", 1000))
    assert "Node '3' was cut off by '1', '2', '4', '5', first in round 9." in str(result)
    result.save(tmp_path)
    loaded = af.load(tmp_path)
    assert (loaded.suspects, loaded.cuts, loaded.messages) == (["3"], result.cuts, result.messages)
    assert "<td>3</td><td>5</td><td>9</td>" in af.write_report(tmp_path).read_text()


def test_it_resumes_to_the_same_bits_under_every_wrong_value(tmp_path):
    faults = af.Faults(0.1, noise=1e-4, corrupt=0.05, bits=32, events=[af.Lie(3, "noise", round=2)])
    EIGHT.solve(af.GuardedAdmm(), faults=faults, rounds=15, out=tmp_path)
    resumed, whole = (
        EIGHT.solve(af.GuardedAdmm(), faults=faults, rounds=30, **more)
        for more in ({"out": tmp_path, "resume": True}, {})
    )
    np.testing.assert_array_equal(iterates(resumed), iterates(whole))
    assert (resumed.resumed_from, resumed.cuts) == (15, whole.cuts) and whole.cuts


def test_on_wdbc_the_honest_nodes_reach_scikit_learns_fit_to_their_rows(shared):
    rows = np.loadtxt(shared / "data/tables/wdbc.data", str, delimiter=",")
    A, y = rows[:, 2:].astype(float), np.where(rows[:, 1] == "M", 1, -1)
    A, owner = (A - A.mean(0)) / A.std(0), np.sort(np.arange(len(y)) % 20)
    costs = {
        n: af.Logistic(A[owner == n], y[owner == n], l2=0.005, weight=1 / 569) for n in range(20)
    }
    faults = af.Faults(0.2, events=[af.Lie(3, "flip"), af.Lie(11, "stuck", 1000)])
    options = {"faults": faults, "protocol": DEADLINE, "tolerance": 1e-8}
    result = af.solve(costs, nx.random_regular_graph(6, 20, 0), af.GuardedAdmm(), **options)
    honest = ~np.isin(owner, [3, 11])
    fit = LogisticRegression(C=1 / (569 * 18 * 0.005), fit_intercept=False, tol=1e-10)
    np.testing.assert_allclose(result.x, fit.fit(A[honest], y[honest]).coef_[0], atol=1e-4)
    assert result.suspects == ["3", "11"]
