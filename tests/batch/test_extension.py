"""A higher round limit gives the table of a fresh study, and repeats only what it must."""

import pytest

from asyncfdgm.base.errors import InputError
from asyncfdgm.batch.study.running import run_study
from tests.batch.cases import BASE, contents, table, write_scenario

pytestmark = pytest.mark.usefixtures("in_this_process")


@pytest.fixture
def study(tmp_path):
    def run(rounds, out="out", progress=None, **overrides):
        scenario, overrides["rounds"] = tmp_path / "study.toml", rounds
        return run_study(
            scenario, tmp_path / out, overrides=overrides, progress=progress, report=False
        )

    write_scenario(tmp_path, "tolerance = [1e-1, 1e-6, 0]")
    return run


def statuses(study):
    return [row["status"] for row in study.rows]


def outcomes(study):
    """A run that stands keeps the name of its file."""
    rows = table(study.folder)
    assert all((study.folder / "runs" / f"{row.pop('run')}.json").is_file() for row in rows)
    return rows


def test_only_the_runs_that_had_reached_the_limit_are_repeated(study):
    assert statuses(study(12)) == ["converged", "round_limit", "round_limit"]
    higher = study(70)
    assert (higher.ran, statuses(higher)) == (2, ["converged", "converged", "round_limit"])
    assert outcomes(higher) == outcomes(study(70, "fresh"))
    assert study(70).ran == 0
    (higher.folder / "runs" / f"{higher.plan.runs[0]}.json").unlink()
    assert study(70).ran == 1


def test_lower_limit_is_refused(study):
    before = contents(folder := study(12).folder)
    with pytest.raises(InputError, match="rounds was 12, not 11, and can only be raised"):
        study(11)
    assert contents(folder) == before


def test_runs_survive_an_interrupt_and_being_left_out_while_the_limit_rises(study):
    def interrupt(done, total):
        raise KeyboardInterrupt

    study(12)
    study(13, tolerance=0)
    with pytest.raises(KeyboardInterrupt):
        study(14, progress=interrupt)
    assert study(15).ran == 2


def test_converged_run_is_repeated_if_a_node_leaves_or_restarts_in_the_new_rounds(study, tmp_path):
    events = [("leave", 30), ("restart", 39), ("leave", 40), ("pause", 35), ("restart", 2)]
    lists = ", ".join(f'[{{node = 0, event = "{kind}", round = {at}}}]' for kind, at in events)
    write_scenario(tmp_path, f"faults.node = [{lists}]", BASE.replace("1e-4", "1e-1"))
    assert statuses(study(30)) == ["converged"] * 5
    higher = study(40)
    assert higher.ran == 2
    assert outcomes(higher) == outcomes(study(40, "fresh"))


def test_run_whose_schedule_had_ended_is_not_repeated(study, tmp_path):
    (tmp_path / "trace.csv").write_text("round,u,v\n0,a,b\n1,b,c\n2,a,b\n")
    base = 'problem = {data = "data.csv", loss = "squared", center_target = true}\n'
    write_scenario(tmp_path, "seed = [0]", base + 'network = {trace = "trace.csv", repeat = false}')
    assert statuses(study(12)) == ["round_limit"]
    assert study(20).ran == 0
