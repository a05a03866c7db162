"""The manual's examples run, and its links lead somewhere."""

import ast
import asyncio
import contextlib
import importlib
import inspect
import json
import os
import re
import runpy
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import pytest

import asyncfdgm as af
from asyncfdgm import testing
from asyncfdgm.batch.study.plan import Plan
from asyncfdgm.batch.sweep import separate
from asyncfdgm.scenario.document import Scenario
from tests.forked import python
from tests.remote.rig import installed_server
from tests.shortcuts import clone_one_worker, leave_figures_blank

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
DEPLOY = ROOT / "docs" / "deploy.md"
SHORT = {"rounds": 3, "sweep.seed": [0], "sweep.faults.drop": [0.0]}
FEW_TRIALS = {"rounds": 3, "compare.trials": 3, "compare.seeds": 1}
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PLAIN_COMMAND = re.compile(r"(asyncfdgm|python) ([\w ./=,:-]|'[^']*')*(#.*)?")


def run_python(source, page, namespace):
    code = compile(source, page.name, "exec", flags=ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    if inspect.iscoroutine(outcome := eval(code, namespace)):
        asyncio.run(outcome)


def run_command(line, status=0):
    """Run `asyncfdgm ...` or `python ...` with no shell, and return all that it prints."""
    program, *words = shlex.split(line, comments=True)
    words = words if program == "python" else ["-m", program, *words]
    return "".join(python(*words, status=status, prepare=[leave_figures_blank, clone_one_worker]))


def run_session(transcript):
    """Run each `$ asyncfdgm ...` line. What follows it must appear in its output."""
    for step in transcript.split("$ ")[1:]:
        command, *shown = step.splitlines()
        printed = run_command(command, 2 if shown and shown[0].startswith("error") else 0)
        for line in shown:
            assert line.removesuffix("...").strip() in printed


def as_flags(keys):
    return " ".join(shlex.quote(f"--set={key}={json.dumps(value)}") for key, value in keys.items())


def run_shell(script):
    """Run it on loopback and on free ports, and end what it leaves in the background."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        script = re.sub(r"4222|8786", str(port := free.getsockname()[1]), script)
    script = script.replace("10.0.0.1", "127.0.0.1").replace(
        "dask scheduler", f"dask scheduler --port {port}"
    )
    script = script.replace("dask worker", "dask worker --dashboard-address 127.0.0.1:0")
    # A folder of its own, or the study is found finished and never reaches the cluster.
    script = script.replace(" --scheduler ", " --out on_dask --scheduler ")
    script = script.replace("asyncfdgm.demo ", "asyncfdgm.demo --rounds 3 ")
    script = script.replace("--nworkers 2", "--nworkers 1")
    flags = as_flags(SHORT)
    script = re.sub(
        r"^asyncfdgm study [^#\n]*", lambda line: f"{line[0]} {flags} ", script, flags=re.M
    )
    script = re.sub(r"(study demos/[^#\n]*)", r"\1 '--set=sweep={seed = [0]}' ", script)
    script = script.replace("asyncfdgm stress ", "asyncfdgm stress --jobs=1 --set=stress.trials=1 ")
    script = re.sub(r"^asyncfdgm compare ", rf"\g<0>{as_flags(FEW_TRIALS)} ", script, flags=re.M)
    script = re.sub(r"--seeds 2000?", "--seeds 2", script).replace("rsa:3072", "rsa:2048")
    lines = script.replace("\\\n", " ").splitlines()
    if all(map(PLAIN_COMMAND.fullmatch, lines)):
        for line in lines:
            run_command(line)
    else:
        run_bash(script)


def run_bash(script):
    folders = [str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"]
    path = {"PATH": os.pathsep.join(folders)}
    with open("shell.log", "w") as log:
        options = {
            "stdout": log,
            "stderr": log,
            "env": os.environ | path,
            "start_new_session": True,
        }
        with subprocess.Popen(["bash", "-ec", script], **options) as shell:
            try:
                assert shell.wait(200) == 0, Path("shell.log").read_text()
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)


@pytest.fixture
def clone(tmp_path, monkeypatch, blank_figures):
    """A folder with the demos, in which studies are cut short."""
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    whole = af.run_study

    def short(scenario, out, overrides=None, **options):
        cut = SHORT if scenario == "paper" else {}
        return whole(
            scenario, out, overrides=(overrides or {}) | cut, **options | {"report": False}
        )

    monkeypatch.setattr(af, "run_study", short)
    monkeypatch.setattr(af, "compare", partial(af.compare, overrides=FEW_TRIALS))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```" in page.read_text("utf-8") and page != DEPLOY],
    ids=lambda p: p.name,
)
@pytest.mark.filterwarnings("ignore:.*No trial converged")  # the trials are cut short here
def test_examples_run(page, clone):
    namespace, tests = {"__name__": __name__}, ""
    for language, title, source in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(source, "utf-8")
            importlib.invalidate_caches()
        elif "async def test_" in source:
            tests += source
        elif language == "python":
            run_python(source, page, namespace)
        elif language == "console":
            run_session(source)
        elif language == "sh":
            if "pip install" not in source:  # `.ci/run` itself does that
                run_shell(source)
        elif language == "toml":
            base, sweep = separate(
                Scenario.read("paper", {"sweep.seed": [0]} | tomllib.loads(source)), {}
            )
            Plan.of(base, sweep)
        elif language not in ("latex", "text"):
            Path("failures.csv").write_text(source, "utf-8")
            assert af.read_failures("failures.csv")
    if tests:  # as they are pasted, in a folder with no settings for pytest
        Path("test_mine.py").write_text(tests, "utf-8")
        only = ["-p", "pytest_asyncio.plugin", "-c", os.devnull, "--rootdir", ".", "test_mine.py"]
        alone = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        printed = subprocess.check_output([sys.executable, "-m", "pytest", *only], env=alone)
        assert b"%d passed" % tests.count("async def test_") in printed


@pytest.mark.parametrize(
    "name", ["headline", "loss_study", "straggler_study", "bandwidth_study", "lie_study"]
)
def test_the_demos_sweeps_are_sound(name):
    scenario = Scenario.read(ROOT / "demos" / f"{name}.toml")
    assert len(Plan.of(*separate(scenario, {})).runs) >= 25


def test_the_two_hosts_of_the_manual_fit_a_model(clone):
    installed_server()
    blocks = [source for _, _, source in BLOCK.findall(DEPLOY.read_text("utf-8"))]
    _, scenario, rows_a, rows_b, server, on_a, on_b = blocks
    for folder, rows in ((Path(), rows_a), (Path("B"), rows_b)):
        folder.mkdir(exist_ok=True)
        (folder / "scenario.toml").write_text(scenario)
        (folder / "rows.csv").write_text(rows)
    run_shell(f"{server}cp token cert.pem B\n(cd B\n{on_b}) &\n{on_a}")
    result = af.load("result")
    assert (result.status, result.samples) == ("converged", 20)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_has_every_public_name_and_is_up_to_date():
    page = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert page == (ROOT / "docs" / "reference.md").read_text("utf-8"), "run docs/make_reference.py"
    assert [name for name in (*af.__all__, *testing.__all__) if f"### {name}\n" not in page] == []


def test_the_table_of_faults_is_what_the_methods_declare():
    page = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["methods_page"]()
    assert page == (ROOT / "docs" / "choosing.md").read_text("utf-8"), "run docs/make_reference.py"
    assert "| `extra`, `nids` | may diverge | refused | wrong answer |" in page
