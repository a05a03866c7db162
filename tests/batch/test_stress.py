import itertools
import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asyncfdgm as af
from asyncfdgm.batch import runner
from asyncfdgm.batch.records import Record
from asyncfdgm.batch.search import mixing
from asyncfdgm.batch.search.cuts import CutLabels, LastingNetwork
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.network.graphs import link

GRAPH = af.topology("random", 6, links=10, seed=1)
COSTS = {node: af.Quadratic(np.eye(1), float(node) ** 2) for node in GRAPH}
QUICK = {"tolerance": 1e-6, "jobs": 1}
SMALL = ["problem.options={features=2, lam=1}", "network.topology.nodes=6", "network.B=2"]
SMALL += ["method.name=fdgm", "tolerance=1e-5", "stress={links=2, trials=5}"]


def connected_without(graph, failed):
    return nx.is_connected(nx.restricted_view(nx.relabel_nodes(graph, str), [], failed))


def pairs(outages):
    return [(each.u, each.v) for each in outages]


@given(st.integers(3, 7), st.integers(0, 4), st.integers(0, 999))
def test_cuts_are_those_that_networkx_finds(nodes, extra, seed):
    graph = af.topology(
        "random", nodes, links=min(nodes - 1 + extra, math.comb(nodes, 2)), seed=seed
    )
    links = sorted(link(*each) for each in graph.edges)
    sets = [frozenset(each) for size in (1, 2, 3) for each in itertools.combinations(links, size)]
    splitting, labels = (
        {each for each in sets if not connected_without(graph, each)},
        CutLabels(links),
    )
    assert set(filter(labels.splits, sets)) == splitting
    least = [each for each in splitting if not any(other < each for other in splitting)]
    assert sorted(map(sorted, labels.cuts(3))) == sorted(map(sorted, least))


def test_the_model_is_the_second_eigenvalue_of_a_period():
    schedule = af.Schedule.periodic(GRAPH, 3)
    failed, product = schedule.links[:1], np.eye(6)
    for links in itertools.islice(schedule.rounds(0), 3):
        graph = nx.Graph(each for each in links if each not in failed)
        graph.add_nodes_from(schedule.nodes)
        for u, v, weights in graph.edges(data=True):
            weights["weight"] = 1 / max(graph.degree[u], graph.degree[v])
        product = (np.eye(6) - nx.laplacian_matrix(graph, schedule.nodes) / 2) @ product
    second = sorted(abs(np.linalg.eigvals(product)))[-2]
    model = mixing.Mixing(Experiment(schedule, af.Fdgm()), 1, None, 100)
    assert model.score(failed) == pytest.approx(-math.log(-math.log(second) / 3))


def test_climbing_finds_the_narrow_place_of_a_network_too_large_to_rank(monkeypatch):
    monkeypatch.setattr(mixing, "MOST_SCORED", 400)
    graph = nx.disjoint_union(*(nx.random_regular_graph(4, 40, seed) for seed in (0, 1)))
    graph.add_edges_from(narrow := [(0, 40), (1, 41), (2, 42)])
    model = mixing.Mixing(Experiment(af.Schedule.static(graph), af.Fdgm()), 2, None, 100)
    model.survey()
    assert set(max(model.scores, key=model.score)) < {link(*each) for each in narrow}


def test_a_few_trials_find_the_worst_of_all_pairs():
    def rounds(failed):
        faults = af.Faults(events=[af.Outage(0, None, *each) for each in failed])
        return af.solve(COSTS, schedule, af.Fdgm(), faults=faults, tolerance=1e-6).rounds

    schedule = af.Schedule.periodic(GRAPH, 2)
    every = [
        each for each in itertools.combinations(schedule.links, 2) if connected_without(GRAPH, each)
    ]
    found = af.stress(COSTS, schedule, af.Fdgm(), links=2, trials=8, **QUICK)
    assert found.trials == 8 < len(every) / 4
    assert found.worst.rounds == rounds(pairs(found.outages)) == max(map(rounds, every))


def test_a_run_that_does_not_converge_ranks_highest_and_then_by_its_error():
    def ended(status, rounds, error):
        return Record(status=status, numbers={"rounds": rounds, "error": error})

    mild_to_severe = [
        ended("converged", 10, 1e-9),
        ended("converged", 900, 1e-12),
        ended("round_limit", 50, 1e-15),
        ended("round_limit", 20, 0.1),
        ended("diverged", 3, None),
    ]
    assert all(a.severity < b.severity for a, b in itertools.pairwise(mild_to_severe))


@pytest.mark.parametrize(
    ("network", "method", "options"),
    [
        (af.Schedule.random(GRAPH, 0.3, B=2), af.FdgmAA(), {}),
        (af.Schedule.gossip(GRAPH), af.AdaptiveAdmm(), {}),
        (af.Schedule.periodic(GRAPH, 2, connectivity="observe"), af.Admm(), {"rounds": 60}),
        (af.Schedule.explicit([GRAPH] * 9, repeat=False), af.Subgradient(), {}),
        (GRAPH, af.FdgmQN(), {"protocol": af.Protocol("free")}),
    ],
)
def test_any_schedule_and_method_gives_a_case_that_replays(network, method, options):
    found = af.stress(COSTS, network, method, trials=4, **QUICK, **options)
    assert found.outages and connected_without(GRAPH, pairs(found.outages))
    faults = af.Faults(events=found.outages)
    again = af.solve(COSTS, network, method, faults=faults, tolerance=1e-6, **options)
    worst = found.worst
    assert (again.status, again.rounds, again.error) == (worst.status, worst.rounds, worst.error)
    assert worst.severity > found.baseline.severity


