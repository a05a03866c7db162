"""A command replaces or removes only the files that it wrote, and only as it wrote them."""

import json
import shutil

import pytest

import asyncfdgm as af
from asyncfdgm.run.storage.folder import MANIFEST, Folder

pytestmark = pytest.mark.usefixtures("blank_figures")
SMALL = {
    "rounds": 3,
    "problem": {"costs": "paper", "options": {"features": 2}},
    "network": {"topology": {"kind": "ring", "nodes": 3}},
}
OBJECTS = af.paper_costs(nodes=3, features=2), af.topology("ring", 3)


def contents(folder):
    found = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


@pytest.fixture
def command(cli, tmp_path):
    def run(*more, verb="run"):
        keys = ["rounds=3", "network.topology.nodes=5", "problem.options.features=2"]
        return cli(verb, "paper", "--out", tmp_path, *more, set=keys)

    return run


@pytest.mark.parametrize("after_us", [False, True], ids=["before us", "in place of ours"])
@pytest.mark.parametrize(
    "name",
    [
        "summary.json",
        "history.csv",
        "timeline.npz",
        "scenario.toml",
        "checkpoint.zip",
        "events.jsonl",
    ],
)
def test_a_run_is_refused_where_a_users_file_is_in_its_way(name, after_us, command, tmp_path):
    if after_us:
        command("--events")
    with (tmp_path / name).open("ab") as file:
        file.write(b"# mine\n")
    before, done = contents(tmp_path), command("--events", "--set", "seed=1")
    assert (done.status, done.out, contents(tmp_path)) == (2, "", before)
    assert f"{name} {'has been changed' if after_us else 'is your own'}" in done.err


@pytest.mark.parametrize("name", ["report.html", "figures/links.pdf"])
def test_a_users_file_outlives_reports_and_new_runs(name, tmp_path):
    af.run_scenario(SMALL, out=tmp_path)
    af.write_report(tmp_path)
    (tmp_path / name).write_text("mine")
    (tmp_path / "figures/sketch.png").write_text("mine too")
    before = contents(tmp_path)
    with pytest.raises(af.InputError, match=name):
        af.write_report(tmp_path)
    assert contents(tmp_path) == before
    af.run_scenario(SMALL, {"rounds": 2}, out=tmp_path)
    drawn = {k: v for k, v in contents(tmp_path).items() if k.startswith(("report", "figures"))}
    assert drawn == {name: b"mine", "figures/sketch.png": b"mine too"}


def test_a_file_that_is_edited_during_the_run_stays_and_the_result_is_not_lost(tmp_path):
    def edit(*_):
        (tmp_path / "scenario.toml").write_text("mine")

    af.run_scenario(SMALL, out=tmp_path)
    with pytest.warns(af.SettingsWarning, match=r"not saved.*scenario\.toml has been changed"):
        result = af.run_scenario(SMALL, {"rounds": 5}, out=tmp_path, progress=edit)
    assert (result.rounds, af.load(tmp_path).rounds) == (5, 3)
    (tmp_path / "scenario.toml").rename(tmp_path / "mine.toml")
    assert af.run_scenario(SMALL, {"rounds": 5}, out=tmp_path, resume=True).resumed_from == 5


def test_an_edited_scenario_runs_in_its_folder_and_stays_as_it_was_typed(tmp_path):
    af.run_scenario(SMALL, out=tmp_path)
    mine = (
        (path := tmp_path / "scenario.toml").read_text().replace("rounds = 3", "rounds = 5 # more")
    )
    path.write_text(mine)
    assert af.run_scenario(path, out=tmp_path, resume=True).resumed_from == 3
    with pytest.raises(af.InputError, match=r"scenario\.toml is your own"):
        af.run_scenario(path, {"seed": 1}, out=tmp_path)
    assert (path.read_text(), af.load(tmp_path).rounds) == (mine, 5)


