import math

import numpy as np
import pytest
from scipy.io import savemat

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.grids.grid import Bus, Generator
from asyncfdgm.files.grids.reading import read_grid
from tests.files.sources import file, noted, saved, workbook

HEADER = "name,pmin,pmax,c2,c1,c0,load"
BODY = "\ncoal,50,300,0.004,18,200,250.5\ngas,0,150,0.01,30,0,\n"
TABLE = HEADER + BODY
ROWS = [("coal", 50, 300, 0.004, 18, 200, 250.5), ("gas", 0, 150, 0.01, 30, 0, 0)]
COLUMNS = dict(zip(HEADER.split(","), map(list, zip(*ROWS, strict=True)), strict=True))


def check(source):
    grid = read_grid(source)
    assert grid.buses == (Bus("coal", 250.5, ""), Bus("gas", 0, ""))
    assert grid.generators == (
        Generator(0, 50, 300, 0.004, ((18, 200),), "coal"),
        Generator(1, 0, 150, 0.01, ((30, 0),), "gas"),
    )
    assert (grid.branches, grid.doubts) == (None, ())
    return grid


@pytest.mark.parametrize(
    "header",
    [
        HEADER,
        "Unit,P_min [MW],Pmax (MW),quadratic,linear,constant,Demand (MW)",
        "gen_id,min_p_mw,capacity_mw,cost_quadratic,marginal_cost_usd_per_mwh,No-load cost,Pd",
        "Generator,Lower,Upper,a ($/MW²h),b ($/MWh),c ($/h),load/MW",
        "Unit,Min Stable Level (MW),Capacity (MW),marginal_cost_quadratic,marginal_cost,c0,load",
        "name,min_p_mw,max_p_mw,cp2_eur_per_mw2,cp1_eur_per_mw,cp0_eur,load",
        "bus,min,max,alpha,beta,gamma,load",
    ],
)
def test_headings(header):
    check(file(header + BODY))


def test_formats():
    check(file("Units of 2024\n" + TABLE.replace(",", ";").replace(".", ","), "utf-16"))
    check(workbook(units=[["Units"], [*COLUMNS], *ROWS]))
    check(saved(lambda stream: np.savez(stream, **COLUMNS)))
    cells = np.array(COLUMNS["name"], object)
    check(saved(lambda stream: savemat(stream, COLUMNS | {"name": cells})))
    declared = "".join(f"@attribute {name} numeric\n" for name in [*COLUMNS][1:])
    check(file(f"@relation r\n@attribute name string\n{declared}@data{BODY[:-1]}?\n"))


def test_parquet():
    parquet = pytest.importorskip("pyarrow.parquet")
    table = pytest.importorskip("pyarrow").table(COLUMNS | {"load": [250.5, None]})
    check(saved(lambda stream: parquet.write_table(table, stream)))


def test_defaults_status_and_area():
    grid = read_grid(file("pmax,cost,load,status,area,fuel\ninf,5,1,1,N,oil\n9,,2,0,S,gas\n"))
    assert grid.buses == (Bus("1", 1, "N"), Bus("2", 2, "S"))
    assert grid.generators == (
        Generator(0, 0, math.inf, 0, ((5, 0),), "1"),
        Generator(None, name="2"),
    )
    assert noted(grid, "Ignored column 6 ('fuel')")
    assert noted(grid, "Took 0 for pmin, c0, c2")


def test_pypsa_gives_limits_as_shares():
    header = "name,p_nom,p_nom_max,p_nom_extendable,p_min_pu,p_max_pu,sign,marginal_cost,active"
    rows = "x,200,inf,False,0.25,0.5,1.0,7,True,900,80\ny,50,inf,False,0,1,1.0,3,False,0,0\n"
    grid = read_grid(file(f"{header},start_up_cost,load\n{rows}"))
    assert grid.generators == (Generator(0, 50, 100, 0, ((7, 0),), "x"), Generator(None, name="y"))
    assert "in 'start_up_cost'." in grid.doubts[0]


def test_pandapower_holds_a_unit_that_is_not_controllable():
    header = ",name,p_mw,controllable,min_p_mw,max_p_mw,max_q_mvar,in_service,cp1_eur_per_mw,load"
    grid = read_grid(file(f"{header}\n0,,30,True,5,90,9,True,4,50\n1,,20,False,,,9,True,6,0\n"))
    assert [(g.name, g.lower, g.upper) for g in grid.generators] == [("1", 5, 90), ("2", 20, 20)]


