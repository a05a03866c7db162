"""`compare` from end to end."""

import csv
import json
import tomllib
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import tomli_w

import asyncfdgm as af
from asyncfdgm.batch.comparison.contest import USUAL

SCENARIO = {
    "tolerance": 1e-6,
    "rounds": 300,
    "problem": {"costs": "paper", "options": {"features": 2, "lam": 0.1}},
    "network": {"topology": {"kind": "ring", "nodes": 4}},
    "compare": {"trials": 5, "seeds": 3},
}
FILES = ("table.csv", "table.tex", "curves.csv", "figure.pdf", "figure.png", "report.html")
pytestmark = pytest.mark.filterwarnings("ignore::asyncfdgm.base.errors.SettingsWarning")


@dataclass(frozen=True)
class Tracking(af.Method):
    name = "my_tracking & co"
    step: float = af.tunable(0.3, low=1e-3, high=100)

    def start(self, node):
        node.state = np.array([node.x, node.gradient(node.x), node.gradient(node.x)])

    def send(self, node, neighbour):
        return node.state[:2]

    def update(self, node, inbox):
        x, y = node.mix(node.state[:2], inbox)
        node.x = x - self.step * node.state[1]
        gradient = node.gradient(node.x)
        node.state = np.array([node.x, y + gradient - node.state[2], gradient])


@pytest.fixture
def quickly(monkeypatch, in_this_process):
    """No worker starts and nothing is drawn. Gives the list of jobs done."""
    for module in ("comparison.compare", "study.running"):
        monkeypatch.setattr(f"asyncfdgm.batch.{module}.write_report", lambda folder: None)
    return in_this_process


def rounds_of(method, seed):
    result = af.run_scenario(SCENARIO, {"method": method, "seed": seed})
    return result.rounds if result.status == "converged" else np.inf


def test_a_users_method_goes_through_workers_to_every_file(tmp_path, cli, blank_figures):
    methods = [Tracking, {"name": "admm", "rho": [0.02, 0.2, 2.0]}, {"name": "nids", "step": 1e6}]
    found = af.compare(SCENARIO, tmp_path, methods=methods, jobs=1)
    mine, admm, nids = found.methods
    assert [each["trials"] for each in found.methods] == [5, 3, 0]
    best = min([0.02, 0.2, 2.0], key=lambda rho: rounds_of({"name": "admm", "rho": rho}, 0))
    assert admm["settings"] == {"rho": best}
    own = [rounds_of({"name": Tracking.name, **mine["settings"]}, seed) for seed in (1, 2, 3)]
    assert mine["rounds"] == np.median(own) < rounds_of({"name": Tracking.name}, 1)
    assert mine["gradient_passes"] == mine["rounds"] + 2
    assert (nids["converged"], nids["rounds"]) == (0, None)
    assert r"my\_tracking \& co" in (tmp_path / "table.tex").read_text("utf-8")
    assert "<img" in found._repr_html_() and Tracking.name in str(found)
    written = {name: (tmp_path / name).read_bytes() for name in FILES}
    for name in FILES:
        (tmp_path / name).unlink()
    assert cli("report", tmp_path).status == 0
    assert all((tmp_path / name).read_bytes() == written[name] for name in FILES[:3])


def test_reported_seeds_are_new_and_the_scenario_repeats_them(tmp_path, quickly):
    found = af.compare(SCENARIO | {"seed": 7}, tmp_path / "a", methods=["extra", "admm"])
    tuned_on = {job.values["seed"] for job in quickly[:-6]}
    assert {job.values["seed"] for job in quickly[-6:]} == {8, 9, 10} and 7 in tuned_on
    assert tuned_on.isdisjoint({8, 9, 10})
    study = af.run_study(tmp_path / "a" / "scenario.toml", tmp_path / "b")
    assert [row["rounds_median"] for row in study.summary] == [m["rounds"] for m in found.methods]
    with (tmp_path / "a" / "study" / "runs.csv").open() as file:
        assert [row["run"] for row in csv.DictReader(file)] == [row["run"] for row in study.rows]


def test_it_resumes_and_takes_on_another_method_without_repeating_a_run(tmp_path, quickly):
    def press(done, remark):
        if done >= 3:
            raise KeyboardInterrupt

    whole = af.compare(SCENARIO, tmp_path / "whole", methods=["admm"])
    with pytest.raises(KeyboardInterrupt):
        af.compare(SCENARIO, tmp_path / "cut", methods=["admm"], progress=press)
    again = af.compare(SCENARIO, tmp_path / "cut", methods=["admm"])
    assert (whole.ran, again.ran, again.methods) == (8, 5, whole.methods)
    assert af.compare(SCENARIO, tmp_path / "cut", methods=["admm", "fdgm"]).ran == 8
    with pytest.raises(af.InputError, match="tolerance was"):
        af.compare(SCENARIO | {"tolerance": 1e-3}, tmp_path / "cut", methods=["admm"])
    assert len(quickly) == 24


@pytest.mark.parametrize("by", ["rounds", "bytes", "gradient_passes", "virtual_seconds"])
def test_a_trial_stops_once_it_cannot_win(by, tmp_path, quickly):
    overrides = {"compare.by": by, "compare.seeds": 1, "faults.delay": 0.1}
    methods = [{"name": "admm", "rho": [0.2, 1e-4]}]
    af.compare(SCENARIO, tmp_path, methods=methods, overrides=overrides)
    [entry] = json.loads((tmp_path / "comparison.json").read_text())["entries"]
    won, lost = (record["numbers"] for _, record in entry["tuning"])
    assert won[by] <= lost[by] <= won[by] + 2 * lost[by] / lost["rounds"] and lost["error"] > 1e-6


