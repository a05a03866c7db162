import contextlib
import io
import itertools
import math
import shutil

import msgspec
import numpy as np
import pytest

from asyncfdgm.batch.measures import Group
from asyncfdgm.batch.reports import write_report
from asyncfdgm.batch.study import page as study_page
from asyncfdgm.batch.study.cost_figure import cost_figure
from asyncfdgm.batch.study.study import Study, load_study
from asyncfdgm.report import page as pages
from tests.batch.cases import write_scenario
from tests.report.cases import (
    FORMULA,
    MATHS,
    SCRIPT,
    drawn_texts,
    images_load,
    marks,
    overflows,
    record,
)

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
METHODS, STEPS = ["diging", "extra", "nids"], [0.001, 0.01, 0.1, 0.3, 1, 3, 30]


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


def test_the_cost_figure_counts_unconverged_runs_and_keeps_names_as_text():
    stalled, converged = record("round_limit", [1, 0.5]), record("converged", [1, 0.1, 1e-9])
    line = [Group({"k": MATHS}, [converged, *[stalled] * 7]), Group({"k": FORMULA}, [converged])]
    panels = cost_figure("$title_$", "k", [{"_$line_$": line}], ["rounds"])
    panels.lay_out()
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
    (ax,) = cost_figure("title", "k", [{"line": groups}], ["rounds"]).axes
    assert ax.lines[0].get_xydata().tolist() == [[0.0, 20], [0.2, 99]]
    assert [bar[:, 1].tolist() for bar in ax.collections[0].get_segments()] == [[10, 30], [90, 100]]


def test_a_study_too_large_for_the_page_says_what_was_thinned(
    study, tmp_path, monkeypatch, figures
):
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
    assert "error-2" not in figures and not (copy / "figures" / "error-2.png").exists()


@pytest.mark.parametrize(
    "sweep",
    [
        {"method": [f"{name} (step={step})" for name in METHODS for step in STEPS]},
        {"method.name": METHODS, "method.step": STEPS},
    ],
)
def test_a_tuning_sweep_has_one_figure_of_curves_with_a_row_for_each_method(
    study, monkeypatch, figures, sweep
):
    outcomes = [record("converged", [1, 1e-3, 1e-9])] * 5
    outcomes += [record("round_limit", [1, 1e90, 8e189]), record("diverged", [9, 1e300])]
    records = {str(run): each for run, each in enumerate(outcomes * 3)}
    plan = msgspec.structs.replace(load_study(study[0]).plan, sweep=sweep, runs=list(records))
    monkeypatch.setattr(study_page, "load_study", lambda folder: Study(folder, plan, records))
    study_page.study_page(study[0] / "unsaved", {})
    assert [name for name in figures if name.startswith("error")] == ["error-1"]
    curves = figures["error-1"]
    curves.lay_out()
    legends = [[text.get_text() for text in each.texts[:7]] for each in curves.figure.legends]
    assert [[text.partition(":")[0] for text in legend] for legend in legends] == [
        [f"{name} (step={step})" for step in STEPS] for name in METHODS
    ]
    assert all(ax.get_ylim()[1] < 10 and marks(ax, "x") and marks(ax, "^") for ax in curves.axes)


@pytest.mark.parametrize(
    "values", [[f"a method with a long name (step={n})" for n in range(45)], STEPS, range(30)]
)
def test_the_cost_figure_labels_every_value_and_counts_what_blew_up(values):
    runs = [record("round_limit", [1, 8e189]), *[record("round_limit", [1, 0.1])] * len(values)]
    line = [Group({"k": value}, [run]) for value, run in zip(values, runs, strict=False)]
    panels = cost_figure("title", "k", [{"line": line}], ["rounds"])
    panels.lay_out()
    panels.figure.draw_without_rendering()
    (ax,) = panels.axes
    assert [text.get_text() for text in ax.get_xticklabels()] == list(map(str, values))
    boxes = [text.get_window_extent() for text in (*ax.get_xticklabels(), ax.xaxis.label)]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    assert min(min(box.min) for box in boxes) >= 0
    assert ax.get_ylim()[1] < 1 and [text.get_text() for text in ax.texts] == ["1"]
    assert [len(each.get_xdata()) for each in ax.lines if each.get_marker() == "x"] == [1]


def test_lines_too_many_for_a_panel_are_split_evenly_and_untuned_methods_share_one():
    steps, rhos = [f"diging (step={n})" for n in range(12)], ["admm (rho=1)", "admm (rho=2)"]
    blocks = study_page.blocks_of(["fdgm", *steps, *rhos, "fdgm-aa"])
    assert blocks == [steps[:6], steps[6:], rhos, ["fdgm", "fdgm-aa"]]
    assert study_page.blocks_of(["fdgm", *rhos]) == [["fdgm", *rhos]]


def test_the_page_is_whole_and_names_stay_text(study, visit):
    page = visit(study[0])
    assert images_load(page) and not overflows(page)
    assert page.locator("script").count() == 0
    assert page.locator("#runs tbody tr").count() == 8
    assert page.locator("#summary td:nth-child(2)").all_inner_texts() == [SCRIPT, MATHS] * 2
    assert page.locator("#summary td:nth-child(4)").all_inner_texts()[2:] == ["diverged"] * 2
    assert f"problem.target = {SCRIPT}" in page.inner_text("#curves")
    assert "virtual time stood still" in page.inner_text("#costs")
    ending = page.inner_text("section:last-of-type")
    assert "[sweep]" in ending and "l1 = 0.0" in ending and f"numpy {np.__version__}" in ending
