"""The form of frames and messages, with no server."""

import typing

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict, fields, replace

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods import Diging, FdgmAA, FdgmQN
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.message import KINDS as NAMES
from asyncfdgm.protocol import messages
from asyncfdgm.remote import frames, wire
from asyncfdgm.remote.codec import encode, is_finite, pack_message, raw, unpack_message
from asyncfdgm.remote.wire import OtherVersion, Rejected

PAIRING = [messages.Request, messages.Accept, messages.Decline]
KINDS = [kind for name in NAMES if (kind := getattr(messages, name)) not in PAIRING]
VECTOR = np.array([0.1, -1e-300, 1e300])
SENDER = "0" * 16


def example(kind):
    values = {str: "a", int: 3, bool: True, float: np.float64(0.1), Array: VECTOR}
    values[typing.Any] = VECTOR

    def value(annotation):
        return values[annotation if annotation in values else typing.get_args(annotation)[0]]

    given = {field.name: value(field.type) for field in fields(kind)}
    return kind(**given | ({"matrix": np.tile(VECTOR, 2)} if "matrix" in given else {}))


def carried(message, method=None):
    return unpack_message(*pack_message(message), method or FdgmAA(), lambda *ends: 3)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_message_arrives_bit_for_bit(kind):
    arrived = carried(example(kind))
    assert type(arrived) is kind
    np.testing.assert_equal(asdict(arrived), asdict(example(kind)))


@pytest.mark.parametrize("kind", KINDS)
def test_every_field_of_every_message_is_checked(kind):
    spoilers = {
        np.ndarray: [np.ones(4), np.ones((3, 1)), [[3], b"short"], 1.0],
        np.float64: [np.inf, np.nan, "1"],
        int: [-1, 0.5],
        bool: [1],
        str: [1],
    }
    for name, value in asdict(message := example(kind)).items():
        one_nan = [np.r_[value[1:], np.nan]] if isinstance(value, np.ndarray) else []
        for spoiled in spoilers[type(value)] + one_nan:
            sent = replace(message, **{name: spoiled})
            if not is_finite(spoiled):
                assert not carried(sent).is_finite()  # so its node refuses it, and counts it
                continue
            with pytest.raises(Rejected):
                carried(sent)


@pytest.mark.parametrize("kind", PAIRING)
def test_the_messages_of_nodes_that_run_free_have_no_place_on_the_wire(kind):
    with pytest.raises(Rejected, match="unknown kind"):
        carried(example(kind))


@pytest.mark.parametrize("field", ["modulus", "load"])
def test_zero_is_rejected_before_a_node_divides_by_it(field):
    with pytest.raises(Rejected, match="range"):
        carried(replace(example(messages.Propose), **{field: 0.0}))


def test_the_method_decides_the_shape_of_its_payload():
    state, share = example(messages.State), example(messages.Share)
    for pairs in (0, 5):
        offer = np.ones((pairs, 2, 3))
        assert carried(replace(state, offer=offer), FdgmQN()).offer.shape == offer.shape
    assert carried(replace(share, values=np.ones((2, 3))), Diging()).values.shape == (2, 3)
    too_many = replace(state, offer=np.ones((6, 2, 3)))
    for message, method in [(state, FdgmQN()), (too_many, FdgmQN()), (share, Diging())]:
        with pytest.raises(Rejected, match="sized"):
            carried(message, method)


def test_a_structure_crosses_with_its_types_and_a_spoiled_one_is_rejected():
    class Any(Diging):
        def payload_fits(self, shape, dimension):
            return shape == {"a": (2,), "b": ((), None)}

    share = example(messages.Share)
    sent = {"a": np.array([1, 2], np.int32), "b": (np.array(0.5, np.float32), None)}
    got = carried(replace(share, values=sent), Any()).values
    assert (got["a"].dtype, got["a"].tolist(), got["b"]) == (np.int32, [1, 2], (0.5, None))
    assert carried(replace(share, values=None), Any()).values is None
    for part in (np.ones(3), "text", [[2], b"ab", "|S1"], [[2], b"", "?!"]):
        with pytest.raises(Rejected):
            carried(replace(share, values=sent | {"a": part}), Any())


def test_overhead_holds_for_the_largest_counts():
    most, data = 2**63 - 1, bytes(65_536)
    piece = wire.Piece(most, most, data, most, most, most, True)
    assert len(payload := wire.pack(SENDER, "x", piece)) <= len(data) + wire.OVERHEAD
    assert wire.unpack("x", payload) == (SENDER, piece)


def test_misaddressed_packets_and_non_finite_frames_are_rejected():
    with pytest.raises(Rejected, match="another process"):
        wire.unpack("y", wire.pack(SENDER, "x", wire.Beat("idle")))
    with pytest.raises(Rejected, match="finite"):
        frames.read_frame(encode(frames.Ready({"a": Profile(3, np.nan, None, True)}, raw(None))))


@pytest.mark.parametrize("version", [1, 2, 7])
def test_other_version_is_recognised_whatever_follows_its_header(version):
    with pytest.raises(OtherVersion, match=f"version {version}"):
        wire.unpack("x", msgspec.msgpack.encode(["asyncfdgm", version, SENDER, {"new": "layout"}]))


def test_sender_that_would_be_a_wildcard_subject_is_rejected():
    with pytest.raises(Rejected, match="malformed"):
        wire.unpack("x", wire.pack("*.>", "x", wire.Beat("idle")))


def test_every_flipped_bit_and_cut_is_rejected():
    payload = wire.pack(SENDER, "x", wire.Piece(0, 5, b"data", 0, 7, -1, False))
    for at in range(len(payload)):
        flips = [bytes([payload[at] ^ 1 << bit]) for bit in range(8)]
        for damaged in [payload[:at], *(payload[:at] + f + payload[at + 1 :] for f in flips)]:
            with pytest.raises(Rejected):
                wire.unpack("x", damaged)


@given(st.binary())
def test_random_bytes_are_rejected(junk):
    with pytest.raises(Rejected):
        wire.unpack("x", junk)
    with pytest.raises(Rejected):
        frames.read_frame(junk)
    with pytest.raises(Rejected):
        unpack_message("State", msgspec.Raw(junk), FdgmAA(), lambda *ends: 3)
