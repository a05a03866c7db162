"""Noise, corruption, rounding and lies, as changes to the numbers of a message."""

import json
import struct

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asyncfdgm as af
from asyncfdgm.base.precision import flipped, rounded
from tests.instances import ALL, Quadratics, iterates, name_of

SENT = np.linspace(-3, 5, 40) / 7
PAIR = nx.path_graph(2)
SIX = Quadratics()


class Listener(af.Method):
    """Sends the same in every round, and keeps what node 1 hears."""

    def __init__(self, payload=SENT):
        self.payload, self.heard = payload, []

    def send(self, node, neighbour):
        return self.payload

    def update(self, node, inbox):
        if node.name == "1":
            self.heard += inbox.values()


def listen(rounds=1, payload=SENT, seed=0, **faults):
    method, costs = Listener(payload), dict.fromkeys(PAIR, af.Quadratic([[1.0]], [1.0]))
    result = af.solve(costs, PAIR, method, faults=af.Faults(**faults), rounds=rounds, seed=seed)
    return method.heard, result


@given(st.lists(st.floats(-65504, 65504), min_size=1))
def test_rounding_is_that_of_ieee(numbers):
    values = np.array(numbers)
    np.testing.assert_array_equal(rounded(values, 32), values.astype(np.float32))
    np.testing.assert_array_equal(rounded(values, 16), values.astype(np.float16))
    every = (np.arange(256, dtype=np.uint16) << 8).view(np.float16).astype(float)
    every = every[np.isfinite(every)]
    eight = rounded(values, 8)
    assert np.isin(eight, every).all()
    np.testing.assert_array_equal(abs(eight - values), abs(every - values[:, None]).min(axis=1))


def test_a_number_out_of_range_becomes_the_largest_and_a_nan_stays():
    np.testing.assert_array_equal(
        rounded(np.array([1e9, -1e9, np.inf, np.nan]), 16), [65504, -65504, np.inf, np.nan]
    )


@pytest.mark.parametrize("bits", [64, 32, 16, 8])
def test_the_top_bit_is_the_sign_and_the_last_is_the_least(bits):
    assert flipped(1.5, bits - 1, bits) == -1.5
    assert flipped(1.0, 0, bits) == 1 + 2.0 ** -{64: 52, 32: 23, 16: 10, 8: 2}[bits]


def test_noise_has_its_deviation_and_a_link_may_have_its_own():
    misses = np.array(listen(100, noise=0.01)[0]) - SENT
    assert misses.std() == pytest.approx(0.01, rel=0.05) and abs(misses.mean()) < 6e-4
    assert abs(np.corrcoef(misses[:-1].ravel(), misses[1:].ravel())[0, 1]) < 0.06
    quiet, _ = listen(noise=0.01, links=[af.LinkFaults(0, 1, noise=0, one_way=True)])
    np.testing.assert_array_equal(quiet[0], SENT)


def test_corruption_flips_one_bit_of_one_number_in_its_share_of_messages():
    def bits(values):
        return int.from_bytes(struct.pack(f"{len(values)}d", *values))

    flips = [bits(each) ^ bits(SENT) for each in listen(600, corrupt=0.3)[0]]
    assert {flip.bit_count() for flip in flips} == {0, 1}
    assert np.mean(np.array(flips) != 0) == pytest.approx(0.3, abs=0.06)
    assert len({flip.bit_length() % 64 for flip in flips}) > 50


