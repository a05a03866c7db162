import gzip
import math
import re
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.grids import arithmetic
from asyncfdgm.files.grids.grid import Branch, Bus, Generator
from asyncfdgm.files.grids.reading import read_grid
from asyncfdgm.files.networks.topologies import read_topology
from asyncfdgm.files.networks.traces import read_trace
from asyncfdgm.files.tables import read_table
from asyncfdgm.files.text.decoding import Source
from tests.files.sources import file, noted, saved

INF = math.inf
CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
30 1 90 0 10 0 1 1 0 230 1 1.1 0.9;
7 3 -5 0 0 0 1 1 0 230 1 1.1 0.9;
12 2 40 0 0 0 2 1 0 230 1 1.1 0.9;
9 4 70 0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
7 0 0 Inf -Inf 1 100 1 200 10;
12 0 0 30 -30 1 100 1 Inf 0;
12 0 0 30 -30 1 100 0 5 50;
9 0 0 30 -30 1 100 1 50 0;
];
mpc.branch = [
30 7 0 0.1 0 80 0 0 0 0 1 -30 30;
30 7 0 -0.5 0 0 0 0 0 0 1 -360 360;
7 12 0 0.25 0 Inf 0 0 2 90 1 0 0;
30 12 0 0 0 0 0 0 0 0 0 0 0;
9 12 0 0.1 0 0 0 0 0 0 1 0 0;
];
mpc.gencost = [
2 0 0 4 0 0.5 20 3 0 0 0 0;
1 0 0 4 0 0 10 100 20 200 30 500;
2 0 0 3 -1 0 0 0 0 0 0 0;
2 0 0 2 7 0 0 0 0 0 0 0;
];
"""
PIECES = "1 0 0 4 0 0 10 100 20 200 30 500"
CODE = [
    *["system('ls');", "x = __import__('os');", "x = sqrt.__doc__;", "mpc = scaled(2, mpc);"],
    *["if 1, x = 2; end", "x = 1 if 1 else 2;", "x = 2^3^2;", "x = 7//2;", "x = 0x10;", "x = 2j;"],
    *["x = " + "(" * 999 + "1" + ")" * 999, "x = mpc.bus(:, 3);", "mpc.note = evalc(1);"],
    *["mpc.bus(:, PD) = 1;", "mpc.bus(5, 3) = 1;", "mpc.bus(0, 3) = 1;", "mpc.bus(1.5, 3) = 1;"],
    *["mpc.bus(1:2, 3) = 1;", "mpc.bus(:, [3 +1]) = 1;", "mpc.bus(:, [3 4]) = mpc.bus(:, 3);"],
    *[f"mpc.bus(:, 3) = mpc.bus(:, 3) {rest};" for rest in ("* mpc.bus(:, 4)", "^ 2")],
    "mpc.bus(:, 3) = 1 / mpc.bus(:, 3);",
]


def changed(old, new):
    assert old in CASE
    return file(CASE.replace(old, new, 1))


def content(source):
    return replace(read_grid(source), notes=(), doubts=())


def test_a_case_follows_the_dc_model():
    grid = read_grid(file(CASE))
    expected = Bus("30", 100, "1", shunt=10), Bus("7", -5, "1"), Bus("12", 40, "2")
    assert [(b.name, b.load, b.area, b.shunt) for b in grid.buses] == [
        (b.name, b.load, b.area, b.shunt) for b in expected
    ]
    assert grid.buses[0].zone == "1"
    assert grid.references == (1,)
    assert grid.generators == (
        Generator(1, 10, 200, 0.5, ((20, 3),)),
        Generator(2, 0, INF, 0, ((10, 0), (30, -400))),
        *[Generator(None)] * 2,
    )
    assert grid.branches == (
        Branch((0, 1), 1000, 0, 80, (-math.pi / 6, math.pi / 6)),
        Branch((0, 1), -200),
        Branch((1, 2), 200, math.pi / 2),
        *[Branch(None)] * 2,
    )
    assert read_grid(changed("7 3 -5", "7 2 -5")).references == (0,)


@pytest.mark.parametrize(
    ("written", "angles"),
    [("0 180", (0, math.pi)), ("-180 0", (-math.pi, 0)), ("-400 0", (-INF, 0))],
)
def test_one_angle_limit_of_zero_counts(written, angles):
    assert read_grid(changed("1 -30 30", f"1 {written}")).branches[0].angles == angles


def test_rounded_points_pass_for_convex():
    rounded = "1 0 0 4 100 1000 100.33333 1003 100.66667 1006 101 1009"
    pieces = read_grid(changed(PIECES, rounded)).generators[1].pieces
    assert all(np.diff([slope for slope, _ in pieces]) > 0)
    assert max(slope * 100.5 + offset for slope, offset in pieces) == pytest.approx(1004.5)


@pytest.mark.parametrize(
    "source",
    [
        file(CASE.replace("\n", "\r\n"), "utf-16"),
        file(gzip.compress(CASE.encode())),
        file(CASE.partition("\n")[2]),
        file(CASE + "return\nmpc.bus(:, 3) = 0;"),
        file(CASE + "mpc.dcline = [];\nmpc.A = [];\nmpc.areas = [1 7];"),
        file(CASE[:-3] + "2 0 0 3 -1 0 0 0 0 0 0 0;\n" * 4 + "];"),
        changed("mpc.baseMVA", "mpc.baseMVA = 1; mpc.baseMVA"),
        changed("9 4 70", "5 1 0 0 0 0 1 1 0 230 1 1.1 0.9; 9 4 70"),
    ],
)
def test_what_changes_nothing(source):
    assert content(source) == content(file(CASE))


def test_an_idle_island_is_left_out_with_a_note():
    grid = read_grid(changed("9 4 70", "5 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 9 4 70"))
    assert noted(grid, "Left out bus 5")


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("", "", "bus 9, of type 4 .*generators.* 70 MW"),
        ("12 2 40", "12 3 40", "first reference bus.*bus 12"),
        ("4 0 0.5", "3 0 0.5", "past a cost's n terms, on line 24"),
    ],
)
def test_what_is_left_out_and_could_change_the_answer_is_a_doubt(old, new, doubt):
    assert re.search(doubt, " ".join(read_grid(changed(old, new)).doubts))
    assert not read_grid(file(CASE.replace("9 4 70", "9 1 70"))).doubts


@pytest.mark.parametrize(
    ("cells", "load"),
    [
        *[(f"{cell} 0", 40) for cell in ("120/3", "120 / 3", "50 - 10", "8d1./2", "sqrt(16)*10")],
        ("-2^2+2^-1*(3 + 1) 0", -2),
        ("50 -10", 50),
    ],
)
def test_arithmetic_in_a_cell(cells, load):
    assert read_grid(changed("12 2 40 0", f"12 2 {cells}")).buses[2].load == pytest.approx(load)


def test_a_feeder_is_converted_from_ohms_and_kilovolt_amperes():
    tail = """[~, PV, REF, NONE, BUS_I, BUS_TYPE, DEMAND, QD, GS, BS, BUS_AREA, VM, ...
        VA, BASE_KV] = idx_bus;
    define_constants
    volts = mpc.bus(1, BASE_KV) * 1e3;  % 230 kV on 100 MVA is 529 ohms
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
    mpc.bus(:, [DEMAND, QD]) = mpc.bus(:, [DEMAND, QD]) / 1e3;
    pf = 0.6;
    mpc.bus(:, PD) = mpc.bus(:, PD) * sin(acos(pf));
    mpc.branch(1, ANGMAX) = 90;
    """
    grid = read_grid(file(CASE.replace("= 100", "= 300/3") + tail))
    assert [bus.load for bus in grid.buses] == pytest.approx([10.072, -0.004, 0.032])
    assert grid.branches[0].susceptance == pytest.approx(529_000)
    assert grid.branches[0].angles == (-math.pi / 6, math.pi / 2)


def test_endless_arithmetic_is_refused(monkeypatch):
    monkeypatch.setattr(arithmetic, "_STEPS", replace(arithmetic._STEPS, most=100))
    with pytest.raises(InputError, match="limit of 100 steps"):
        read_grid(file(CASE + "x = 9^9 + 1;\n" * 30))


@given(st.randoms(use_true_random=True))
def test_any_legal_spelling_gives_the_same_grid(random):
    def one(*choices):
        return random.choice(choices)

    def number(cell):
        if "Inf" in cell:
            return one(cell, cell.lower())
        power = f"{float(cell):.6e}"
        return one(cell, power, power.replace("e", one("d", "D", "E")), f"{float(cell):+}")

    def table(found):
        extra = ["0"] * one(0, 4)
        text = one("[", "[\n", "[ % it's [MW];\n", "[ ...\n")
        for row in found[1].split(";")[:-1]:
            first, *cells = map(number, row.split() + extra)
            gaps = (" ", "\t", ",", " , ", " ... 1 2 3\n ")
            text += first + "".join(one(*gaps) + cell for cell in cells)
            text += one(";", "\n", ",;\n", "; # 1 2\n", "\n%{\n1 2\n %{\n%}\n];\n%}\n", "\n\n")
        names = """mpc.bus_name = {'a%b'; 'it''s ]; }'; "x = ... #"};\n"""
        return text + "]" + one(";", ",", "\n", ";\n", f"; {names}")

    text = re.sub(r"\[([^\]]*)\];\n", table, CASE)
    text = one("", "% é\n") + text.replace("mpc", one("mpc", "s")) + one("", "end", "return;\n")
    source = file(text.replace("\n", one("\n", "\r\n", "\r")), one("utf-8", "utf-8-sig", "utf-16"))
    assert content(source) == content(file(CASE))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("'2'", "'1'", "line 2: this is case format 1"),
        ("mpc = small", "[baseMVA, bus, gen, branch] = small", "line 1: .*format 1"),
        ("mpc.version = '2';", "", "no `version`"),
        ("= 100", "= base", "line 3: .*savecase"),
        ("= 100", "= 0", "line 3: `baseMVA`"),
        ("230", "135/rand(3)", r"line 5: '135/rand\(3\)'.*savecase"),
        ("12 2 40", "12 2 sqrt(-1)", "line 7: column 3"),
        ("0 230", "0 ...\n230 1", "line 7: .*13 numbers, but line 5 has 14"),
        ("0 230", "0,,230", "line 5: .*not a number"),
        ("];", "]';", "line 4: .*is code"),
        ("];", "] / 1e3;", "line 4: .*is code"),
        ("];", "", "line 4: .*not closed"),
        ("mpc.gen =", "%{\nmpc.gen =", "line 10: the block comment"),
        ("mpc.gencost", "mpc.other", "no `gencost`"),
        ("12 2 40", "7 2 40", "line 7: bus 7 is on line 6"),
        ("12 2 40", "12 5 40", "line 7: .*type"),
        ("12 2 40", "12 2 NaN", "line 7: column 3"),
        ("200 10", "200 300", "line 11: Pmin"),
        ("7 0 0 Inf", "8 0 0 Inf", "line 11: there is no bus 8"),
        ("0 80", "0 -80", "line 17: rateA"),
        ("30 7 0 0.1", "7 7 0 0.1", "line 17: .*both ends"),
        ("1 -30 30", "1 30 -30", "line 17: angmin"),
        ("4 0 0.5", "4 1 0.5", "line 24: .*above p²"),
        ("4 0 0.5", "4 0 -0.5", "line 24: .*not convex"),
        ("4 0 0.5", "4 0 Inf", "line 24: .*not finite"),
        ("4 0 0.5", "9 0 0.5", "line 24: n is 9"),
        ("10 100 20", "10 101 20", "line 25: .*not convex at 10 MW"),
        ("10 100 20", "20 100 20", "line 25: .*rising"),
        (PIECES + ";", "", "line 23: `gencost` has 3 rows"),
    ],
)
def test_a_fault_is_refused_by_line(old, new, message):
    with pytest.raises(InputError, match=message):
        read_grid(changed(old, new))


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        *[(code, "savecase") for code in CODE],
        ("other.bus = [];", "savecase"),
        ("end, mpc.baseMVA = 1;", "savecase"),
        ("mpc.dcline = [7 12 1 0 0];", "5 columns"),
        ("mpc.if.map = [1 1];", "interface limits"),
        ("mpc.reserves.req = 5;", "reserves"),
        ("mpc.storage = [7 0 0];", "storage"),
        ("mpc.Cw = [1];", "user costs"),
        ("ijs = [1 1 1];\nmpc.A = sparse(ijs(:, 1), ijs(:, 2), ijs(:, 3));", "user constraints"),
    ],
)
def test_code_and_what_the_model_leaves_out_are_refused(tail, message):
    with pytest.raises(InputError, match=f"line 29: .*{message}"):
        read_grid(file(CASE + tail))


def test_a_binary_case_is_refused():
    with pytest.raises(InputError, match="savecase"):
        read_grid(saved(lambda stream: savemat(stream, {"mpc": {"baseMVA": 100}})))


def test_a_topology_needs_no_costs_and_may_have_islands_and_dc_lines():
    text = CASE.replace("gencost", "dcline").replace("90 1 0 0", "90 0 0 0")
    graph = read_topology(file(text)).graph
    assert (list(graph), list(graph.edges)) == (["30", "7", "12"], [("30", "7")])


@pytest.mark.parametrize("read", [read_trace, lambda source: read_table(source, classes=False)])
def test_a_case_is_no_data_set_or_trace(read):
    with pytest.raises(InputError, match="MATPOWER case"):
        read(file(CASE))


def test_too_many_buses_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "BUSES", replace(limits.BUSES, most=2))
    with pytest.raises(InputError, match="line 7: over the limit of 2 buses"):
        read_grid(file(CASE))


@pytest.mark.parametrize("junk", ["1", "1 ", " ", "'", "[", "a.", "1,", "...\n"])
def test_long_junk_is_refused_quickly(junk):
    start = time.process_time()
    with pytest.raises(InputError):
        read_grid(changed("30 1 90", junk * 50_000 + "x"))
    assert time.process_time() - start < 2


@pytest.mark.parametrize(
    "name", ["5_pjm", "24_ieee_rts", "30_as", "39_epri", "118_ieee", "300_ieee"]
)
def test_published_cases_agree_with_numpy(shared, name):
    path = shared / "data" / "grids" / f"pglib_opf_case{name}.m"
    bus, gen, branch, cost = (
        np.loadtxt(
            path.read_text().split(f"mpc.{key} = [")[1].split("];")[0].splitlines(),
            comments=["%", ";"],
        ).T
        for key in ("bus", "gen", "branch", "gencost")
    )
    grid = read_grid(Source.read(path))
    numbers = np.array([int(each.name) for each in grid.buses])
    np.testing.assert_equal([numbers, [b.load for b in grid.buses]], [bus[0], bus[2] + bus[4]])
    assert bus[1, grid.references].tolist() == [3]
    np.testing.assert_equal(
        [(numbers[g.bus], g.upper, g.lower, g.quadratic, *g.pieces[0]) for g in grid.generators],
        np.vstack([gen[[0, 8, 9]], cost[4:]]).T,
    )
    susceptance = 100 / branch[3] / np.where(branch[8], branch[8], 1)
    np.testing.assert_allclose(
        [(*numbers[[*b.ends]], b.limit, b.susceptance, b.shift, *b.angles) for b in grid.branches],
        np.vstack([branch[[0, 1, 5]], susceptance, np.radians(branch[[9, 11, 12]])]).T,
    )