def test_rts_gmlc_gives_costs_as_heat_rates():
    header = "GEN UID,Gen ID,PMax MW,PMin MW,Ramp Rate MW/Min,Fuel Price $/MMBTU,Output_pct_0,"
    header += "Output_pct_1,Output_pct_2,Output_pct_3,HR_avg_0,HR_incr_1,HR_incr_2,HR_incr_3,VOM"
    rows = ["ct,1,100,40,3,2,0.4,0.7,1,NA,12000,8000,9000,NA,1,90"]
    rows += ["dam,1,50,0,50,0,1,0,0,NA,3412,0,0,NA,0,0", "old,1,50,0,9,3,1,0,0,NA,10000,0,0,NA,0,0"]
    units = read_grid(file("\n".join([f"{header},load", *rows]))).generators
    costs = [[max(a * p + b for a, b in unit.pieces) for p in (40, 100)] for unit in units]
    np.testing.assert_allclose(costs, [[1000, 960 + 480 + 540 + 100], [0, 0], [1200, 3000]])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *[(each, "5") for each in ("Fuel cost", "Mindestleistung (MW)", "Heat rate", "e", "p_set")],
        *[("p_nom_extendable", "True"), ("sign", "-1"), ("Fuel Price $/MMBTU", "2")],
    ],
)
def test_an_unknown_limit_or_cost_is_refused_until_it_is_ignored(heading, cell):
    source = file(f"pmax,c1,load,{heading}\n9,5,1,{cell}\n9,6,1,{cell}\n")
    with pytest.raises(InputError, match=r"column 4.*ignore = \["):
        read_grid(source)
    assert not read_grid(source, ignore=[heading]).doubts


def test_other_unknown_numbers_are_a_doubt():
    assert "'year'" in read_grid(file("pmax,c1,load,year\n9,5,1,1980\n9,6,1,1990\n")).doubts[0]


def test_a_name_goes_before_a_bus():
    grid = read_grid(file("bus,name,pmax,c1,load\n4,x,9,5,1\n4,y,9,6,2\n"))
    assert [bus.name for bus in grid.buses] == ["x", "y"]


def test_names_that_look_alike():
    grid = read_grid(file("name,pmax,c1,load,area\nx\xa0y,9,5,1,North\nz,9,6,2,north\n"))
    assert grid.buses[0].name == "x y"
    assert noted(grid, "'North' and 'north'")


def test_the_reading_of_letters_is_stated():
    assert noted(check(file(TABLE.replace("c2,c1,c0", "a,b,c"))), "a·p² + b·p + c")


@pytest.mark.parametrize("terms", ["500,5.3,0.004", "0,5.3,0.004", "500,5.3,0"])
def test_letters_in_the_other_order_are_refused(terms):
    with pytest.raises(InputError, match=r"a \+ b·p \+ c·p².*c2, c1 and c0"):
        read_grid(file(f"pmax,a,b,c,load\n450,{terms},100\n350,{terms},100\n"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pmax", "Pmax (kW)", "column 3.*MW"),
        ("pmin", "pmin_pu", "column 2.*MW"),
        ("c1", "c1 ($/kWh)", "column 5.*MW"),
        ("c2,c1,c0", "a ($/h),b,c", "column 4.*unit of c0"),
        ("c2,c1,c0", "a,b,x", "could be any term"),
        ("c0", "c3", "above p²"),
        ("c0", "cost", "both give c1"),
        ("load", "x", "Add a column `load`"),
        ("250.5", "", "is empty"),
        ("pmax", "x", "neither a MATPOWER case nor"),
        ("c0", "status", "line 2, column 6"),
        ("gas", "coal", "line 3.*line 2 too"),
        ("gas", "Total", "line 3.*totals"),
        ("gas", "", "line 3, column 1.*no name"),
        (",30,", ",,", "line 3, column 5.*missing"),
        (",30,", ",inf,", "line 3, column 5.*infinite"),
        ("0.01", "-0.01", "line 3.*not convex"),
        ("50,300", "500,300", "line 2: pmin"),
    ],
)
def test_a_fault_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        read_grid(file(TABLE.replace(old, new)))