@pytest.mark.parametrize("bits", [32, 16, 8])
def test_rounded_numbers_cost_their_bits_and_whole_numbers_stay(bits):
    payload = {"values": SENT, "places": np.array([1001, 77777]), "more": (SENT[:8], None)}
    [heard], result = listen(payload=payload, bits=bits, noise=1e-9)
    np.testing.assert_array_equal(heard["values"], rounded(heard["values"], bits))
    np.testing.assert_allclose(heard["more"][0], SENT[:8], rtol=2.0 ** -(bits // 2 - 1))
    assert heard["places"].tolist() == [1001, 77777] and not heard["values"].flags.writeable
    assert result.messages.bytes == 2 * (24 + 16 + 48 * bits // 8)


@pytest.mark.parametrize(
    ("how", "told"),
    [
        ("flip", -2 * SENT),
        ("stuck", np.full(40, 2.0)),
        ("shift", SENT + 2),
        (lambda message: message.altered(np.abs), abs(SENT)),
        (lambda message: message.values * message.round, SENT),
        (lambda message: None, SENT),
    ],
)
def test_a_lie_is_told_in_its_rounds_only(how, told):
    heard, _ = listen(3, events=[af.Lie(0, how, 2.0, round=1, until=2)])
    np.testing.assert_array_equal(heard, [SENT, told, SENT])


def test_a_lie_that_changes_a_shape_is_an_error_that_says_so():
    with pytest.raises(af.RunError, match=r"Node '0'.*arrays of the shapes \[\(40,\)\]"):
        listen(events=[af.Lie(0, lambda message: np.zeros(3))])


def test_each_fault_draws_from_a_stream_of_its_own_and_the_seed_repeats_it():
    def run(**more):
        heard, result = listen(30, drop=0.3, noise=0.01, **more)
        return np.array(heard), result.history["sent"].tolist()

    noisy, sent = run()
    np.testing.assert_array_equal(run()[0], noisy)
    assert not np.array_equal(run(seed=1)[0], noisy)
    assert listen(30, drop=0.3)[1].history["sent"].tolist() == sent
    shifted = run(events=[af.Lie(0, "noise", 0.0)])[0]
    np.testing.assert_array_equal(shifted, noisy)


def test_a_scripted_flip_hits_its_number_and_one_that_cannot_is_noted():
    heard, _ = listen(2, messages=[af.CorruptMessage("Share", 0, 1, 1, number=5, bit=63)])
    np.testing.assert_array_equal(heard, [SENT, np.where(np.arange(40) == 5, -SENT, SENT)])
    _, result = listen(2, messages=[af.CorruptMessage("Share", 0, 1, 1, number=40, bit=0)])
    assert "had no effect" in result.notes[-1]


@pytest.mark.filterwarnings("ignore::asyncfdgm.SettingsWarning")
@pytest.mark.parametrize("sync", ["barrier", "deadline", "free"])
@pytest.mark.parametrize("method", [*ALL, af.Extra(), af.Nids(), af.Dgd()], ids=name_of)
def test_a_message_that_is_not_finite_is_as_good_as_lost(method, sync):
    def nan_to_1(message):
        return message.altered(lambda values: np.nan) if message.receiver == "1" else None

    def lose(message):
        return (
            "drop"
            if (message.sender, message.receiver) == ("0", "1") and message.arrays()
            else None
        )

    resends = {"retry_limit": 3} if sync == "barrier" else {"retries": 0}
    refused, lost = (
        SIX.solve(method, faults=faults, protocol=af.Protocol(sync, **resends), rounds=12)
        for faults in (af.Faults(events=[af.Lie(0, nan_to_1)]), af.Faults(rules=[lose]))
    )
    np.testing.assert_array_equal(iterates(refused), iterates(lost)[1:])
    assert refused.messages.refused > 0 == lost.messages.refused


def test_a_nan_that_a_method_itself_sends_is_refused_with_no_fault_set():
    heard, result = listen(3, payload={"a": (SENT, np.array([[np.inf]], np.float32))})
    assert not heard and "were thrown away" in " ".join(result.notes)
    assert 6 <= result.messages.refused == result.messages.delivered <= 6 * 12


def test_the_event_log_shows_each_change_and_each_refusal(tmp_path):
    faults = af.Faults(noise=0.1, corrupt=0.5, bits=16, events=[af.Lie(0, "nan")])
    with af.event_log(tmp_path / "log") as log:
        result = SIX.solve(af.Admm(), faults=faults, rounds=3, on_event=log)
    lines = list(map(json.loads, (tmp_path / "log").read_text().splitlines()))
    changes = {each["reason"]: each for each in lines if each["event"] == "alter"}
    assert changes.keys() == {"lie", "noise", "corrupt"} and changes["lie"]["u"] == "0"
    assert changes["corrupt"]["number"] < 3 and changes["corrupt"]["bit"] < changes["lie"]["bits"]
    assert sum(each["event"] == "refuse" for each in lines) == result.messages.refused > 0


def test_a_scenario_gives_what_python_gives():
    scenario = {
        "problem": {"costs": "paper", "options": {"features": 2}},
        "network": {"topology": {"kind": "ring", "nodes": 4}},
        "rounds": 9,
        "faults": {"noise": 0.01, "corrupt": 0.01, "bits": 32},
    }
    keys = {
        "faults.node": [{"node": 3, "event": "lie", "how": "shift", "size": 0.5, "round": 2}],
        "faults.link": [{"u": 0, "v": 1, "noise": 0.1}],
        "faults.message": [{"message": "State", "u": 0, "v": 1, "round": 1, "bit": 31}],
    }
    faults = af.Faults(
        **scenario["faults"],
        events=[af.Lie(3, "shift", 0.5, 2)],
        links=[af.LinkFaults(0, 1, noise=0.1)],
        messages=[af.CorruptMessage("State", 0, 1, 1, bit=31)],
    )
    costs = af.paper_costs(nodes=4, features=2)
    expected = af.solve(costs, af.topology("ring", 4), faults=faults, rounds=9)
    np.testing.assert_array_equal(iterates(af.run_scenario(scenario, keys)), iterates(expected))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: af.Faults(bits=12), "32, 16 or 8"),
        (lambda: af.Faults(noise=-1), "noise must be"),
        (lambda: af.Faults(corrupt=2), "corrupt must be"),
        (lambda: af.Lie(0, "flipp"), "Did you mean 'flip'"),
        (lambda: af.Lie(0, "noise", -1), "size must be"),
        (lambda: listen(events=[af.Lie(0), af.Lie(1, round=4)]), "Every node lies in round 4"),
        (lambda: listen(events=[af.Lie(7)]), "unknown node"),
    ],
)
def test_a_mistake_is_named(make, words):
    with pytest.raises(af.InputError, match=words):
        make()


def test_shrink_cuts_corruption_down_to_one_bit_and_lies_to_one_liar(tmp_path, blank_figures):
    costs = {node: af.Quadratic(np.eye(1), float(node) / 9) for node in range(3)}
    options = {"rounds": 30, "jobs": 1, "tolerance": 1e-6}
    arguments = costs, nx.cycle_graph(3), af.Admm()
    found = af.shrink(*arguments, faults=af.Faults(drop=0.1, corrupt=0.5), **options)
    [flip] = found.faults.messages
    assert isinstance(flip, af.CorruptMessage) and found.faults_before > 10
    assert af.solve(*arguments, faults=found.faults, rounds=30).status == found.original.status
    lies = [af.Lie(1, lambda message: None), af.Lie(0, lambda message: message.values + 1)]
    faults = af.Faults(bits=32, noise=1e-9, events=lies)
    found = af.shrink(*arguments, faults=faults, out=tmp_path, **options)
    assert found.faults == af.Faults(events=lies[1:], links=[], rules=[], messages=[])
    [test] = tmp_path.glob("test_*.py")
    assert "*lies" in test.read_text() and compile(test.read_text(), "test", "exec")
