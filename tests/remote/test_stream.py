"""Two ends of a stream, joined by a line that loses and repeats pieces. No server."""

import random
from collections import deque

import pytest

from asyncfdgm.remote.stream import LEAST_WINDOW, Stream

SIZE = 900


class Link:
    def __init__(self, seed=0, loss=0.0):
        self.ends, self.got, self.queues = (Stream(), Stream()), ([], []), (deque(), deque())
        self.random, self.loss, self.carried = random.Random(seed), loss, 0

    def send(self, end, ask=False):
        for piece in self.ends[end].pieces(SIZE, ask=ask):
            assert len(piece.data) <= SIZE
            self.carried += len(piece.data)
            if self.random.random() >= self.loss:
                self.queues[1 - end].extend([piece] * (1 + (self.random.random() < self.loss)))

    def tick(self, pieces=10):
        """Each end gets this many pieces."""
        for end, stream in enumerate(self.ends):
            stream.age(0.75)
            self.send(end, ask=bool(stream.unconfirmed))
        for _ in range(pieces):
            for end, queue in enumerate(self.queues):
                if queue:
                    self.got[end].extend(self.ends[end].read(queue.popleft()))
                    self.send(end)

    def settle(self, pieces=10):
        for ticks in range(5000):
            if not any(end.unconfirmed for end in self.ends):
                return ticks
            self.tick(pieces)
        pytest.fail("the stream is stuck")


@pytest.mark.parametrize("loss", [0, 0.05, 0.4])
def test_frames_arrive_once_and_in_order_both_ways(loss):
    for seed in range(10):
        link, sent = Link(seed, loss), ([], [])
        for _ in range(30):
            end = link.random.randrange(2)
            sent[end].append(link.random.randbytes(link.random.choice([0, 1, 892, 5000, 20_000])))
            link.ends[end].write(sent[end][-1])
            link.tick(link.random.randrange(5))
        link.settle()
        assert link.got == sent[::-1]
        assert loss or link.carried == sum(len(frame) + 8 for frame in sent[0] + sent[1])


@pytest.mark.parametrize("loss", [0, 0.3])
def test_withdrawn_frame_arrives_whole_or_not_at_all_and_holds_nothing_up(loss):
    for ticks in range(12):
        link, long = Link(ticks, loss), bytes(range(256)) * 200
        link.ends[0].write(long)
        for _ in range(ticks):
            link.tick()
        link.ends[0].withdraw()
        link.ends[0].write(b"last")
        link.settle()
        assert link.got[1] in ([b"last"], [long, b"last"])
        assert ticks > 3 or link.got[1] == [b"last"]


def test_last_words_need_no_receipt():
    link = Link()
    link.ends[0].write(bytes(10 * LEAST_WINDOW))
    link.send(0)
    link.ends[0].withdraw()
    link.ends[0].write(b"last")
    link.send(0)
    assert [frame for piece in link.queues[1] for frame in link.ends[1].read(piece)] == [b"last"]


@pytest.mark.parametrize("rate", [5, 500])
def test_line_is_kept_full_with_a_queue_of_a_few_ticks(rate):
    link, queued = Link(), []
    link.ends[0].write(bytes(40 * rate * SIZE))
    while not link.got[1]:
        link.tick(rate)
        queued.append(sum(len(piece.data) for piece in link.queues[1]))
    assert max(queued) <= 5 * rate * SIZE
    assert len(queued) <= 80
