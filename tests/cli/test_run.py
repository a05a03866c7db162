import csv
import json
import os
import signal
import subprocess
import sys
import tomllib
from importlib import metadata

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import asyncfdgm as af

PROGRAM = [sys.executable, "-m", "asyncfdgm"]


def test_run_prints_one_json_object_with_the_ridge_solution(cli, scenario, data):
    done = cli("run", scenario, "--json", set=["tolerance=1e-20"])
    summary, (features, y) = done.json, (data[:, :2], data[:, 2])
    design = np.column_stack([(features - features.mean(0)) / features.std(0), np.ones(40)])
    ridge = Ridge(alpha=0.1 * 40).fit(design, y)
    assert (done.status, done.err, summary["format"], summary["status"]) == (0, "", 1, "converged")
    assert list(summary["nodes"]) == ["0", "1", "2", "3"]
    np.testing.assert_allclose(summary["x"], ridge.coef_, atol=1e-9)
    age, dose, intercept = (summary["coefficients"][key] for key in ("age", "dose", "intercept"))
    np.testing.assert_allclose(features @ [age, dose] + intercept, ridge.predict(design), atol=1e-8)
    assert summary["rmse"] == pytest.approx(np.sqrt(np.mean((ridge.predict(design) - y) ** 2)))


def test_the_objective_does_not_depend_on_the_number_of_nodes(cli, scenario):
    keys = ["problem.l1=0.2", "problem.loss=huber", "problem.delta=0.5", "method.name=admm"]
    few, many = (
        cli("run", scenario, "--json", set=[*keys, "rounds=1", f"network.topology.nodes={n}"]).json
        for n in (2, 50)
    )
    np.testing.assert_allclose(few["optimum"], many["optimum"], atol=1e-12)


def test_constraints_hold_at_one_node_or_at_all(cli, scenario):
    box = '{kind = "box", lower = [-inf, -0.1, -inf], node = 2}'
    half = '{kind = "halfspace", normal = [1, 0, 0], offset = 0.2}'
    keys = [f"problem.constraint=[{box}, {half}]", "tolerance=1e-16", "method.name=fdgm-qn"]
    summary = cli("run", scenario, "--json", set=keys).json
    np.testing.assert_allclose(summary["x"][:2], [0.2, -0.1], atol=1e-7)
    assert summary["violation"] < 1e-7


def test_the_text_summary_names_the_outcome_and_the_features(cli, scenario):
    out = cli("run", scenario).out
    assert out.startswith("fdgm-aa converged after")
    assert "candidates accepted" in out and "dose" in out


def test_out_saves_a_run_that_its_resolved_scenario_repeats(cli, scenario, tmp_path):
    folder = tmp_path / "deep" / "out"
    first = cli("run", scenario, "--json", "--out", folder, set=["faults.drop=0.2", "seed=3"]).json
    assert json.loads((folder / "summary.json").read_text()) == first
    rows = list(csv.DictReader((folder / "history.csv").read_text().splitlines()))
    assert (len(rows), float(rows[-1]["error"])) == (first["rounds"], first["error"])
    assert tomllib.loads((folder / "scenario.toml").read_text())["method"]["memory"] == 40
    again = cli("run", folder / "scenario.toml", "--json").json
    assert (again["nodes"], again["messages"]) == (first["nodes"], first["messages"])
    assert af.load(folder).error == first["error"]


def test_out_never_overwrites_the_users_own_scenario(cli, scenario, tmp_path):
    own = scenario.rename(tmp_path / "scenario.toml")
    before = own.read_text()
    done = cli("run", own, "--out", tmp_path)
    assert (done.status, own.read_text()) == (2, before)
    assert "would be overwritten" in done.err


