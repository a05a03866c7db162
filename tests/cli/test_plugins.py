"""A user's own method and costs, through every command."""

import json
import shlex
import sys

import numpy as np
import pytest

import asyncfdgm as af
from tests.forked import python
from tests.shortcuts import leave_figures_blank

METHOD = """\
from dataclasses import dataclass

import asyncfdgm as af
from helper import SCALE


@af.register
@dataclass(frozen=True)
class Diffusion(af.Method):
    name = "diffusion"
    step: float = 0.5
    exchanges: int = 2

    def send(self, node, neighbour):
        return {"x": node.x.astype("float32")}

    def update(self, node, inbox):
        x = node.mix(node.x, {peer: message["x"] for peer, message in inbox.items()})
        node.x = x - SCALE * self.step * node.gradient(x, 5)
"""
SMALL = "paper --set network.topology.nodes=4 --set network.B=2 --set rounds=25"
STUDY = (
    f"study {SMALL} --plugin mine.py --out out --jobs 1 --json "
    """--set 'sweep.method.name=["diffusion", "admm"]' --set sweep.seed=[0,1]"""
)


def keep_no_bytecode(assign):
    """Python would miss an edit that keeps a file's size and comes in the same second."""
    assign(sys, "dont_write_bytecode", True)


@pytest.fixture
def command(tmp_path):
    """Run the program in a folder that has only the user's files."""
    (tmp_path / "mine.py").write_text(METHOD)
    (tmp_path / "helper.py").write_text("SCALE = 1.0\n")

    def call(line):
        words = ["-m", "asyncfdgm", *shlex.split(line)]
        out, err = python(*words, folder=tmp_path, prepare=[leave_figures_blank, keep_no_bytecode])
        assert "Traceback" not in err
        return json.loads(out), err

    return call


def test_one_command_compares_a_users_method_and_notices_when_it_changes(command, tmp_path):
    first, _ = command(STUDY)
    page = (tmp_path / "out" / "report.html").read_text()
    assert (first["ran"], first["failed"]) == (4, 0)
    assert all(name in page for name in ("diffusion", "admm", "&gt; 25"))
    (tmp_path / "helper.py").write_text("SCALE = 0.5\n")
    second, warned = command(STUDY)
    assert second["ran"] == 2 and "The code of the method 'diffusion' has changed" in warned
    kept = [row["method.name"] for row in second["summary"] if row in first["summary"]]
    assert kept == ["admm"]


def test_cluster_gives_the_emulators_iterates(command):
    flags = f"{SMALL} --plugin mine --json --set method.name=diffusion --set faults.drop=0.1"
    (here, _), (there, _) = command(f"run {flags}"), command(f"cluster {flags}")
    np.testing.assert_allclose(*([*each["nodes"].values()] for each in (here, there)), atol=1e-12)
    assert here["gradient_calls"] == there["gradient_calls"] == 4 * 25 * 2
    assert there["notes"] == here["notes"]


def test_a_cost_function_gets_its_options_and_a_saved_run_replays(cli, tmp_path):
    @af.register
    def bowls(nodes, seed, spread: float = 1.0):
        return {name: af.Quadratic([[1.0]], [-spread * i]) for i, name in enumerate(nodes)}

    keys = ["problem.costs=bowls", "problem.options.spread=2", "rounds=500"]
    done = cli("run", *SMALL.split(), "--out", tmp_path, "--json", set=keys).json
    assert done["x"] == pytest.approx([3], abs=1e-4)
    assert cli("run", tmp_path / "scenario.toml", "--json").json["x"] == done["x"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["method.name=mine.Diffusion"], "needs @af.register"),
        (["problem.costs=os.system"], "problem.costs cannot be 'os.system'"),
        (["problem.options.lamb=1"], "Did you mean 'lam'?"),
        (["problem.options.features=many"], "problem.options.features cannot be 'many'"),
        (["problem.l2=1"], "problem.l2 needs problem.data, and does not go with problem.costs"),
        (["problem.data=a.csv"], "problem.data does not go with problem.costs"),
        (["faults.links=[]"], "Unknown key 'faults.links'. Did you mean 'link'?"),
        (["faults.loss=0.1"], "Did you mean 'drop'?"),
    ],
)
def test_a_scenario_alone_runs_no_code_and_names_its_mistake(cli, keys, message):
    done = cli("check", "paper", set=keys)
    assert done.status == 2 and message in done.err


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (None, "no such file"),
        ("x = 1\n1 / 0", "ZeroDivisionError: division by zero (broken.py, line 2)"),
        ("def f(:", "broken.py, line 1"),
        ("@af.register\nclass admm(af.Admm): ...", "'admm' is taken"),
        ("@af.register\nclass Idle(af.Method): ...", "'Idle' has no update"),
        ("af.register(af.Admm())", "register takes a subclass"),
        ("@af.register\ndef mine(nodes, seed):\n  return {}[1]", "KeyError: 1 (broken.py, line 4)"),
        ("@af.register\ndef mine(nodes, seed):\n  return [1]", "costs must map"),
    ],
)
def test_a_broken_plugin_gets_one_line(cli, tmp_path, monkeypatch, code, message):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    if code:
        (tmp_path / "broken.py").write_text("import asyncfdgm as af\n" * ("af." in code) + code)
    done = cli("check", "paper", "--plugin", tmp_path / "broken.py", set=["problem.costs=mine"])
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err


def test_help_is_not_cut_off(cli):
    assert "..." not in cli("--help").out.split("Commands:")[1]
