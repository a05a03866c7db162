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


def read(content, **keys):
    return read_loads(file(content), GRID, Dialect(), **keys)


def loads(content, **keys):
    found = read(content, **keys)
    periods = range(len(found.factors))
    return [[bus.load for bus in found.applied(GRID, period).buses] for period in periods]


def totals(content, **keys):
    return pytest.approx([sum(each) - 5 for each in loads(content, **keys)])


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
        "day of week,date,hour,factor\n7,2024-05-05,23,0.5\n1,2024-05-06,0,1.25\n",
        "date,hour,interval,factor\n2024-05-05,9,2,1.25\n2024-05-05,9,1,0.5\n",
        "date,time,factor\n2024-05-05,9:00,1.25\n,8:00,0.5\n",
        "time,H0\n00:00,0.5\n01:00,1.25\n",
        "hour,load (%)\n0,50\n1,125\n",
        "year,month,day,hour,factor\n2025,1,1,1,1.25\n2024,12,31,24,0.5\n",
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
        ("hour,bus,factor\n0,2,3\n0,7,0.5\n", [10, 60, 35, 20]),
        ("time,zone,factor\n0:00,2,2\n", [10, 20, 65, 80]),
        ("time,place,factor\n0:00,bus 1,2\n0:00,area 2,0\n", [20, 20, 5, 0]),
    ],
)
def test_a_column_scales_its_bus_or_area(content, expected):
    assert loads(content) == [expected]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("hour,factor\n", "no rows of data"),
        ("hour\n1\n2\n", "only times"),
        ("hour,factor\n0,0.5\n1,\n", "missing.*line 3"),
        ("hour,factor\n0,0.5\n1,high\n", "line 3.*not a number"),
        ("hour,load\n0,2850\n", "looks like MW or a percentage"),
        ("hour,factor\n0,1\nTotal,1\n", "marks totals"),
        ("bus 1,bus 9\n1,1\n", "'bus 9' is no bus or area"),
        ("bus 9\n1\n", "no bus or area"),
        ("hour,9\n0,1\n", "no bus or area"),
        ("hour,aera 1\n0,1\n", "Did you mean 'area 1'"),
        ("factor\n0.7\n\n0.9\n", "line 3: no factor"),
        ("factor\n\n0.7\n0.9\n", "line 2: no factor"),
        ("time,load (GW)\n0:00,0.1\n", "load_as"),
        ("hour,zone,factor\n0,N,1\n0,S,1\n", "load_as"),
        ("hour,bus,factor\n0,1,1\n0,2,1\n1,1,1\n", "'bus 2' is missing.*line 4"),
        ("time,factor\n9:00,1\nnoon,1\n13:00,1\n", "line 3.*no time"),
        ("time,factor\n,1\n2024-05-01 13:00,1\n", "line 2.*no time"),
        ("hour,north,south\n0,1,1\n", "load_column"),
        ("date,factor\n01/02/2024,1\n02/01/2024,1\n", "line 2.*day or its month first"),
        ("date,factor\n13/02/2024,1\n02/14/2024,1\n", "line 3.*no date like"),
        ("time,factor\n2024-05-01 12:00,1\n2024-05-01 12:00,1\n", "line 3: another row"),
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


AUTUMN = ["01:30+02:00", "02:00+02:00", "02:30+02:00", "02:00+01:00", "02:30+01:00", "03:00+01:00"]
IN_ORDER = [
    ["8:00", "9:00", "10:00", "11:00"],
    ["30.04.2024 23:00", "01.05.2024 00:00", "01.05.2024 24:00", "02.05.2024 01:00"],
    ["12/31/23 11:00 PM", "1/1/24 12:00 AM", "1/1/24 11 am", "1/1/24 12:30 PM", "1/1/24 1:00 PM"],
    ["01/05/2024", "02/05/2024", "03/05/2024"],
    ["30/04/24 0:00", "01/05/24 0:00", "02/05/24 0:00"],
    ["Tue 30 Apr 2024 00:00", "Wed 1 May 2024 00:00", "Wed 1 May 2024 06:00"],
    [f"2024-10-27T{time}" for time in AUTUMN],
    [f"27/10/2024 {t[:5]} ({'CEST' if '+02' in t else 'CET'}) - 27/10/2024 (CET)" for t in AUTUMN],
]


def in_rows(times, order):
    return totals("time,factor\n" + "".join(f"{times[n]},{n + 1}.0\n" for n in order))


@pytest.mark.parametrize("times", IN_ORDER, ids=lambda times: times[0])
def test_rows_in_any_order_are_put_in_that_of_their_times(times):
    rows = [*range(len(times))]
    for order in rows, rows[::-1], rows[::2] + rows[1::2]:
        assert in_rows(times, order) == [100 * (n + 1) for n in rows]