def test_a_full_disk_keeps_the_old_result_and_still_prints_the_new(cli, scenario, monkeypatch):
    folder = scenario.parent / "out"
    cli("run", scenario, "--out", folder, set=["rounds=3"])
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    done = cli("run", scenario, "--json", "--out", folder)
    assert (done.status, done.json["status"]) == (1, "converged")
    assert "No space left" in done.err
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_an_event_log_that_fills_the_disk_does_not_end_the_run(cli, scenario, monkeypatch):
    folder = scenario.parent / "out"
    cli("run", scenario, "--out", folder, "--events", set=["rounds=3"])
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def full(event):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("asyncfdgm.run.storage.events.event_line", full)
    done = cli("run", scenario, "--json", "--out", folder, "--events")
    assert (done.status, done.json["status"]) == (1, "converged")
    assert f"error: The result was not saved. {folder / 'events.jsonl'}: No space" in done.err
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_sigterm_waits_for_a_result_to_be_saved_and_is_given_back(cli, scenario, monkeypatch):
    def terminate(descriptor):
        assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "fsync", terminate)
    done = cli("run", scenario, "--json", "--out", scenario.parent / "out")
    assert af.load(scenario.parent / "out").rounds == done.json["rounds"]
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_the_library_leaves_sigterm_to_its_host_program(scenario):
    seen = set()
    af.run_scenario(scenario, progress=lambda *_: seen.add(signal.getsignal(signal.SIGTERM)))
    assert seen == {signal.SIG_DFL}


def test_sigterm_ends_the_demo_as_ctrl_c_does(cli, tmp_path, monkeypatch):
    def terminate(*_):
        assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("asyncfdgm.problems.consensus.judge.ConsensusJudge.has_arrived", terminate)
    done = cli("demo", "--nodes", 5, "--out", tmp_path)
    assert (done.status, done.err.strip()) == (130, "")


def test_the_event_log_accounts_for_every_message(cli, scenario, tmp_path):
    keys = ["rounds=5", "faults.drop=0.3", "network.schedule=periodic", "network.B=2"]
    counts = cli("run", scenario, "--json", "--out", tmp_path / "o", "--events", set=keys).json
    events = list(map(json.loads, (tmp_path / "o" / "events.jsonl").read_text().splitlines()))
    kinds = [event["event"] for event in events]
    for kind, count in {"send": "sent", "deliver": "delivered", "drop": "dropped"}.items():
        assert kinds.count(kind) == counts["messages"][count] > 0
    assert (kinds.count("link_up"), kinds.count("link_down")) == (10, 8)
    assert any(event.get("attempt") for event in events)


def test_every_fault_key_reaches_the_run(cli, scenario):
    (scenario.parent / "down.csv").write_text("first_round,last_round,u,v\n2,3,0,1\n")
    with scenario.open("a") as file:
        file.write("""failures = "down.csv"
            [faults]
            drop = { kind = "gilbert-elliott", p = 0.05, r = 0.3 }
            delay = { kind = "lognormal", mean = 0.02 }
            duplicate = 0.1
            partition = [{ nodes = [0, 1], round = 5, until = 7 }]
            link_failures = { fail = 1, repair = 0, round = 8, until = 9 }
            node = [
                { node = 2, event = "pause", round = 10, until = 11 },
                { node = 2, event = "slow", compute = 100, round = 11, until = 12 },
                { node = 1, event = "restart", round = 12 },
                { node = "3", event = "leave", round = 13 },
            ]
            [[faults.link]]
            u = 1
            v = "2"
            one_way = true
            delay = { kind = "uniform", low = 0, high = 1 }""")
    summary = cli("run", scenario, "--json", "--out", scenario.parent / "out").json
    failed = af.load(scenario.parent / "out").history["failed"]
    assert failed[:14].tolist() == [0, 0, 1, 1, 0, 2, 2, 0, 4, 0, 2, 0, 0, 2]
    assert (summary["status"], list(summary["nodes"])) == ("converged", ["0", "1", "2"])
    assert summary["messages"]["duplicated"] > 0 and summary["virtual_seconds"] > 100