def test_another_result_takes_the_old_runs_files_away_and_the_same_result_none(command, tmp_path):
    command("--events")
    af.load(tmp_path).save(tmp_path)
    assert "events.jsonl" in contents(tmp_path)
    af.write_report(tmp_path)
    af.solve(*OBJECTS, rounds=2).save(tmp_path)
    assert contents(tmp_path).keys() == {
        "summary.json",
        "history.csv",
        "timeline.npz",
        "checkpoint.zip",
    }


def test_a_users_event_log_stays_beside_the_result_and_replaces_only_a_log(tmp_path):
    for rounds in (1, 2):
        with af.event_log(tmp_path / "events.jsonl") as log:
            af.solve(*OBJECTS, rounds=rounds, on_event=log, out=tmp_path)
    af.load(tmp_path).save(tmp_path)
    assert json.loads((tmp_path / "events.jsonl").read_text().splitlines()[-1])["round"] == 1
    with pytest.raises(af.InputError, match="no event log"), af.event_log(tmp_path / "history.csv"):
        pass
    assert af.load(tmp_path).rounds == 2


@pytest.mark.parametrize("start", [".", "summary.json", "../out/"])
def test_a_run_does_not_overwrite_the_run_that_it_starts_from(start, tmp_path):
    af.run_scenario(SMALL, out=(out := tmp_path / "out"))
    before = contents(out)
    with pytest.raises(af.InputError, match="is an input of this run"):
        af.run_scenario(SMALL, {"start": str(out / start)}, out=out)
    with pytest.raises(af.InputError, match="is an input of this run"):
        af.solve(*OBJECTS, start=out, out=out)
    assert contents(out) == before


def test_the_demo_replaces_only_its_own_files(cli, tmp_path):
    words = ("demo", "--nodes", 5, "--rounds", 2, "--out", tmp_path)
    assert cli(*words).status == cli(*words, "--seed", 1).status == 0
    (tmp_path / "links.csv").write_text("u,v\n0,1\n")
    assert "links.csv has been changed" in cli(*words).err
    assert (tmp_path / "links.csv").read_text() == "u,v\n0,1\n"


def test_a_folder_holds_one_kind_of_output_and_one_command_at_a_time(tmp_path):
    with Folder(tmp_path).claimed("study.json") as folder:
        with pytest.raises(af.InputError, match="Another command is running"):
            af.run_scenario(SMALL, out=tmp_path)
        folder.write({"study.json": "{}"})
    with pytest.raises(af.InputError, match=r"holds the study\.json of a study"):
        af.run_scenario(SMALL, out=tmp_path)


def test_a_copied_folder_knows_its_files_with_or_without_the_hidden_ones(tmp_path):
    af.run_scenario(SMALL, out=tmp_path / "out")
    af.write_report(tmp_path / "out")
    for name, ignore in {"whole": None, "visible": shutil.ignore_patterns(".*")}.items():
        copy = shutil.copytree(tmp_path / "out", tmp_path / name, ignore=ignore)
        af.run_scenario(SMALL, {"seed": 1}, out=copy)
        assert not [name for name in contents(copy) if name.startswith(("report", "figures"))]


def test_a_run_that_cannot_start_leaves_no_folder(tmp_path):
    with pytest.raises(af.InputError, match="start has 1"):
        af.solve(*OBJECTS, start=[1.0], out=tmp_path / "deep" / "out")
    assert not list(tmp_path.iterdir())


def test_a_link_is_the_users_and_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    af.run_scenario(SMALL, out=(out := tmp_path / "out"))
    (out / "history.csv").symlink_to((out / "history.csv").rename(tmp_path / "kept.csv"))
    with pytest.raises(af.InputError, match=r"history\.csv"):
        af.run_scenario(SMALL, out=out)
    (out / MANIFEST).write_text(
        (out / MANIFEST).read_text().replace("history", "figures/../../kept")
    )
    with pytest.raises(af.InputError, match="is damaged"):
        af.write_report(out)
    assert (tmp_path / "kept.csv").exists()