def test_the_command_gives_json_and_warns_of_an_edge(tmp_path, cli, quickly):
    warnings.simplefilter("default")
    methods = ["dgd", {"name": "admm", "rho": [1e-3, 1e-2]}, {"name": "admm", "rho": 0.1}]
    (tmp_path / "s.toml").write_text(tomli_w.dumps(SCENARIO | {"rounds": 40}))
    keys = [f"compare.methods={tomli_w.dumps({'v': methods})[4:]}".replace("\n", "")]
    done = cli("compare", tmp_path / "s.toml", "--out", tmp_path / "out", "--json", set=keys)
    names = [each["name"] for each in done.json["methods"]]
    assert names == ["dgd", "admm (rho=[0.001, 0.01])", "admm (rho=0.1)"]
    fields = {"name", "settings", "trials", "converged", "rounds", "bytes", "gradient_passes"}
    assert done.json["methods"][0].keys() >= fields
    assert "the largest of its grid" in done.err and "dgd: No trial converged" in done.err
    assert len(tomllib.loads((tmp_path / "out/scenario.toml").read_text())["sweep"]["method"]) == 3


def test_classes_and_instances_stand_for_names_and_a_crash_is_quoted(tmp_path, quickly):
    class Typo(af.Method):
        def update(self, node, inbox):
            node.x = node.gradeint(node.x)

    methods = [Typo, Tracking(step=0.05), {"name": af.Admm, "rho": [0.1, 0.2, 9.0]}]
    with pytest.warns(af.SettingsWarning, match="Typo: 3 of its 3 runs failed.*'gradeint'"):
        typo, mine, admm = af.compare(SCENARIO, tmp_path, methods=methods).methods
    assert (typo["failed"], mine["settings"], admm["trials"]) == (3, {"step": 0.05}, 3)


def test_it_says_so_if_the_seed_changes_nothing(tmp_path, quickly):
    (tmp_path / "d.csv").write_text("a,y\n" + "".join(f"{n},{n % 2}\n" for n in range(12)))
    for split in ("contiguous", "random"):
        problem = {"data": tmp_path / "d.csv", "split": split}
        found = af.compare(SCENARIO | {"problem": problem}, tmp_path / split, methods=["admm"])
        assert ("Nothing in this scenario is random" in str(found)) == (split == "contiguous")


class Unsplit(af.Cost):
    dimension, modulus = 1, 1.0

    def value(self, x):
        return float(x @ x) / 2

    def gradient(self, x):
        return x

    def tilted_minimiser(self, w, near, ridge):
        return w / (1 + ridge)


@af.register
def unsplit(nodes, seed):
    return dict.fromkeys(nodes, Unsplit())


def test_by_default_it_takes_the_usual_methods_that_can_run(tmp_path, quickly):
    (tmp_path / "d.csv").write_text("a,y\n" + "".join(f"{n},{n % 3}\n" for n in range(12)))
    keys = {"compare": {"trials": 0, "seeds": 1}, "rounds": 3}
    problem = {"data": tmp_path / "d.csv", "loss": "squared", "l2": 0}
    found = af.compare(SCENARIO | keys | {"problem": problem}, tmp_path / "all")
    assert [each["name"] for each in found.methods] == list(USUAL)
    with pytest.warns(af.SettingsWarning, match="(extra|nids|diging) is left out"):
        found = af.compare(SCENARIO | keys | {"problem": {"costs": "unsplit"}}, tmp_path / "out")
    assert [each["name"] for each in found.methods] == [
        "fdgm-aa",
        "fdgm-qn",
        "admm-adaptive",
        "admm",
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"methods": ["admm", "nid"]}, r"methods\[2\].*Did you mean 'nids'"),
        ({"methods": ["admm", "admm"]}, "has admm twice"),
        ({"methods": [{"rho": 1}]}, "needs the name of one method"),
        ({"methods": [{"name": "admm", "step": [1, 2]}]}, "admm does not use the key"),
        ({"methods": [{"name": "admm", "rho": [1, -2]}]}, "rho must be a finite number above 0"),
        ({"methods": [{"name": "admm", "rho": []}]}, "has 0 points"),
        ({"methods": [{"name": "admm", "rho": [1, 2]}], "trials": 1}, "has 2 points"),
        ({"methods": []}, "must list 1 to 50"),
        ({"by": "time"}, 'compare.by = "time" is no cost'),
        ({"by": "virtual_seconds"}, "needs time to pass"),
        ({"seeds": 0}, "seeds must be a whole number of at least 1"),
    ],
)
def test_a_bad_table_is_refused_before_anything_is_written(keys, message, tmp_path):
    with pytest.raises(af.InputError, match=message):
        af.compare(SCENARIO | {"compare": keys}, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_folder_of_the_users_is_left_alone(tmp_path):
    (tmp_path / "scenario.toml").write_text(tomli_w.dumps(SCENARIO))
    with pytest.raises(af.InputError, match="is your own"):
        af.compare(tmp_path / "scenario.toml", tmp_path, methods=["admm"])
    assert [path.name for path in tmp_path.iterdir()] == ["scenario.toml"]