def test_check_predicts_what_the_run_then_does(cli, scenario):
    keys = ["network.schedule=random", "network.up=0.2", "network.B=3", "rounds=60", "tolerance=0"]
    keys.append('faults.node=[{node = 1, event = "pause", round = 10, until = 20}]')
    checked, run = (cli(command, scenario, "--json", set=keys).json for command in ("check", "run"))
    sizes = [checked[key] for key in ("samples", "features", "nodes", "links", "period", "B")]
    assert sizes == [40, 3, 4, 4, None, None]
    for key in ("B", "repairs", "violations"):
        assert checked["connectivity"][key] == run["connectivity"][key] > 0


def test_require_fails_the_run_where_check_said_it_would(cli, scenario):
    keys = ["network.B=2", "network.connectivity=require"]
    keys.append("faults.partition=[{nodes = [3], round = 4}]")
    checked, run = (cli(command, scenario, set=keys) for command in ("check", "run"))
    assert (checked.status, run.status) == (0, 1)
    assert "rounds 4 to 5" in checked.out and "would stop" in checked.out
    assert "rounds 4 to 5" in run.err


def test_a_generated_topology_takes_its_names_from_the_data(cli, scenario):
    (scenario.parent / "data.csv").write_text("site,a,y\nb10,1,2\nb9,2,1\nc,3,5\n")
    keys = ["problem.node_column=site", 'network.topology={kind = "path"}']
    assert list(cli("run", scenario, "--json", set=keys).json["nodes"]) == ["b9", "b10", "c"]


def test_largest_component_drops_the_rest_of_a_topology(cli, scenario):
    (scenario.parent / "net.txt").write_text("1 2\n2 3\n4 5\n")
    refused = cli("check", scenario, set=["network.topology=net.txt"])
    assert refused.status == 2 and "largest_component" in refused.err
    keys = ["network.topology=net.txt", "network.largest_component=true"]
    assert cli("check", scenario, "--json", set=keys).json["nodes"] == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(cli, scenario, encoding):
    clean = cli("check", scenario, "--json").json
    scenario.write_bytes(f"# café\n{scenario.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert cli("check", scenario, "--json").json == clean


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["round=5"], "Unknown key 'round'. Did you mean 'rounds'?"),
        (["faults.dorp=0.1"], "Unknown key 'faults.dorp'. Did you mean 'drop'?"),
        (["faults.drop=lots"], "faults.drop cannot be 'lots'"),
        (["faults.drop=10"], "drop must be a finite number at least 0 and at most 1"),
        (["faults.delay.mean=1"], "'faults.delay.kind' is missing"),
        (['faults.node=[{node = 9, event = "leave", round = 1}]'], "unknown node"),
        (['faults.node=[{node = 1, event = "pause"}]'], "'faults.node[1].round' is missing"),
        (["method.name=fdgm_aa"], "Did you mean 'fdgm-aa'?"),
        (["method.name=fdgm", "method.memory=5"], "fdgm does not use the key 'method.memory'"),
        (["method.name=diging", "method.step=0"], "step must be a finite number above 0"),
        (["problem.l2=0", "method.proximal=0"], "set l2 above 0"),
        (["problem.l2=nan"], "l2 must be a finite number"),
        (["problem.data=gone.csv"], "gone.csv"),
        (["problem.loss=logistic"], "line"),
        (['problem.constraint=[{kind = "ball", radius = 1, center = [0, 0]}]'], "intercept"),
        (['problem.constraint=[{kind = "ball", radius = 1, node = 7}]'], "no node 7"),
        (
            ['problem.constraint=[{kind="box", upper=0, node=0}, {kind="box", lower=1, node=1}]'],
            "no common point",
        ),
        (["network.trace=contacts.csv"], "either topology or trace"),
        (["network.schedule=periodic"], "Set B"),
        (["network.topology=ring"], 'kind = "ring"'),
        (["network.failures=down.csv"], "line 3"),
        (["rounds=-1"], "rounds must be"),
        (["rounds"], "KEY=VALUE"),
        (["problem.l2.x=1"], "l2 is no table"),
        (["method=admm"], 'method.name = "admm"'),
        (["drop=0.1"], "drop belongs under [faults]"),
        (["network.seed=1"], "seed belongs at the top"),
        (["problem.standardize=False"], "true or false"),
        (["problem=3"], "must be a table"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, scenario, command, keys, message):
    (scenario.parent / "down.csv").write_text("first_round,last_round,u,v\n0,1,0,1\n0,1,0,2\n")
    done = cli(command, scenario, "--json", set=keys)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert done.err.startswith("error: ") and done.err.count("\n") == 1


