"""The frames on their way to one receiver, sent no faster than they arrive. No connection."""

import itertools
from collections import deque
from collections.abc import Iterator

from asyncfdgm.remote.frames import Frame, Probe, Receipt
from asyncfdgm.remote.wire import PIECE_BYTES, Packed

FIRST_BURST, LONGEST_BURST, GROWTH = 2 * PIECE_BYTES, 8_000_000, 8

_marks = itertools.count()


class Lane:
    """Sends a burst of pieces, and the next once a `Probe` behind it has been answered.

    A burst is sized to take `seconds`, which bounds every queue on the way: pings and beats do not
    wait behind a long frame, and the server has no backlog for which to cut a slow receiver off.
    The answer also says what was lost, so a frame goes on from where a connection broke.
    """

    def __init__(self, seconds: float) -> None:
        self.unanswered = 0.0
        """For how long probes have gone unanswered. The owner counts it up."""
        self._seconds = seconds
        self._frames: dict[int, tuple[Frame, Packed]] = {}
        self._unsent: deque[bytes] = deque()
        self._burst, self._spent, self._began = FIRST_BURST, 0, 0.0
        self._mark = next(_marks)

    @property
    def empty(self) -> bool:
        return not self._frames

    @property
    def backed_up(self) -> bool:
        return bool(self._unsent)

    def holds(self, frame: Frame) -> bool:
        return id(frame) in self._frames

    def add(self, frame: Frame, packed: Packed) -> None:
        self._frames[id(frame)] = frame, packed
        self._unsent += packed.pieces

    def take(self, now: float) -> Iterator[bytes]:
        """The pieces that may go now."""
        while self._unsent and self._spent < self._burst:
            if not self._spent:
                self._began = now
            self._spent += len(self._unsent[0])
            self._mark = next(_marks)
            yield self._unsent.popleft()

    @property
    def full(self) -> bool:
        return self._spent >= self._burst

    def probe(self) -> Probe:
        return Probe(self._mark)

    def confirm(self, receipt: Receipt, now: float) -> None:
        self.unanswered = 0.0
        self._frames = {k: v for k, v in self._frames.items() if v[1].serial > receipt.serial}
        if receipt.mark != self._mark:
            return  # more has been sent since that probe, so what is missing may yet arrive
        self._unsent.clear()
        for _, packed in self._frames.values():
            begun = not self._unsent and packed.checksum == receipt.checksum
            self._unsent += packed.pieces[receipt.pieces if begun else 0 :]
        if self.full:
            fitting = int(self._spent * self._seconds / max(now - self._began, 1e-6))
            self._burst = max(PIECE_BYTES, min(fitting, GROWTH * self._burst, LONGEST_BURST))
        self._spent = 0
