"""Power flow and dispatch from files, against published optima and a model with angles."""

import json
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asyncfdgm as af
from asyncfdgm.files.grids.grid import Branch, Bus, Grid
from asyncfdgm.problems.grid.agents import links_of, owners_of
from asyncfdgm.problems.grid.figures import day_figure

VALLEYS = Path(__file__).parents[3] / "demos" / "grid" / "valleys.m"
PROTOTYPE = {"5_pjm": 57, "24_ieee_rts": 18, "30_as": 10, "39_epri": 47, "118_ieee": 71}
PROTOTYPE["300_ieee"] = 91
LOSSY = {"faults.drop": 0.3, "protocol.sync": "deadline"}


def run(path, overrides=None, **problem):
    return af.run_scenario({"problem": {"grid": path, **problem}}, overrides)


def published(shared, name):
    path = shared / "data" / "grids" / f"pglib_opf_case{name}.m"
    return path, json.loads(path.with_name("expected.json").read_text())[path.name]


def assert_reaches(result, expected):
    prices = [end(result.prices.values()) for end in (min, max)]
    assert result.status == "converged" and result.violation <= 0.01
    assert result.objective == pytest.approx(expected["objective"], rel=1e-5)
    assert prices == pytest.approx([expected["lowest_price"], expected["highest_price"]], rel=1e-3)
    assert len(result.congested) == expected["lines_with_a_price"]


@pytest.mark.parametrize("name", PROTOTYPE)
def test_a_published_case_is_solved_untuned_under_faults_too(shared, tmp_path, name):
    path, expected = published(shared, name)
    assert_reaches(result := run(path), expected)
    gap = np.abs(result.history["objective"] / expected["objective"] - 1)
    close = (gap < 0.01) & (result.history["violation"] < 1)
    assert result.history["round"][close][0] <= 1.2 * PROTOTYPE[name]
    assert_reaches(run(path, LOSSY), expected)
    if name in ("5_pjm", "300_ieee"):  # which take the longest
        return
    u, v = result.timeline.links[0]
    (tmp_path / "down.csv").write_text(f"first_round,last_round,u,v\n5,54,{u},{v}\n")
    assert_reaches(run(path, {"network.failures": tmp_path / "down.csv"}), expected)


@pytest.mark.parametrize(
    ("name", "method", "agents"),
    [
        *[(name, "admm-adaptive", "buses") for name in ("24_ieee_rts", "30_as")],
        ("118_ieee", "admm-adaptive", 10),
        ("30_as", "fdgm-aa", "areas"),
    ],
)
def test_economic_dispatch_converges_untuned(shared, name, method, agents):
    path, expected = published(shared, name)
    result = run(path, {"method.name": method}, agents=agents, line_limits=False)
    assert result.status == "converged" and result.rounds < 1000
    if expected["lines_with_a_price"]:
        assert result.objective < expected["objective"] and len({*result.prices.values()}) == 1
    else:
        assert_reaches(result, expected)


def draw_case(random, islands, count=6):
    """Rings with gaps in the numbers, taps, shifters, couplers, twin and dead lines, kinked costs,
    and DC lines within and between them."""
    ends = [(n, (n + 1) % count) for n in range(count)] + [(0, 1), (0, 3), (2, 4)]
    ends = np.vstack([np.array(ends) + count * island for island in range(islands)])
    numbers = random.permutation(40)[: (count := count * islands)] + 1
    loads, shunts = random.uniform(-10, 60, count).round(1), random.choice([0, 0, 2], count)
    bus = np.zeros((count, 13))
    kinds = [1, 3] + [1] * (count - 2)
    bus[:, [0, 1, 2, 4, 6]] = np.transpose([numbers, kinds, loads, shunts, numbers % 3])
    branch = np.zeros((len(ends), 13))
    branch[:, :2], branch[:, 3] = numbers[ends], random.uniform(0.05, 0.3, len(ends))
    for column, choices in {5: [0, 25, 40], 8: [0, 0.95], 9: [0, 0, 2], 12: [360, 360, 4]}.items():
        branch[:, column] = random.choice(choices, len(ends))
    branch[:, 10], branch[:, 11] = np.arange(len(ends)) < len(ends) - 1, -360
    branch[[1, 4], 3] *= random.choice([1, 0, 1e-15], 2)
    gen = np.zeros((count + 2, 10))
    gen[:, 0], gen[:, 7], gen[:, 8] = numbers[np.arange(count + 2) % count], 1, 90
    gen[0, 9], gen[-1, 7], gen[-2, 8:] = -20, 0, 5
    first, rises = random.uniform(5, 40, len(gen)), random.uniform(1, 20, len(gen))
    cost = [
        [1, 0, 0, 3, 0, 7, 30, 7 + 30 * a, 60, 7 + 60 * a + 30 * b]
        if row % 2
        else [2, 0, 0, 3, b / 400, a, 7, 0, 0, 0]
        for row, (a, b) in enumerate(zip(first, rises, strict=True))
    ]
    dc = np.zeros((3, 17))
    dc[:, :2], dc[:, 2] = numbers[[[0, -1], [-2, 2], [3, -3]]], random.integers(0, 2, 3)
    dc[:, [9, 10, 15, 16]] = [[-15, 20, 1, 0.04], [4, 4, 0, 0.1], [2, 30, 0, 0]]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": np.array(cost), "dcline": dc}
    return tables | {"dclinecost": np.array([[2, 0, 0, 3, 0.1, 1, 0]] * 3)}


