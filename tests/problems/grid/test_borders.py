"""Power flow in which areas share only the angles at their tie lines."""

import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.problems.grid.figures import grid_figure
from asyncfdgm.run.identity import of_objects
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario
from tests.problems.grid import test_dispatch as prices
from tests.problems.grid.test_dispatch import LOSSY, VALLEYS, by_angles, draw_case, write_case

PROTOTYPE = {"5_pjm": 75, "24_ieee_rts": 94, "39_epri": 97, "162_ieee_dtc": 150, "588_sdet": 229}


def run(path, overrides=None, **problem):
    return prices.run(path, overrides, model="borders", **problem)


@pytest.mark.parametrize("name", PROTOTYPE)
def test_a_published_case_is_solved_untuned_under_faults_too(shared, tmp_path, name):
    path, expected = prices.published(shared, name)
    result = run(path)
    assert result.status == "converged" and result.rounds <= 1.5 * PROTOTYPE[name]
    assert result.objective == pytest.approx(expected["objective"], rel=1e-5)
    if "lowest_price" in expected and name != "588_sdet":
        u, v = result.timeline.links[0]
        (tmp_path / "down.csv").write_text(f"first_round,last_round,u,v\n5,54,{u},{v}\n")
        prices.assert_reaches(
            run(path, LOSSY | {"network.failures": tmp_path / "down.csv"}), expected
        )


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 6, 7, 8, 9])
def test_any_small_case_agrees_with_a_model_in_angles(tmp_path, seed):
    tables = draw_case(np.random.default_rng(seed), islands=1 + seed % 3)
    tables["branch"][:, 3] += 0.1 * (seed != 2) * (tables["branch"][:, 3] < 1e-9)  # no couplers
    least, generation, flows, sent, duals = by_angles(tables)
    result = run(write_case(tmp_path / "case.m", tables), agents=["areas", "buses", 1, 2][seed % 4])
    assert result.status == "converged" and result.objective == pytest.approx(least, rel=1e-5)
    np.testing.assert_allclose(result.generation, generation, atol=0.1)
    np.testing.assert_allclose([*result.flows, *result.dc_flows], [*flows, *sent], atol=0.1)
    np.testing.assert_allclose(
        [result.prices[int(n)] for n in tables["bus"][:, 0]], -duals, atol=0.05
    )


def test_an_area_is_set_up_without_the_other_areas_costs_loads_or_lines(tmp_path):
    def areas(tables):
        problem = {"grid": write_case(tmp_path / "case.m", tables), "model": "borders"}
        return of_objects(Run.of_scenario(Scenario.read({"problem": problem})).problem.costs)

    tables = draw_case(np.random.default_rng(5), islands=1)
    tables["bus"][:, 6], tables["branch"][:, 3] = [1, 1, 1, 2, 2, 2], 0.1
    before = areas(tables)
    tables["bus"][4, 2] += 7
    tables["gencost"][4, 5] *= 50
    tables["branch"][3, [3, 5]] = 0.003, 33  # between two buses of area 2
    after = areas(tables)
    assert before["1"] == after["1"] and before["2"] != after["2"]


def test_both_models_give_the_same_fields_and_a_slow_run_points_to_this_one():
    ours, theirs = run(VALLEYS), prices.run(VALLEYS)
    assert (
        ours.answer.keys() == theirs.answer.keys() and ours.history.keys() == theirs.history.keys()
    )
    assert ours.prices == pytest.approx(theirs.prices, abs=0.02)
    assert '"borders"' in " ".join(prices.run(VALLEYS, {"rounds": 15}).notes)
    labels = [text.get_text() for text in grid_figure(ours).axes[0].texts]
    assert {f"agent {n}" for n in range(1, 6)} <= {*labels}


@pytest.mark.parametrize("method", ["admm", "fdgm-qn"])
def test_other_methods_run_on_it(tmp_path, method):
    case = prices.small_case(tmp_path, [0, 100], [(1, 2, 0.1, 60)])
    result = run(case, {"method.name": method}, agents="buses")
    assert result.status == "converged" and result.generation == pytest.approx([60, 40], abs=0.01)


def test_a_day_of_loads_is_followed(tmp_path):
    (tmp_path / "day.csv").write_text("factor\n1\n0.9\n")
    ours = run(VALLEYS, load=tmp_path / "day.csv", every=150)
    assert [sum(each["generation"]) for each in ours.periods] == pytest.approx([720, 648], abs=0.01)


@pytest.mark.parametrize("head", ["bus,area\n", "Area;Bus number\n", ""])
def test_users_give_their_own_areas(tmp_path, head):
    rows = [(bus, "West" if bus < 5 else "East") for bus in range(1, 11)]
    lines = [f"{a};{b}" if ";" in head else f"{b},{a}" for b, a in rows]
    (tmp_path / "areas.csv").write_text(head + "\n".join(lines))
    result = run(VALLEYS, agents=tmp_path / "areas.csv")
    assert result.status == "converged" and result.agents == {str(bus): area for bus, area in rows}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,a\n2,b", "lacks the buses 3, 4"),
        ("1,a\n1,b", "line 3: bus 1 needs one area"),
        ("77,a", "'77' is no bus"),
    ],
)
def test_a_bad_table_of_areas_is_named(tmp_path, rows, words):
    (tmp_path / "areas.csv").write_text(f"bus,area\n{rows}\n")
    with pytest.raises(af.InputError, match=words):
        run(VALLEYS, agents=tmp_path / "areas.csv")


def test_zones_can_be_the_agents(tmp_path):
    tables = draw_case(np.random.default_rng(0), islands=1)
    tables["bus"][:, 10] = [7, 7, 7, 8, 8, 8]
    assert [*prices.run(write_case(tmp_path / "case.m", tables), agents="zones").nodes] == [
        "7",
        "8",
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"faults.node": [{"event": "leave", "node": 2, "round": 5}]}, "no area can leave"),
        ({"network.topology": {"kind": "path"}}, "variable 'angle at bus"),
    ],
)
def test_what_borders_cannot_do_is_refused(keys, words):
    with pytest.raises(af.InputError, match=words):
        run(VALLEYS, keys)


def test_stress_ranks_outages_by_the_megawatts_that_are_missing(tmp_path):
    scenario = {"problem": {"grid": VALLEYS, "model": "borders"}}
    found = af.stress(scenario, links=1, trials=4, round=30, jobs=1)
    [outage], missing = found.outages, [each.trial.error for each in found.tried]
    row = f"{outage.first_round},{outage.last_round},{outage.u},{outage.v}"
    (tmp_path / "down.csv").write_text(f"first_round,last_round,u,v\n{row}\n")
    again = run(VALLEYS, {"rounds": 30, "network.failures": tmp_path / "down.csv"})
    assert found.worst.error == again.violation == max(missing) > found.baseline.error