@pytest.mark.parametrize(
    "times",
    [
        ["22:00", "23:00", "00:00", "01:00"],
        ["06:00", "12:00", "18:00", "06:00", "12:00"],
        [f"2024-10-27 {time[:5]}" for time in AUTUMN],
    ],
)
def test_times_that_wrap_or_repeat_keep_their_order(times):
    rows = range(len(times))
    assert in_rows(times, rows) == [100 * (n + 1) for n in rows]
    assert in_rows(times, rows[::-1]) == [100 * (n + 1) for n in rows]


def test_a_time_that_is_not_understood_is_a_doubt():
    assert "not understood" in read("date,factor\n2 Mai 2024,1\n1 Mai 2024,1\n").doubts[0]


def test_numbers_that_leave_buses_out_are_a_doubt():
    assert "other 30 MW never change" in read("hour,3,7\n0,1,1\n").doubts[0]


def test_zones_that_are_only_partly_the_cases_are_added_up_if_asked():
    content = "hour,zone,mw\n0,1,10\n0,9,30\n"
    with pytest.raises(InputError, match=r"'zone 9' is no bus.*load_column"):
        read(content, form="MW")
    assert totals(content, form="MW", column="mw") == [40]


DOWNLOADS = {
    "one zone": (
        "Datetime,EAST_MW\n14/01/2018 00:00,800.0\n13/01/2018 22:00,400.0\n13/01/2018 23:00,600.0",
        "13/01/2018 22:00",
    ),
    "PJM": (
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,zone,load_area,mw,is_verified\n"
        + "".join(
            f"11/5/2023 {utc}:00:00 AM,11/5/2023 {local}:00:00 AM,{place},{share * load},True\n"
            for utc, local, load in ((4, 12, 400), (5, 1, 600), (6, 1, 800))
            for place, share in (("RFC,AE,AECO", 0.25), ("RFC,AE,VMEU", 0.75), ("RTO,RTO,RTO", 1))
        ),
        "11/5/2023 00:00",
    ),
    "NYISO": (
        '"Time Stamp","Time Zone","Name","PTID","Load"\n'
        + "".join(
            f'"11/05/2023 0{hour}:00:00","{clock}","{name}",{61750 + len(name)},{load / 2}\n'
            for hour, clock, load in ((0, "EDT", 400), (1, "EDT", 600), (1, "EST", 800))
            for name in ("CAPITL", "WEST")
        ),
        "11/05/2023 00:00",
    ),
    "gigawatts": ("time,load (GW)\n0:00,0.4\n1:00,0.6\n2:00,0.8\n", "00:00"),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_needs_only_load_as(name):
    content, start = DOWNLOADS[name]
    with pytest.raises(InputError, match="load_as"):
        read(content)
    assert totals(content, form="MW") == [400, 600, 800]
    assert totals(content, form="shape") == [50, 75, 100]
    assert read(content, form="MW").times[0] == start


def test_entso_e_has_a_forecast_and_hours_with_no_load():
    content = '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|SE4",'
    content += '"Actual Total Load [MW] - BZN|SE4"\n'
    for hour, cells in enumerate(['"9","40"', '"9","60"', '"",""', '"9","80"', '"9","-"']):
        content += f'"26.03.2023 0{hour}:00 - 26.03.2023 0{hour + 1}:00",{cells}\n'
    with pytest.raises(InputError, match="load_column"):
        read(content)
    keys = {"column": "Actual Total Load", "form": "MW"}
    assert totals(content, **keys) == [40, 60, 80]
    assert "lines 4, 6. Left out 2 periods" in read(content, **keys).doubts[0]


def test_rts_gmlc_has_megawatts_by_area():
    content = "Year,Month,Day,Period,1,2\n"
    content += "".join(f"2020,1,1,{n},{3 * n},{7 * (25 - n)}\n" for n in range(1, 25))
    assert loads(content, form="MW")[0] == pytest.approx([1, 2, 72 + 5, 96])
    assert loads(content, form="shape")[12] == pytest.approx([10 * 13 / 24, 20 * 13 / 24, 20, 20])
    assert totals(content, column="1", form="MW") == [3 * n for n in range(1, 25)]
    assert read(content, form="MW").times[-1] == "2020-01-01 23:00"


def test_energy_is_power_only_by_the_hour():
    assert totals("time,load [kWh]\n0:00,500\n1:00,750\n", form="MW") == [0.5, 0.75]
    with pytest.raises(InputError, match="not by the hour"):
        read("time,load [kWh]\n0:00,500\n0:15,750\n", form="MW")
