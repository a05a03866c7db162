"""What every run takes and gives, however it was launched."""

import csv
import json
import sys

import networkx as nx
import numpy as np
import pytest
import tomli_w

import asyncfdgm as af
from asyncfdgm.testing import Harness
from tests.instances import Opaque, Quadratics, iterates

P = Quadratics()
HIDDEN = {name: Opaque(cost) for name, cost in P.costs.items()}
RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal([50, 2], [10, 0.5], (60, 2)).round(2)
SICK = ROWS @ [0.1, -2] + RANDOM.normal(size=60) > 1


@pytest.fixture
def scenario(tmp_path):
    lines = (f"{a},{b},{'sick' if y else 'well'}" for (a, b), y in zip(ROWS, SICK, strict=True))
    (tmp_path / "d.csv").write_text("\n".join(["age,dose,state", *lines]))
    problem = {"data": "d.csv", "labels": ["well", "sick"], "test": "d.csv"}
    settings = {
        "rounds": 6,
        "problem": problem,
        "network": {"topology": {"kind": "ring", "nodes": 3}},
    }
    (tmp_path / "s.toml").write_text(tomli_w.dumps(settings))
    return tmp_path / "s.toml"


def test_a_given_optimum_measures_costs_that_cannot_be_pooled():
    result = af.solve(HIDDEN, P.schedule, optimum=list(P.optimum()))
    assert result.status == "converged" and result.notes == ()
    assert result.error == pytest.approx(np.sum((iterates(result) - P.optimum()) ** 2) / 6)
    assert result.history["error"][:20] == pytest.approx(P.solve().history["error"][:20])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimum": [1.0]}, "optimum has 1 entries"),
        ({"optimum": P.optimum() * np.nan}, r"optimum\[0\] is nan"),
        ({"optimum": P.optimum(), "faults": af.Faults(events=[af.Leave(0, 3)])}, "with a Leave"),
        ({"metrics": [len]}, "must map names to functions"),
        ({"metrics": {"error": len}}, "already has 'error'"),
        ({"metrics": {"two\nlines": len}}, "cannot name a column"),
        ({"metrics": {"size": 3}}, "must be a function"),
    ],
)
def test_what_cannot_be_measured_is_refused_and_leaves_no_folder(options, message, tmp_path):
    with pytest.raises(af.InputError, match=message):
        P.solve(out=tmp_path / "new" / "run", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("metric", "message"),
    [(lambda x: x[0], "must return one number"), (lambda x: 1 / 0, "round 0: ZeroDivisionError")],
)
def test_a_metric_that_fails_is_named(metric, message):
    with pytest.raises(af.RunError, match=f"'mine' .*{message}"):
        P.solve(metrics={"mine": metric})


def test_metrics_see_copies_of_the_iterates_and_are_saved_resumed_and_plotted(tmp_path):
    def first(x):
        found, x[0][:] = x[0][0], 0
        return found

    metrics = {"=first, x₀": first, "nodes": len}
    options = {"metrics": metrics, "faults": af.Faults(events=[af.Leave(5, 5)]), "out": tmp_path}
    P.solve(rounds=3, **options)
    result = P.solve(rounds=8, resume=True, **options)
    plain = [P.solve(rounds=n, faults=options["faults"]).nodes[0][0] for n in range(1, 9)]
    assert result.history["=first, x₀"].tolist() == plain and result.resumed_from == 3
    assert result.history["nodes"].tolist() == [6] * 5 + [5] * 3
    np.testing.assert_equal(af.load(tmp_path).history, result.history)
    with (tmp_path / "history.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file))[-2] == "'=first, x₀"
    assert result.plot(y="nodes").lines[0].get_ydata()[-1] == 5
    with pytest.raises(af.InputError, match="the metric 'nodes' has changed"):
        P.solve(rounds=9, resume=True, **(options | {"metrics": {}}))


def test_record_gives_the_final_fields_round_by_round(scenario):
    names = ["objective", "accuracy", "test_accuracy", "violation"]
    result = af.run_scenario(scenario, {"record": names}, metrics={"nodes": len})
    for rounds in (2, 6):
        shorter = af.run_scenario(scenario, {"rounds": rounds})
        assert [result.history[n][rounds - 1] for n in names] == [
            getattr(shorter, n) for n in names
        ]
    assert list(result.history)[-5:] == [*names, "nodes"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"record": ["objectiv"]}, "Did you mean 'objective'"),
        ({"record": ["test_accuracy"], "problem": {"data": "d.csv"}}, "Set problem.test"),
        ({"record": "objective"}, "record cannot be"),
    ],
)
def test_record_refuses_what_the_problem_lacks(scenario, keys, message):
    with pytest.raises(af.InputError, match=message):
        af.run_scenario(scenario, keys)


