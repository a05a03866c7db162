"""The paper's experiment, against values from a separate implementation."""

import json

import numpy as np
import pytest

from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario
from tests.instances import distance


@pytest.fixture
def reference(shared):
    def run(name, method="fdgm-aa", **overrides):
        folder = shared / "reference" / name
        scenario = Scenario.read(folder / "scenario.toml", {"method.name": method, **overrides})
        setup = Run.of_scenario(scenario)
        expected = json.loads((folder / "expected.json").read_text())
        return setup.execute(), expected

    return run


@pytest.mark.parametrize("name", ["loose", "tight"])
def test_fdgm_after_40_rounds(reference, name):
    result, expected = reference(name, "fdgm", rounds=40)
    assert result.nodes.keys() == expected["fdgm_nodes_after_40_rounds"].keys()
    for node, x in expected["fdgm_nodes_after_40_rounds"].items():
        np.testing.assert_allclose(result.nodes[node], x, rtol=0, atol=1e-8)


def test_fdgm_aa_reaches_1e_8_in_520_rounds_and_goes_on_to_1e_16(reference):
    result, expected = reference("loose", tolerance=1e-16)
    assert result.rounds_to(1e-8) <= 520
    assert result.status == "converged"
    assert distance(result, expected["optimum"]) < 1e-7


@pytest.mark.parametrize(
    ("name", "method", "rounds"),
    [
        ("loose", "fdgm-qn", 300),
        ("tight", "fdgm-qn", 1200),
        ("loose", "admm-adaptive", 95),
        ("tight", "admm-adaptive", 210),
    ],
)
def test_rounds_to_1e_8(reference, name, method, rounds):
    result, expected = reference(name, method, tolerance=1e-8, rounds=rounds)
    assert result.status == "converged"
    assert distance(result, expected["optimum"]) < 1e-3


def test_fdgm_aa_nears_an_optimum_at_which_balls_bind(reference):
    result, expected = reference("tight", tolerance=1e-5, rounds=1000)
    assert result.status == "converged"
    assert distance(result, expected["optimum"]) < 2e-2


def test_deadlines_without_retries_reach_1e_10_at_30_percent_loss(reference):
    protocol = {"sync": "deadline", "retries": 0}
    result, expected = reference("loose", faults={"drop": 0.3}, protocol=protocol)
    assert result.connectivity.incomplete > result.history["links"].sum() / 2
    assert result.status == "converged"
    assert distance(result, expected["optimum"]) < 1e-4
