import contextlib
import io
import math
import shutil

import numpy as np
import pytest

from asyncfdgm.report import page as pages
from asyncfdgm.report import study_page, write_report
from asyncfdgm.report.study_costs import cost_figure
from asyncfdgm.study.folder import load_study
from asyncfdgm.study.outcome import Group
from tests.report.cases import FORMULA, MATHS, SCRIPT, drawn_texts, images_load, overflows, record
from tests.study.cases import write_scenario

BASE = """
rounds = 150
tolerance = 1e-6
problem = {data = "data.csv", loss = "squared", l2 = 0.1}
network.topology = {kind = "ring", nodes = 4}
"""
SWEEP = f"""
method = [{{name = "admm"}}, {{name = "diging", step = 1e9}}]
problem.target = ["{SCRIPT}", "{MATHS}"]
seed = [0, 1]
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory, command):
    """The folder of a study without delays, and what the command printed."""
    folder = tmp_path_factory.mktemp("study")
    scenario = write_scenario(folder, SWEEP, BASE, header=f"{SCRIPT},{FORMULA},{MATHS},y")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert command("study", scenario, "--out", folder / "out", "--jobs", "1") == 0
    return folder / "out", printed.getvalue()


def test_the_command_prints_the_summary_and_saves_the_figures(study):
    folder, printed = study
    assert "8 of 8 runs finished" in printed and printed.count("0/2 (2 diverged)") == 2
    assert "only 50%" in printed and "virtual" not in printed
    names = ("error-1", "error-2", "cost-method-1", "cost-problem.target-1")
    expected = {f"{name}.{suffix}" for name in names for suffix in ("png", "pdf")}
    assert {path.name for path in (folder / "figures").iterdir()} == expected


def test_the_cost_figure_counts_unconverged_runs_and_keeps_names_as_text(tmp_path):
    stalled, converged = record("round_limit", [1, 0.5]), record("converged", [1, 0.1, 1e-9])
    line = [Group({"k": MATHS}, [converged, *[stalled] * 7]), Group({"k": FORMULA}, [converged])]
    panels = cost_figure("$title_$", "k", {"_$line_$": line}, ["rounds"])
    panels.save(tmp_path, "cost")
    costs, errors = panels.axes
    assert [text.get_text() for text in costs.texts] == ["7"]
    medians = next(line.get_ydata() for line in costs.lines if line.get_marker() == "o")
    np.testing.assert_equal(medians, [math.nan, 3])
    assert errors.get_ylabel() == "final error"
    assert {MATHS, FORMULA, "$title_$", "_$line_$"} <= set(drawn_texts(panels.figure))


def test_the_cost_figure_draws_each_median_and_interval_at_its_value():
    groups = [
        Group({"k": k}, [record("converged", [1.0] * rounds) for rounds in sample])
        for k, sample in ((0.2, [90, 100, 99]), (0.0, [10, 30, 20]))
    ]
    (ax,) = cost_figure("title", "k", {"line": groups}, ["rounds"]).axes
    assert ax.lines[0].get_xydata().tolist() == [[0.0, 20], [0.2, 99]]
    assert [bar[:, 1].tolist() for bar in ax.collections[0].get_segments()] == [[10, 30], [90, 100]]


def test_a_study_too_large_for_the_page_says_what_was_thinned(study, tmp_path, monkeypatch):
    copy = tmp_path / "out"
    shutil.copytree(study[0], copy)
    (copy / "runs" / f"{load_study(copy).plan.runs[0]}.json").unlink()
    for limit in ("MOST_FIGURES", "MOST_ROWS"):
        monkeypatch.setattr(study_page, limit, 1)
    monkeypatch.setattr(pages, "MOST_SCENARIO_CHARACTERS", 20)
    text = write_report(copy).read_text("utf-8")
    assert "Of 2 figures of error, 1 are drawn" in text and "1 of the others" in text
    assert "shows 1 of the 7 rows" in text and "<td>diverged</td>" in text
    assert "1 of the runs are not done" in text and "cut short" in text
    assert not (copy / "figures" / "error-2.png").exists()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_is_whole_and_names_stay_text(study, visit, width):
    page = visit(study[0], width)
    assert images_load(page) and not overflows(page)
    assert page.locator("script").count() == 0
    assert page.locator("#runs tbody tr").count() == 8
    assert page.locator("#summary td:nth-child(2)").all_inner_texts() == [SCRIPT, MATHS] * 2
    assert page.locator("#summary td:nth-child(4)").all_inner_texts()[2:] == ["diverged"] * 2
    assert f"problem.target = {SCRIPT}" in page.inner_text("#curves")
    assert "virtual time stood still" in page.inner_text("#costs")
    ending = page.inner_text("section:last-of-type")
    assert "[sweep]" in ending and "l1 = 0.0" in ending and f"numpy {np.__version__}" in ending
