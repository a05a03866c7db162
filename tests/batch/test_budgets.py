"""Comparisons of objects, and on a budget."""

import csv

import numpy as np
import pytest

import asyncfdgm as af

pytestmark = pytest.mark.usefixtures("blank_figures")
COSTS, RING = af.paper_costs(nodes=4, features=3, slack=None), af.topology("ring", 4)
FEW = {"network": RING, "seeds": 1, "jobs": 1}


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def nearness(iterates):
    return -float(np.linalg.norm(iterates["0"] - af.optimum(COSTS)))


@pytest.mark.parametrize(("cost", "most"), [("hops", 30), ("sent", 100), ("bytes", 5000)])
def test_a_run_stops_in_the_round_that_spends_its_budget(cost, most):
    spent = af.solve(COSTS, RING, budget={cost: most}, tolerance=0).history[cost]
    assert spent[-2] < most <= spent[-1]


def test_objects_give_what_solve_gives_and_hops_show_where_they_differ(tmp_path):
    methods, faults = [af.FdgmAA(), af.Admm(rho=0.1)], af.Faults(drop=0.2)
    found = af.compare(COSTS, tmp_path, methods=methods, faults=faults, trials=0, **FEW)
    for entry, method in zip(found.methods, methods, strict=True):
        alone = af.solve(COSTS, RING, method, faults=faults, seed=1)
        assert (entry["hops"], entry["bytes"]) == (alone.hops, alone.messages.bytes)
    assert "hops" in str(found) and "FDGM-AA &" in (tmp_path / "table.tex").read_text()
    starts = {row["median"] for row in rows(tmp_path / "curves.csv") if row["cost"] == "0.0"}
    assert list(map(float, starts)) == [pytest.approx(alone.optimum @ alone.optimum, 1e-5)]
    assert af.compare(COSTS, tmp_path, methods=methods, faults=faults, trials=0, **FEW).ran == 0
    with pytest.raises(af.InputError, match=r"faults.drop was 0.2"):
        af.compare(COSTS, tmp_path, methods=methods, trials=0, **FEW)
    with pytest.raises(af.InputError, match="the cost of node '0' has changed"):
        af.compare(
            COSTS | {"0": COSTS["1"]}, tmp_path, methods=methods, faults=faults, trials=0, **FEW
        )


@pytest.mark.filterwarnings("ignore:.*The best step")
@pytest.mark.parametrize(("best", "step"), [("highest", 0.5), (None, 0.001)])
def test_a_recorded_column_ranks_a_budget_and_reaches_every_file(tmp_path, best, step):
    method = {"name": "dgd", "batch": 4, "step": [0.001, 0.5], "label": "D-SGD"}
    options = {"metrics": {"near": nearness}, "budget": {"hops": 20}}
    found = af.compare(COSTS, tmp_path, methods=[method], by="near", best=best, **options, **FEW)
    (entry,), (row,) = found.methods, rows(tmp_path / "table.csv")
    assert (entry["name"], entry["settings"]["step"]) == ("D-SGD", step)
    alone = af.solve(COSTS, RING, af.Dgd(step, batch=4), seed=1, **options).history["near"]
    assert entry["near"] == float(row["near"]) == alone[-1] and "1/1" in str(found)
    curve = [r for r in rows(tmp_path / "curves.csv") if r["measure"] == "near"]
    assert float(curve[20]["median"]) == pytest.approx(alone[-1], 1e-5)
    assert "near against hops" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "error"}, "needs a budget"),
        ({"by": "bytes", "budget": {"hops": 5}}, "one of error, objective"),
        ({"budget": {"byte": 5}}, "bytes"),
        ({"budget": {"bytes": 5, "hops": 5}}, "one cost"),
        ({"axes": ["speed"]}, "axes"),
        ({"network": None}, "need a network"),
    ],
)
def test_what_cannot_be_ranked_is_refused(tmp_path, options, words):
    with pytest.raises(af.InputError, match=words):
        af.compare(COSTS, tmp_path, **FEW | options)
