"""What a run over NATS knows of the model, and what it records."""

import re
from pathlib import Path

import numpy as np

import asyncfdgm as af
from asyncfdgm.scenario.keys import marked
from tests.remote.rig import FEATURES, SITES, TARGET, finished, ridge

PAPER = """
rounds = 5

[problem]
costs = "paper"
options = {features = 3}

[network]
topology = {kind = "ring", nodes = ["a", "b", "c", "d", "e", "f"]}
"""


def assert_predicts_by_the_sign_of_the_score(folder):
    result = af.load(folder)
    expected = np.where(FEATURES @ result.x > 0, 1, -1)
    assert set(expected) == {-1, 1}
    np.testing.assert_array_equal(np.array(result.predict(FEATURES), int), expected)


async def test_result_of_coordinate_predicts_with_costs_from_a_function(rig):
    rig.path.write_text(PAPER)
    worker = rig.worker("abcdef")
    coordinator = rig.process("coordinate", "--out", rig.folder / "out")
    assert (await finished(coordinator))[0] == 0
    await worker
    assert_predicts_by_the_sign_of_the_score(rig.folder / "out")


async def test_result_of_cluster_predicts_and_has_what_the_scenario_records(rig):
    rig.path.write_text(PAPER)
    flags = ("--processes", 1, '--set=record=["objective"]', "--out", rig.folder / "out")
    assert (await finished(rig.process("cluster", *flags)))[0] == 0
    assert_predicts_by_the_sign_of_the_score(rig.folder / "out")
    expected = (await rig.emulate({"record": ["objective"]})).history["objective"]
    np.testing.assert_allclose(af.load(rig.folder / "out").history["objective"], expected)


async def test_rows_of_weight_0_change_nothing_in_the_fit(rig):
    rows = [(min(s, "e"), *a, y, 1) for s, a, y in zip(SITES, FEATURES, TARGET, strict=True)]
    # Two workers hold some wild rows, and that of node f holds no others.
    rows += [(site, 1e6, -1e6, 1e3, 1e9, 0) for site in "aacff"]
    lines = ["site,p,q,r,y,share", *(",".join(map(str, row)) for row in rows)]
    (rig.folder / "rows.csv").write_text("\n".join(lines))
    rig.allow_few_rows = True
    rig.settings = {"problem.weight_column": "share", "problem.standardize": True}
    rig.settings |= {"method.name": "fdgm-qn", "rounds": 500, "tolerance": 1e-14}
    result = (await rig.run(("ab", "cde", "f"))).result
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, ridge(standardize=True), atol=1e-5)


async def test_coordinate_refuses_record_by_name_and_leaves_no_folder(rig):
    process = rig.process("coordinate", '--set=record=["rmse"]', "--out", rig.folder / "out")
    status, _, errors = await finished(process)
    assert status == 2
    assert "record needs the nodes' data" in errors
    assert not (rig.folder / "out").exists()


def test_the_manual_lists_the_keys_on_which_hosts_need_not_agree():
    page = (Path(__file__).parents[2] / "docs" / "deploy.md").read_text("utf-8")
    section = page.partition("## What hosts must agree on")[2].partition("\n## ")[0]
    first_cells = "".join(re.findall(r"^\|([^|]*)\|", section, re.MULTILINE))
    assert sorted(re.findall("`(.*?)`", first_cells)) == sorted(marked("local"))