def test_gradient_passes_weigh_the_nodes_by_their_rows():
    class OnlyFirst(af.Method):
        def update(self, node, inbox):
            if node.name == "0":
                node.gradient(node.x)

    costs = {0: af.Squared(ROWS[:15], SICK[:15]), 1: af.Squared(ROWS[15:], SICK[15:])}
    result = af.solve(costs, nx.path_graph(2), OnlyFirst(), rounds=8)
    assert result.history["gradient_passes"].tolist() == [n / 4 for n in range(1, 9)]
    assert result.gradient_passes == 2


async def test_every_launcher_saves_a_model_in_the_datas_own_units(scenario, cli, tmp_path):
    expected = af.run_scenario(scenario, out=tmp_path / "function")
    shown = cli("run", scenario, "--out", tmp_path / "command").out
    async with Harness.from_scenario(scenario) as run:
        (await run.finish()).save(tmp_path / "harness")
    scaled = np.c_[(ROWS - ROWS.mean(axis=0)) / ROWS.std(axis=0), np.ones(60)]
    for folder in ("function", "command", "harness"):
        loaded = af.load(tmp_path / folder)
        assert loaded.predict(ROWS, scores=True) == pytest.approx(scaled @ expected.x)
        assert set(loaded.predict(ROWS)) == {"sick", "well"}
    assert "+1 is 'sick', and −1 is 'well'" in shown


def test_the_command_saves_a_model_for_costs_from_a_function(cli, tmp_path):
    done = cli("run", "paper", "--out", tmp_path, "--json", set=["rounds=2"])
    assert af.load(tmp_path).predict(np.eye(20), scores=True).tolist() == done.json["x"]
    assert json.loads((tmp_path / "summary.json").read_text()) == done.json


@pytest.mark.parametrize("command", ["run", "stress", "shrink", "cluster", "demo"])
def test_a_refused_command_leaves_no_folder(command, scenario, cli, tmp_path):
    words = [command] if command == "demo" else [command, scenario]
    keys = ["problem.options.lam=0"] if command == "demo" else ["problem.l2=0"]
    keys.append("method.proximal=0")
    assert cli(*words, "--out", tmp_path / "new" / "out", set=keys).status == 2
    assert not (tmp_path / "new").exists()


def test_a_shrink_that_finds_nothing_leaves_no_folder(tmp_path):
    assert af.shrink(P.costs, P.graph, out=tmp_path / "new", jobs=1).status == "converges"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("key", "row"),
    [("retry_limit=0", "barrier"), ("timeout=0.001", "barrier"), ("retries=0", "deadline")],
)
def test_the_demo_takes_each_protocol_key_where_it_applies(key, row, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["asyncfdgm.cli.demo"], "_draw", lambda *_: None)

    def messages(*keys):
        done = cli("demo", "--nodes", 4, "--rounds", 5, "--out", tmp_path, set=keys)
        assert done.err == ""
        return next(line for line in done.out.splitlines() if line.startswith(f"  {row} "))

    assert messages(f"protocol.{key}") != messages()


@pytest.mark.parametrize(
    "masking", [{"weight_column": "w"}, {"loss": "squared", "weight_column": "w"}]
)
def test_rows_of_weight_zero_change_nothing(masking, tmp_path):
    def fit(rows):
        (tmp_path / "d.csv").write_text("\n".join(["level,soil,w,y", *rows]))
        centred = {"center_target": True} if "loss" in masking else {}
        problem = {"data": tmp_path / "d.csv", "l2": 0.1, **masking, **centred}
        ring = {"topology": {"kind": "ring", "nodes": 3}}
        return af.run_scenario({"problem": problem, "network": ring, "tolerance": 1e-18})

    good = [f"{n},{('clay', 'sand', 'loam')[n % 3]},{1 + n % 2},{n % 5 // 3}" for n in range(12)]
    bad = [f"9999,peat,0,{9999 if 'loss' in masking else 1}"] * 3
    clean, masked = fit(good), fit(good + bad)
    assert masked.coefficients == pytest.approx(clean.coefficients | {"soil=peat": 0}, abs=1e-7)
    assert masked.objective == pytest.approx(clean.objective)
