"""Columns of a trace that say whether, how long and how well a link works."""

import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files.networks.traces import read_trace
from tests.files.sources import file, noted, workbook

AB, BC = ("a", "b"), ("b", "c")
TUV = ["time", "u", "v"]
ROWS = "0,a,b,{0}\n0,b,c,{0}\n10,a,b,{0}\n20,a,b,{1}\n30,b,c,{0}\n"


def read(content, **keys):
    return read_trace(file(content), **{"round_seconds": 10, **keys})


@pytest.mark.parametrize(
    ("heading", "values", "meaning"),
    [
        ("connected", (1, 0), "state"),
        ("isUp", ("TRUE", "FALSE"), "state"),
        ("link_status", ("up", "down"), "state"),
        ("q", ("on", "off"), "state"),
        ("count", (3, 0), "weight"),
        ("duration_ms", (5, 7), "duration"),
        ("t_last", (40, 50), "duration"),
        ("loss_rate", (0.1, 0.1), "delivery"),
        ("q", (0.9, 0.4), "delivery"),
    ],
)
def test_a_column_that_may_matter_is_not_left_out_in_silence(heading, values, meaning):
    content = f"time,u,v,{heading}\n" + ROWS.format(*values)
    for columns in (None, TUV):
        with pytest.raises(InputError, match=f"'{heading}'.*{meaning}.*`columns = "):
            read(content, columns=columns)
    assert len(read(content, columns=[*TUV, "-"]).rounds) == 4


def test_the_only_zero_is_found_far_down_an_unnamed_column():
    with pytest.raises(InputError, match=r"column 4 may hold each row's state"):
        read("0,a,b,1\n" * 9000 + "10,a,b,0\n", columns=TUV)


@pytest.mark.parametrize(
    ("heading", "values"),
    [("connected", (1, 1)), ("count", (3, 1)), ("rssi", (-70, -80)), ("status_i", (0, 1))],
)
def test_a_column_that_changes_nothing_is_only_noted(heading, values):
    assert noted(
        read(f"time,u,v,{heading}\n" + ROWS.format(*values)), f"use column 4 ('{heading}')"
    )


def test_readings_of_a_state_hold_until_the_next_and_weights_mark_contacts():
    content = ROWS.format(1, 0)
    assert read(content, columns=[*TUV, "state"]).rounds == ((AB, BC),) * 3 + ((BC,),)
    contacts = ((AB, BC), (AB,), (), (BC,))
    assert read(content, columns=[*TUV, "weight"]).rounds == contacts
    assert read("time,u,v,weight\n" + content).rounds == contacts


def test_a_duration_may_name_its_seconds():
    assert read("time_s,u,v,Duration_sec\n0,a,b,25\n").rounds == ((AB,),) * 3


def test_a_whole_trace_in_one_round_is_suspect():
    with pytest.raises(InputError, match=r"one round of 3600.*spreadsheet's days"):
        read("date,u,v\n45413.375,a,b\n45414.375,b,c\n", round_seconds=3600)
    with pytest.warns(SettingsWarning, match="falls into one round"):
        assert read("time,u,v\n0,a,b\n5,b,c\n").rounds == ((AB, BC),)


def test_nodes_keeps_only_some():
    content = "time,u,v\n0,1,2\n0,2,3\n10,1,-1\n10,3,-1\n20,3,907\n"
    trace = read(content, nodes=[1, 2, 3])
    assert (trace.nodes, len(trace.rounds)) == (("1", "2", "3"), 3)
    with pytest.raises(InputError, match="no contact joins '907'"):
        read(content, nodes=[1, 2, 907])


MEASURED = "0,a,b,1\n0,b,a,0.5\n0,a,c,0.9\n20,b,a,0\n30,b,a,0.25\n"
MOMENT = datetime.datetime(2024, 5, 1)


@pytest.mark.parametrize(
    "source",
    [
        file("time,src,dst,pdr\n" + MEASURED),
        file("Testbed\nTime;TX;RX;Delivery\n" + MEASURED.replace(",", ";").replace(".", ",")),
        file("t,u,v,prr\n30,b,a,25%\n0,a,b,100%\n0,b,a,50%\n20,b,a,0%\n0,a,c,90%\n"),
        workbook(
            Links=[
                ["date", "src", "dst", "pdr"],
                *(
                    [MOMENT + datetime.timedelta(seconds=int(t)), u, v, float(share)]
                    for t, u, v, share in (row.split(",") for row in MEASURED.split())
                ),
            ]
        ),
    ],
)
def test_a_link_is_up_while_both_directions_deliver(source):
    trace = read_trace(source, round_seconds=10)
    assert (trace.nodes, trace.rounds) == (AB, ((AB,), (AB,), (), (AB,)))
    assert trace.delivery == {AB: {0: 1}, ("b", "a"): {0: 0.5, 2: 0, 3: 0.25}}


def test_k7_averages_the_latest_figure_of_each_channel():
    rows = ["00,a,b,11,1.0", "01,a,b,12,0.5", "02,b,a,,0.5", "15,a,b,11,0.25", "25,b,a,12,1.0"]
    content = '{"channels": [11, 12]}\ndatetime,src,dst,channel,pdr,tx_count\n'
    trace = read(content + "".join(f"2018-01-11T16:32:{row},100\n" for row in rows))
    assert trace.delivery == {AB: {0: 0.75, 1: 0.375}, ("b", "a"): {0: 0.5, 2: 0.75}}


def test_ratios_with_no_times_hold_for_good():
    trace = read("a b 0.25\nb a 0\n", columns=["u", "v", "loss"], round_seconds=None)
    assert (trace.rounds, trace.delivery) == (((AB,),), {AB: {0: 0.75}, ("b", "a"): {0: 1}})


@given(st.dictionaries(st.tuples(st.integers(1, 50), st.booleans()), st.sampled_from([0, 0.5, 1])))
def test_links_match_a_second_by_second_replay(rows):
    rows |= {(0, True): 1, (0, False): 1}
    content = "".join(
        f"{t},{'a,b' if out else 'b,a'},{share}\n" for (t, out), share in rows.items()
    )
    now, expected = {}, []
    for second in range(max(rows)[0] + 1):
        now |= {out: rows[second, out] for out in (True, False) if (second, out) in rows}
        expected.append((AB,) if all(now.values()) else ())
    assert list(read("time,u,v,pdr\n" + content, round_seconds=1).rounds) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,u,v,pdr\n0,a,b,1\n0,b,a,85\n", "line 3, column 4.*share from 0 to 1"),
        ("time,u,v,pdr\n0,a,b,1\n0,b,a,\n", "line 3, column 4"),
        ("time,u,v,pdr\n0,a,b,1\n0,b,c,1\n", "no pair of nodes delivers both ways"),
        ("## plan\na contact +0 +60 1 2 1000\n", "ION contact plan.*CSV with the columns start"),
        ('{"contacts": [{"source": 1, "startTime": 0}]}', "HDTN contact plan in JSON"),
        ('{"src": 1, "pdr": 1}\n{"src": 2, "pdr": 1}\n', "is JSON"),
    ],
    ids=range(6),
)
def test_a_bad_trace_is_refused_by_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)
