"""Pacing and resuming, between two wires with no server."""

from asyncfdgm.remote import frames
from asyncfdgm.remote.lane import FIRST_BURST, Lane
from asyncfdgm.remote.wire import PIECE_BYTES, Wire

LONG = frames.Failure("x" * 3_000_000, False)


def carry(sent, rate, lost=()):
    """Return what arrives and each burst's bytes. The pieces with the numbers `lost` do not."""
    sender, receiver, lane = Wire(), Wire(), Lane(1.0)
    for frame in sent:
        lane.add(frame, sender.cut("x", frame, 10**6))
    now, count, arrived, bursts = 0.0, 0, [], []
    while not lane.empty:
        pieces = list(lane.take(now))
        assert pieces
        for piece in pieces:
            count += 1
            if count not in lost and (parcel := receiver.unpack("x", piece)):
                arrived.append(parcel[1])
        bursts.append(sum(map(len, pieces)))
        now += bursts[-1] / rate
        lane.confirm(receiver.receipt(sender.address, "x", lane.probe().mark), now)
    return arrived, bursts


def test_bursts_take_a_second_on_a_slow_line_and_grow_on_a_fast_one():
    arrived, bursts = carry([LONG], 125_000)
    assert arrived == [LONG]
    assert all(abs(burst - 125_000) < PIECE_BYTES for burst in bursts[1:-1])
    assert len(carry([LONG], 125_000_000)[1]) <= 4


def test_frame_goes_on_from_a_lost_piece_and_what_follows_keeps_its_place():
    sent = [LONG, frames.Ping(1, 1), frames.Wait()]
    arrived, bursts = carry(sent, 125_000, lost={1, 50, 120})
    assert arrived == sent
    assert sum(bursts) < 3_020_000 + 3 * (125_000 + PIECE_BYTES)


def test_receipt_for_an_earlier_probe_has_nothing_sent_twice():
    sender, lane = Wire(), Lane(1.0)
    early = Wire().receipt(sender.address, "x", lane.probe().mark)
    lane.add(LONG, sender.cut("x", LONG, 10**6))
    assert FIRST_BURST <= sum(map(len, lane.take(0))) < FIRST_BURST + PIECE_BYTES
    lane.confirm(early, 1)
    assert not list(lane.take(1))