def write_case(path, tables):
    rows = {k: ";\n".join(" ".join(map(repr, r)) for r in v.tolist()) for k, v in tables.items()}
    body = "".join(f"mpc.{name} = [\n{text}\n];\n" for name, text in rows.items())
    path.write_text(f"function mpc = drawn\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}")
    return path


def by_angles(tables):
    """MATPOWER's model, in which each branch's flow is a variable beside the angles."""
    bus, gen, branch, dc = (tables[key].T for key in ("bus", "gen", "branch", "dcline"))
    made, angles, flows, sent = (cp.Variable(each.shape[1]) for each in (gen, bus, branch, dc))
    at = [1.0 * (bus[0][:, None] == each) for each in (gen[0], *branch[:2], *dc[:2])]
    across, live = angles @ (at[1] - at[2]), branch[10] > 0
    arrives = cp.multiply(1 - dc[16], sent) - dc[15] * dc[2]
    balance = at[0] @ made + (at[2] - at[1]) @ flows - at[3] @ sent + at[4] @ arrives
    drops = cp.multiply(branch[3] * np.where(branch[8], branch[8], 1) / 100, flows)
    rules = [
        balance == bus[2] + bus[4],
        *[(drops + np.radians(branch[9]))[live] == across[live], flows[~live] == 0],
        cp.abs(flows) <= np.where(branch[5], branch[5], 1e4),
        across[live] <= np.radians(branch[12][live]),
        *[made >= gen[9] * gen[7], made <= gen[8] * gen[7], sent <= dc[10] * dc[2]],
        *[(arrives if p < 0 else sent)[n] >= p * dc[2, n] for n, p in enumerate(dc[9])],
    ]
    cost = 0.1 * cp.sum_squares(sent) + cp.sum(sent)
    for p, on, row in zip(made, gen[7], tables["gencost"], strict=True):
        pieces = [
            np.polyfit(row[n : n + 4 : 2], row[n + 1 : n + 5 : 2], 1) for n in (4, 6) if row[0] == 1
        ]
        curve = (
            cp.maximum(*(a * p + b for a, b in pieces))
            if pieces
            else row[4] * p**2 + row[5] * p + 7
        )
        cost += on * curve
    least = cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL")
    return least, made.value, flows.value, sent.value, rules[0].dual_value


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 6, 7, 8, 9, 10, 11])
def test_any_small_case_agrees_with_a_model_in_angles(tmp_path, seed):
    tables = draw_case(np.random.default_rng(seed), islands=1 + seed % 3)
    least, generation, flows, sent, duals = by_angles(tables)
    agents = ["areas", "buses", 1, 2][seed % 4]
    result = run(write_case(tmp_path / "case.m", tables), agents=agents)
    assert result.status == "converged" and result.objective == pytest.approx(least, rel=1e-5)
    np.testing.assert_allclose(result.generation, generation, atol=0.1)
    np.testing.assert_allclose([*result.flows, *result.dc_flows], [*flows, *sent], atol=0.1)
    prices = [result.prices[int(number)] for number in tables["bus"][:, 0]]
    np.testing.assert_allclose(prices, -duals, atol=0.05)


def small_case(path, loads, lines, angle=360, kinds=(3,)):
    """Power costs 10 at bus 1 and 30 at bus 2. A line is its buses, its x and its rating."""
    kinds = [*kinds] + [1] * len(loads)
    bus = [[n + 1, kinds[n], load, 0, 0, 0, *[1] * 7] for n, load in enumerate(loads)]
    branch = [[u, v, 0, x, 0, most, 0, 0, 0, 0, 1, -angle, angle] for u, v, x, most in lines]
    gen, cost = zip(
        *(([n, *[1] * 7, 300, 0], [2, 0, 0, 2, 20 * n - 10, 0]) for n in (1, 2)), strict=True
    )
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": cost}
    return write_case(path / "case.m", {key: np.array(rows) for key, rows in tables.items()})