def test_failures_that_break_a_required_window_stop_the_run_and_rank_highest():
    rounds = [nx.path_graph(6), nx.cycle_graph(6)]
    network = af.Schedule.explicit(rounds, B=1, connectivity="require")
    found = af.stress(COSTS, network, links=1, trials=1, **QUICK)
    assert found.worst.status == "failed" and "B-connectivity" in found.worst.reason


def test_an_outage_is_sought_in_time_too():
    """Link 2-3 joins the halves, and is up only in rounds 10 to 14 of every 20."""
    halves = [(0, 1), (1, 2), (3, 4), (4, 5)]
    network = af.Schedule.explicit([halves + [(2, 3)] * (10 <= n < 15) for n in range(20)])
    found = af.stress(
        COSTS, network, af.Fdgm(), links=1, outage=5, trials=24, tolerance=1e-2, jobs=1
    )
    [outage] = found.outages
    assert (outage.u, outage.v) == ("2", "3") and outage.last_round == outage.first_round + 4
    assert (
        outage.first_round % 20 in (9, 10, 11) and found.worst.rounds > found.baseline.rounds + 15
    )


def test_the_scenarios_own_failures_for_good_count_towards_cuts():
    events = [af.Outage(5, None, 0, 1), af.Outage(0, 3, 2, 3), af.Leave(4, 9)]
    wheel = af.Schedule.static(nx.wheel_graph(5))
    ground = LastingNetwork(Experiment(wheel, af.Fdgm(), af.Faults(events=events)))
    assert ground.cuts(1) == [(("1", "2"),)]
    assert ground.stays_connected([("2", "3")]) and not ground.stays_connected([("1", "2")])


def test_a_tree_has_only_bridges():
    found = af.stress(COSTS, nx.path_graph(6), **QUICK)
    assert (found.trials, found.outages, len(found.cuts)) == (0, [], 5)
    assert "0 – 1 (a bridge)" in str(found) and "Set stress.outage" in str(found)


@pytest.mark.usefixtures("blank_figures")
def test_the_command_writes_a_case_that_run_replays_and_two_jobs_find_the_same(cli, tmp_path):
    found = cli("stress", "paper", "--out", tmp_path, "--json", "--jobs", 2, set=SMALL).json
    replayed = cli("run", tmp_path / "scenario.toml", "--json").json
    assert found["worst"] == {key: replayed[key] for key in ("status", "rounds", "error")}
    assert found["trials"] == 5 and found["worst"]["rounds"] > found["baseline"]["rounds"]
    assert af.read_failures(tmp_path / "failures.csv") == [
        af.Outage(*row) for row in found["outages"]
    ]
    assert "The worst failures found" in (tmp_path / "report.html").read_text()
    settings = cli("stress", "paper", "--out", tmp_path, "--json", "--jobs", 1, set=SMALL)
    assert settings.json == found
    again = cli("stress", tmp_path / "scenario.toml", "--out", tmp_path)
    assert again.status == 2 and "is an input of this search" in again.err


def test_names_stay_text_and_earlier_failures_are_kept(tmp_path):
    names = ["=SUM(A1)", "<b>x</b>", 'a,"b"', " Zoë $x$"]
    (tmp_path / "old.csv").write_text("first_round,last_round,u,v\n1,2,<b>x</b>,\n")
    network = {"topology": {"kind": "complete", "nodes": names}, "failures": tmp_path / "old.csv"}
    scenario = {
        "problem": {"costs": "paper", "options": {"features": 2, "lam": 1}},
        "network": network,
    }
    found = af.stress(scenario, trials=2, out=tmp_path / "out", jobs=1)
    (tmp_path / "out").rename(out := tmp_path / "moved")
    again = af.run_scenario(out / "scenario.toml")
    assert (again.rounds, again.error) == (found.worst.rounds, found.worst.error)
    assert ",=" not in (out / "failures.csv").read_text()
    assert "<b>x" not in af.write_report(out).read_text()


def test_ctrl_c_keeps_the_worst_so_far(tmp_path):
    def press(done, remark):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        af.stress(COSTS, GRAPH, af.Fdgm(), out=tmp_path, progress=press, **QUICK)
    found = stop.value.result
    assert found.trials == 3 and af.read_failures(tmp_path / "failures.csv") == found.outages != []
    assert json.loads((tmp_path / "search.json").read_text())["findings"]["interrupted"]


def test_a_search_resumes_but_takes_no_run_of_another_problem(tmp_path, monkeypatch):
    def search(costs, **options):
        performed.clear()
        return af.stress(costs, GRAPH, af.Fdgm(), trials=6, **QUICK, **options).describe()

    def press(done, remark):
        if done == 5:
            raise SystemExit  # which saves no findings, like a kill

    def perform(*arguments, usual=runner.perform):
        performed.append(usual(*arguments))
        return performed[-1]

    performed = []
    monkeypatch.setattr(runner, "perform", perform)
    monkeypatch.setattr("asyncfdgm.batch.search.searching.write_report", lambda folder: None)
    with pytest.raises(SystemExit):
        search(COSTS, out=tmp_path, progress=press)
    assert search(COSTS) == search(COSTS, out=tmp_path) and len(performed) == 1
    search(COSTS | {next(iter(COSTS)): af.Quadratic(np.eye(1), 7.0)}, out=tmp_path)
    assert len(performed) == 6


def test_a_users_own_files_are_not_overwritten(tmp_path):
    (tmp_path / "failures.csv").write_text("mine")
    with pytest.raises(af.InputError, match="is your own"):
        af.stress(COSTS, GRAPH, out=tmp_path)
    assert (tmp_path / "failures.csv").read_text() == "mine"
