"""Load profiles, as people and programs write them."""

import io

import numpy as np
import pandas as pd
import pytest

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.grids.grid import Bus, Grid
from asyncfdgm.files.grids.loads import read_loads
from asyncfdgm.files.text.decoding import Dialect
from tests.files.sources import file

BUSES = Bus("1", 10, "1"), Bus("2", 20, "1"), Bus("3", 35, "2", shunt=5), Bus("7", 40, "2")
GRID = Grid(BUSES, (), (), (0,), ())
DAY = pd.DataFrame({"factor": [0.5, 1.25]}, pd.date_range("2026-01-01", periods=2, freq="h"))
ALL = [[5, 10, 20, 20], [12.5, 25, 42.5, 50]]


def loads(content):
    found = read_loads(file(content), GRID, Dialect())
    periods = range(len(found.factors))
    return [[bus.load for bus in found.applied(GRID, period).buses] for period in periods]


def written(write):
    write(packed := io.BytesIO())
    return packed.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n1.25\n",
        "load\r\n0.5\r\n1.25",
        "hour,factor\n0,0.5\n1,1.25\n",
        "load factor\n0.5\n1.25\n",
        "0,0.5\n1,1.25\n",
        "hour,factor,remark\n0,0.5,night\n1,1.25,\n",
        "factor\n\n0.5\n\n1.25\n\n",
        "00:00,0.5\n01:00,1.25\n",
        "Time (h);Load (p.u.)\n1;0,5\n2;1,25\n",
        "A winter's day\n\nperiod\tscale\n0\t0.5\n1\t1.25\n",
        "date,time,load factor\n2026-01-01,00:00,0.5\n2026-01-01,01:00,1.25\n",
        DAY.to_csv(),
        DAY.reset_index(drop=True).to_csv(),
        pd.Series([0.5, 1.25]).to_csv(),
        written(DAY.to_excel),
        written(DAY.to_parquet),
        written(lambda packed: np.savetxt(packed, [0.5, 1.25])),
    ],
    ids=lambda content: repr(content[:20]),
)
def test_one_factor_scales_every_demand_and_no_shunt(content):
    assert loads(content) == ALL


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2\n0.5,2\n", [5, 10, 65, 80]),  # just the areas' names
        ("hour,2,1\n0,2,0.5\n", [5, 10, 65, 80]),
        ("Area 1,area_2\n0.5,2\n", [5, 10, 65, 80]),
        ("1,2,3,7\n2,1,1,0.5\n", [20, 20, 35, 20]),
        ("t,bus 1,area 2\n0,2,0\n", [20, 20, 5, 0]),
        ("hour,7\n0,2\n", [10, 20, 35, 80]),
        ("bus 2\n3\n", [10, 60, 35, 40]),
    ],
)
def test_a_column_scales_its_bus_or_area(content, expected):
    assert loads(content) == [expected]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("hour,factor\n", "no rows of data"),
        ("hour\n1\n2\n", "only times"),
        ("hour,factor\n0,0.5\n1,\n", "line 3, column 2.*missing"),
        ("hour,factor\n0,0.5\n1,high\n", "line 3.*not a number"),
        ("hour,load\n0,2850\n", "looks like MW or a percentage"),
        ("hour,factor\n0,1\nTotal,1\n", "marks totals"),
        ("bus 1,bus 9\n1,1\n", "column 2.*no bus or area"),
        ("bus 9\n1\n", "no bus or area"),
        ("hour,9\n0,1\n", "no bus or area"),
        ("hour,aera 1\n0,1\n", "Did you mean 'area 1'"),
        ("factor\n0.7\n\n0.9\n", "line 3: no factor"),
        ("factor\n\n0.7\n0.9\n", "line 2: no factor"),
        ("time,factor\n10:00,1\n9:00,1\n8:00,1\n", "run backwards"),
        ("hour,2\n0,1\n", "may be a bus or an area"),
        ("bus 1,area 1\n1,1\n", "cover the same bus"),
        ("0.5,0.6\n0.7,0.8\n", "no header"),
        ("0,5\n0,75\n0,9\n", "decimal mark"),
        ("factor\n0,9\n1,1\n", "(?i)decimal|cells"),
        (pd.Series([0.5, 1.25]).to_csv(index=False), "the name that pandas gives"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, words):
    with pytest.raises(InputError, match=words):
        loads(content)