def test_broken_toml_is_refused_with_its_line(cli, scenario):
    scenario.write_text("seed = 1\nrounds = 1,5\n")
    done = cli("run", scenario)
    assert done.status == 2 and "study.toml" in done.err and "line 2" in done.err


def test_a_diverged_run_warns_prints_its_summary_and_fails(cli, scenario):
    done = cli("run", scenario, "--json", set=["method.name=fdgm", "method.step=1000"])
    assert (done.status, done.json["status"]) == (1, "diverged")
    assert done.err.startswith("warning: step = 1000 is outside")


def test_a_key_with_no_effect_warns(cli, scenario):
    assert "network.up has no effect" in cli("check", scenario, set=["network.up=0.1"]).err


def test_json_logs_go_to_standard_error_with_round_and_node(cli, scenario):
    done = cli("run", scenario, "--json", "-vv", "--log-json", set=["rounds=2"])
    lines = list(map(json.loads, done.err.splitlines()))
    assert done.json["rounds"] == 2
    assert {(line["round"], line["node"]) for line in lines if "node" in line} == {
        (index, node) for index in range(2) for node in "0123"
    }


@pytest.mark.parametrize(
    ("sent", "sigint"),
    [([signal.SIGINT], signal.SIG_DFL), ([signal.SIGTERM] * 2, signal.SIG_IGN)],
    ids=["Ctrl-C", "timeout on a background job"],
)
def test_a_signal_saves_the_rounds_done_and_exits_with_130(scenario, tmp_path, sent, sigint):
    words = ["run", scenario, "--json", "-v", "--out", tmp_path / "out"]
    words += ["--set", "tolerance=0", "--set", "rounds=100000000"]
    with subprocess.Popen(
        [*PROGRAM, *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, sigint),
    ) as process:
        assert "round closed" in process.stderr.readline()
        for number in sent:
            process.send_signal(number)
        out, err = process.communicate(timeout=60)
    summary = json.loads(out)
    assert (process.returncode, summary["status"]) == (130, "interrupted")
    assert len(af.load(tmp_path / "out").history["error"]) == summary["rounds"] > 0
    assert "Traceback" not in err


def test_a_terminal_gets_a_progress_bar(scenario):
    reader, terminal = os.openpty()
    command, environment = [*PROGRAM, "run", scenario, "--json"], os.environ | {"TERM": "xterm"}
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, env=environment)
    os.set_blocking(reader, False)
    shown = os.read(reader, 10**6).decode(errors="replace")
    os.close(reader)
    os.close(terminal)
    assert "/2000" in shown
    assert json.loads(done.stdout)["status"] == "converged"


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "asyncfdgm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and "check" in done.stdout
    assert not imported & {"scipy", "matplotlib", "numpy", "networkx"}


def test_version(cli):
    assert cli("--version").out == f"asyncfdgm {metadata.version('asyncfdgm')}\n"


def test_check_shows_a_lasting_partition_and_claims_no_B(cli, scenario):
    out = cli("check", scenario, set=["faults.partition=[{nodes = [3], round = 5}]"]).out
    assert "no B held" in out and "failed links separate {3}, {0, 1, 2}" in out