@pytest.mark.parametrize("x", [0, 2e-16])
def test_couplers_in_a_loop_share_the_flow_like_equal_lines(tmp_path, x):
    lines = [(1, 3, 0.1, 0), (3, 4, x, 60), (3, 5, x, 0), (5, 4, x, 0), (2, 4, 0.1, 0)]
    result = run(small_case(tmp_path, [0, 0, 0, 200, 0], lines))
    assert result.flows == pytest.approx([90, 60, 30, 30, 110], abs=0.01)


def test_a_limit_on_an_angle_is_priced_by_the_degree(tmp_path):
    result = run(small_case(tmp_path, [0, 200], [(2, 1, 0.1, 500)], angle=5))
    per_degree = 1000 * np.pi / 180
    expected = {"limit": 5 * per_degree, "price": 0, "angle": -5, "angle_price": 20 * per_degree}
    assert "angle's limit" in str(result) and "congested lines\n" not in str(result)
    assert {key: result.congested[0][key] for key in expected} == pytest.approx(expected, rel=1e-3)


def test_an_island_that_is_short_is_named(tmp_path):
    with pytest.raises(af.InputError, match=r"island of bus 3: .*shortfall is 20 MW"):
        run(small_case(tmp_path, [0, 200, 20], [(1, 2, 0.1, 0)]))


def test_what_was_left_out_reaches_the_notes(tmp_path):
    with pytest.warns(af.SettingsWarning, match="75 MW"):
        result = run(small_case(tmp_path, [0, 200, 75], [(1, 2, 0.1, 0)], kinds=(3, 1, 4)))
    assert "75 MW" in " ".join(result.notes)


@pytest.mark.parametrize("most", [100, "inf"])
def test_a_table_of_generators_is_dispatched_at_one_price(tmp_path, most):
    """At the price 12, those that are free give (12 − c1)/(2·c2)."""
    rows = [f"coal,0,{most},0.1,2,5,30", "gas,0,100,0.25,7,0,20", "wind,0,15,0,0,0,0"]
    rows += ["old,4,9,0,50,1,29", "town,0,0,0,0,0,0"]
    (tmp_path / "units.csv").write_text("\n".join(["name,pmin,pmax,c2,c1,c0,load", *rows]))
    result = run(tmp_path / "units.csv")
    assert result.generation == pytest.approx([50, 10, 15, 4, 0], abs=0.01)
    assert result.prices["town"] == pytest.approx(12, rel=1e-3) and not hasattr(result, "flows")
    assert result.objective == pytest.approx(355 + 95 + 201, rel=1e-5)
    left = run(
        tmp_path / "units.csv", {"faults.node": [{"node": "old", "event": "leave", "round": 5}]}
    )
    assert left.generation == pytest.approx([32.14, 2.86, 15, 0, 0], abs=0.01)


CUT = "0.06  0  150  0  0  0  0  1", "0.06  0  150  0  0  0  0  0"
"""It leaves bus 6 one line, of 300 MW."""


def changed(tmp_path, *pairs):
    text = VALLEYS.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "case.m").write_text(text)
    return tmp_path / "case.m"


@pytest.mark.parametrize(
    ("pairs", "keys", "words"),
    [
        ([("6  1  210", "6  1  820")], {}, "it is 1330 MW.*1230 MW. The shortfall is 100 MW"),
        ([("6  1  210", "6  1  470"), CUT], {}, "lines' limits. The shortfall is 170 MW"),
        ([("450   0;", "750 700;")], {}, "must give 760 MW, which is 40 MW too much"),
        ([("450   0;", "450 400;")], {}, "minimum outputs break them by"),
        ([], {"problem.agents": 11}, "only 10 buses"),
        ([], {"problem.agents": "zones"}, "agents"),
        (
            [("6  1  210", "6  1  510")],
            {
                "problem.line_limits": False,
                "faults.node": [{"node": 1, "event": "leave", "round": 2}],
            },
            "Without node '1'.*The shortfall is 200 MW",
        ),
        ([], {"problem.l2": 1}, "l2 needs problem.data, and does not go with problem.grid"),
        ([], {"faults.node": [{"node": 1, "event": "lie"}]}, "line_limits = false"),
        ([], {"network.topology": {"kind": "ring", "nodes": 4}}, "not in the network"),
    ],
)
def test_what_cannot_be_solved_is_said_before_the_first_round(tmp_path, pairs, keys, words):
    with pytest.raises(af.InputError, match=words):
        run(changed(tmp_path, *pairs), keys | {"rounds": 3})


