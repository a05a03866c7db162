import gzip
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.networks.traces import read_trace
from tests.files.sources import file, noted

AB, BC = ("a", "b"), ("b", "c")
ROUNDS = ((AB,), (AB, BC), (), (BC,))
TIMED = "100 a b\n110 b a\n119 c b\n115 a b\n130 b c\n"
TUV = ["time", "u", "v"]

FORMS = {
    "sociopatterns": (TIMED.replace("\n", " MED ADM\n").replace(" ", "\t"), TUV),
    "header": (gzip.compress(("t i j\n" + TIMED).replace("\n", "\r\n").encode()), None),
    "header and columns": ("when who whom\n" + TIMED, TUV),
    "title": ("Ward 3 contacts in May\n Time  U  V\n" + TIMED, None),
    "snap": ("# SRC DST UNIXTS\na b 100\nb c 130\nb a 110\nb c 119\n", None),
    "konect": ("% sym\nb c 1 130\na b 1 110\nc b 2 119\na b 1 100\n", ["u", "v", "-", "time"]),
    "intervals": ("source,target,start,end\na,b,0,19\nb,c,12,13\nb,c,30,30\n", None),
    "durations": ("time;duration;u;v\n0,5;10;a;b\n12;0;b;c\n31;1,5;b;c\n", None),
    "iso dates": (
        "start,end,u,v\n2024-03-31 01:59:55,2024-03-31T02:00:10,a,b\n"
        "2024-03-31 02:00:05,2024-03-31 02:00:05,b,c\n2024-03-31 02:00:25,2024-03-31 02:00:26,b,c",
        None,
    ),
    "time zones": (
        "2024-01-01T00:00:00Z a b\n2024-01-01T01:00:10+01:00 a b\n"
        "2023-12-31T19:00:19-05:00 b c\n2024-01-01T00:00:30Z b c\n",
        TUV,
    ),
    "one simulator": (
        "0.5 CONN a b up\n11 CONN b c up\n12.5 CONN b a down wifi\n13 CONN b c down\n"
        "14 C M1 a b 500\n31 CONN b c up\n32 CONN b c down\n",
        None,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rounds(form):
    content, columns = FORMS[form]
    trace = read_trace(file(content), columns=columns, round_seconds=10)
    assert (trace.nodes, trace.rounds) == (("a", "b", "c"), ROUNDS)


def test_rounds_are_taken_as_listed():
    assert read_trace(file("round,u,v\n4,b,c\n1,a,b\n2,b,a\n2,b,c\n")).rounds == ((), *ROUNDS)


def test_nodes_are_in_natural_order_and_links_in_string_order():
    trace = read_trace(file("round,u,v\n0,2,10\n0,2.0,1\n"))
    assert (trace.nodes, trace.rounds) == (("1", "2", "10"), ((("1", "2"), ("10", "2")),))


def test_names_that_look_alike_are_pointed_out():
    assert noted(read_trace(file("round,u,v\n0,Ann,b\n0,ann,b\n")), "'Ann' and 'ann'")


@pytest.mark.parametrize("origin", [0, 1_700_000_000])
def test_round_off_does_not_move_a_contact_to_the_round_before(origin):
    content = "".join(f"{origin + k / 10:.1f} a b\n" for k in range(1, 100))
    assert read_trace(file(content), columns=TUV, round_seconds=0.1).rounds == ((AB,),) * 99


def test_overlapping_ups_each_need_a_down():
    events = [(0, "up"), (1, "up"), (2, "down"), (4, "down"), (6, "down"), (7, "up"), (9, "up")]
    content = "".join(f"{time} CONN a b {state}\n" for time, state in reversed(events))
    trace = read_trace(file(content), round_seconds=1)
    assert [len(links) for links in trace.rounds] == [1, 1, 1, 1, 1, 0, 0, 1, 1, 1]
    assert noted(trace, "1 down event")
    assert noted(trace, "1 link with no last down")


def test_self_contacts_are_counted_and_still_set_the_clock():
    trace = read_trace(file("0 z z\n1 a b\n1 a a\n"), columns=TUV, round_seconds=1)
    assert (trace.nodes, trace.rounds) == (("a", "b"), ((), (AB,)))
    assert noted(trace, "2 self-contacts")


def test_groups_that_never_meet_are_refused_or_cut_to_the_largest():
    source = file(TIMED + "100 x y\n")
    with pytest.raises(InputError, match=r"sizes 3, 2.*largest_component"):
        read_trace(source, columns=TUV, round_seconds=10)
    trace = read_trace(source, columns=TUV, round_seconds=10, largest_component=True)
    assert (trace.nodes, trace.rounds) == (("a", "b", "c"), ROUNDS)


def test_long_contacts_share_their_rounds():
    content = "start,end,u,v\n" + "".join(f"0,999999,hub,{n}\n" for n in range(1000))
    rounds = read_trace(file(content), round_seconds=1).rounds
    assert (len(rounds), len(rounds[0])) == (1_000_000, 1000)
    assert rounds[0] is rounds[-1]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("1 2 3\n4 5 6\n", {}, "line 1 is '1', '2', '3'.*Set `columns`"),
        ("x y z\n1 2 3\n", {}, "below 'x', 'y', 'z'.*Set `columns`"),
        ("u,v,time\n1,2,3\n", {"columns": TUV}, "header disagree"),
        (TIMED, {"columns": ["tme", "u", "v"]}, "Did you mean 'time'"),
        (TIMED, {"columns": ["start", "u", "v"]}, "must have u, v and"),
        (TIMED, {"columns": ["u", "v", "-", "time"]}, "too few cells"),
        (TIMED, {"columns": TUV, "round_seconds": None}, "from 100 to 130, needs `round_seconds`"),
        (TIMED, {"columns": TUV, "round_seconds": 0}, "positive"),
        (TIMED + "140 a\n", {"columns": TUV}, "line 6, column 3"),
        (TIMED + "soon a b\n", {"columns": TUV}, "line 6, column 1: 'soon'"),
        ("soon a b\n" + TIMED, {"columns": TUV}, "line 1, column 1: 'soon'"),
        (TIMED + "nan a b\n", {"columns": TUV}, "line 6, column 1: 'nan'"),
        ("t,u,v\n1,a,b\n2,,b\n", {}, "line 3, column 2.*missing"),
        ("t,u,v\n01/02/2024,a,b\n", {}, "line 2, column 1.*ISO date"),
        ("t,u,v\n2024-01-01,a,b\n2024-01-02T00:00Z,a,b\n", {}, "line 3.*time zone"),
        ("2024-01-01 10:00 a b\n", {"columns": TUV}, "time of day"),
        ("start,end,u,v\n5,4,a,b\n", {}, "line 2, column 2.*ends before"),
        ("1 CONN a b up\n2 CONN a b off\n", {}, "line 2, column 5.*up or down"),
        ("round,u,v\n0,a,b\n", {}, "Remove `round_seconds`"),
        ("round,u,v\n0.5,a,b\n", {"round_seconds": None}, "line 2.*whole number"),
        ("t,u,v\n1,a,a\n", {}, "no contact between two nodes"),
        ("t,u,v\n1700000000000,a,b\n1700086400000,a,b\n", {}, "1,000,000 rounds.*milliseconds"),
        ("round,u,v\n1e12,a,b\n", {"round_seconds": None}, "1,000,000 rounds"),
        ("start,end,u,v\n" + "".join(f"{n},9999,h,{n}\n" for n in range(7000)), {}, "all rounds"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_trace_is_refused_with_the_place_and_remedy(content, keys, message):
    with pytest.raises(InputError, match=message):
        read_trace(file(content), **{"round_seconds": 1, **keys})


def test_too_many_nodes_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "NODES", replace(limits.NODES, most=2))
    with pytest.raises(InputError, match="limit of 2 nodes"):
        read_trace(file(TIMED), columns=TUV, round_seconds=1)


@given(
    st.lists(st.tuples(st.integers(-9, 60), st.integers(0, 25), st.integers(1, 11)), min_size=1),
    st.integers(1, 9),
)
def test_intervals_and_events_match_a_second_by_second_count(contacts, seconds):
    origin = min(start for start, _, _ in contacts)
    expected = {}
    for start, length, node in contacts:
        for time in range(start, start + length + 1):
            expected.setdefault((time - origin) // seconds, set()).add(("0", str(node)))
    rounds = tuple(tuple(sorted(expected.get(k, ()))) for k in range(max(expected) + 1))
    intervals = "start,end,u,v\n" + "".join(f"{t},{t + d},{n},0\n" for t, d, n in contacts)
    events = "".join(f"{t + d} CONN 0 {n} down\n{t} CONN {n} 0 up\n" for t, d, n in contacts)
    for content in (intervals, events):
        assert read_trace(file(content), round_seconds=seconds).rounds == rounds