@given(seed=st.integers(0, 10**6), parts=st.integers(1, 12))
def test_parts_are_connected_and_none_is_empty(seed, parts):
    lines = af.topology("random", 12, links=14, seed=seed)
    buses = tuple(Bus(str(n), 0.0, "1") for n in range(12))
    grid = Grid(buses, (), tuple(Branch(ends) for ends in lines.edges), (seed % 12,), ())
    owners = owners_of(grid, parts)
    assert len({*owners}) == parts and nx.is_connected(links_of(grid, owners))
    for name in owners:
        assert nx.is_connected(lines.subgraph(n for n in lines if owners[n] == name))


def test_a_huge_rating_is_as_good_as_none(tmp_path):
    result = run(changed(tmp_path, ("0.02  0  500", "0.02  0  1e10"), ("-360  360", "0  0")))
    assert result.objective == pytest.approx(run(VALLEYS).objective, rel=2e-5)


def test_other_links_and_schedules_serve_the_same_agents():
    plain = run(VALLEYS)
    other = run(VALLEYS, {"network": {"topology": {"kind": "star"}, "schedule": "gossip"}})
    on_itself = run(VALLEYS, {"network.topology": VALLEYS, "rounds": 0}, agents="buses")
    assert len(plain.timeline.links) == 6 and len(other.timeline.links) == 4
    assert other.status == "converged" and other.generation == pytest.approx(
        plain.generation, abs=0.1
    )
    assert len(on_itself.timeline.links) == 11


def test_the_command_and_the_report_speak_the_engineers_terms(tmp_path, cli):
    scenario = VALLEYS.with_name("scenario.toml")
    done = cli("run", scenario, "--json", "--out", tmp_path, set=['record=["violation"]'])
    loaded, shown = af.load(tmp_path), cli("run", scenario).out
    assert done.json["generation"] == loaded.generation.tolist() and len(done.json["flows"]) == 11
    assert done.json["prices"]["6"] == loaded.prices[6] > loaded.prices[1]
    assert loaded.history["surplus"][-1] == pytest.approx(loaded.generation.sum() - 720, abs=1e-9)
    page = af.write_report(tmp_path).read_text("utf-8")
    for text in (shown, page):
        assert "10 to 2" in text and "-120.00" in text and f"{loaded.objective:,.0f}" in text
    assert "imbalance (MW) against round" in page and (tmp_path / "figures" / "grid.png").is_file()


def test_searches_and_comparisons_apply(tmp_path, blank_figures):
    scenario = {
        "problem": {"grid": VALLEYS},
        "stress": {"links": 1, "trials": 2},
        "tolerance": 1e-6,
    }
    worst = af.stress(scenario, jobs=1, out=tmp_path / "stress")
    again = af.run_scenario(tmp_path / "stress" / "scenario.toml")
    assert again.rounds == worst.worst.rounds > run(VALLEYS, {"tolerance": 1e-6}).rounds
    keys = {"compare": {"trials": 0, "seeds": 1}, "tolerance": 1e-4}
    found = af.compare(scenario | keys, tmp_path / "all", methods=["fdgm-qn", "admm"], jobs=1)
    assert [each["converged"] for each in found.methods] == [1, 1]


def test_a_case_needs_no_scenario_file(tmp_path, cli):
    assert "5 agents" in cli("check", VALLEYS).out
    done = cli("run", VALLEYS, "--json", "--out", tmp_path, set=["problem.line_limits=false"])
    assert done.json["objective"] == af.run_scenario(tmp_path / "scenario.toml").objective
    assert done.json["objective"] == run(VALLEYS, line_limits=False).objective


def test_a_day_is_drawn_by_the_time_of_day_with_its_outage(tmp_path):
    rows = [f"01.05.2024 {hour:02}:00,1,{400 + 10 * hour}" for hour in range(12)]
    (tmp_path / "day.csv").write_text("\n".join(["time,Forecast,Actual Load", *rows[::-1]]))
    keys = {"load": tmp_path / "day.csv", "load_column": "Actual", "load_as": "MW", "every": 30}
    pause = {"faults.node": [{"node": 2, "event": "pause", "round": 90, "until": 150}]}
    result = run(VALLEYS, pause, line_limits=False, **keys)
    assert sum(result.periods[-1]["generation"]) == pytest.approx(510, abs=0.1)
    balance, _ = day_figure(result).axes
    ticks = {tick.get_position()[0]: tick.get_text() for tick in balance.get_xticklabels()}
    assert (ticks[0], ticks[10]) == ("00:00\n01.05.2024", "10:00")
    assert balance.collections[0].get_paths()[0].get_extents().intervalx.tolist() == [3, 5]
    surplus = [sum(each["generation"]) - 400 - 10 * each["period"] for each in result.periods]
    assert balance.patches[0].get_data().values == pytest.approx(surplus, abs=1e-6)
