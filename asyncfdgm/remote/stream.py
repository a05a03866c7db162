"""Frames between two processes, whole, once and in order. No clock and no connection."""

from collections.abc import Iterator

from asyncfdgm.remote.wire import Piece

LEAST_WINDOW, MOST_WINDOW = 4096, 4_000_000

_PREFIX = 8
"""The bytes before each frame, which give its length."""


class Stream:
    """One end. Core NATS keeps order but loses messages, so the sender goes back to any gap.

    No more bytes are under way than were confirmed of late. That bounds every queue: beats do not
    wait behind a long frame, and the server has no backlog for which to cut a slow receiver off.
    """

    def __init__(self) -> None:
        self.silence = 0
        """The ticks since a piece arrived."""
        self.unconfirmed = bytearray()
        self.incomplete = bytearray()
        """What has arrived of the next frame."""
        self._window = float(LEAST_WINDOW)
        self._start = self._confirmed = self._sent = self._attempt = 0
        self._received = self._told = 0
        self._gap, self._owes_receipt = -1, False

    @property
    def backed_up(self) -> bool:
        return len(self.unconfirmed) > self._window

    def write(self, frame: bytes) -> None:
        self.unconfirmed += len(frame).to_bytes(_PREFIX) + frame

    def withdraw(self) -> None:
        """Give up on the frames that have yet to arrive."""
        self._start = self._sent = self._confirmed = self._confirmed + len(self.unconfirmed)
        self.unconfirmed.clear()

    def age(self, memory: float) -> None:
        """Call this at every tick. `memory` is the share of the window that outlasts one."""
        self.silence += 1
        self._window = max(LEAST_WINDOW, self._window * memory)

    def pieces(self, size: int, *, ask: bool = False) -> Iterator[Piece]:
        """What may go now. With `ask`, the answer will show whether anything was lost."""
        while True:
            offset, at = self._sent, self._sent - self._confirmed
            data = bytes(self.unconfirmed[at : min(at + size, int(self._window))])
            if not (data or ask or self._owes_receipt):
                return
            self._sent += len(data)
            yield Piece(self._start, offset, data, self._attempt, self._received, self._gap, ask)
            self._told, self._owes_receipt, ask = self._received, False, False

    def read(self, piece: Piece) -> Iterator[bytes]:
        """Take a piece, and yield the frames that it completes. A copy changes nothing."""
        self.silence = 0
        self._confirm(piece)
        if piece.start > self._received:
            self._received = piece.start
            self.incomplete.clear()
        if piece.offset <= self._received:
            self.incomplete += (new := piece.data[self._received - piece.offset :])
            self._received += len(new)
        elif piece.attempt > self._gap:
            self._gap, self._owes_receipt = piece.attempt, True
        self._owes_receipt |= piece.asks or self._received - self._told >= LEAST_WINDOW / 2
        while len(self.incomplete) >= (end := _PREFIX + int.from_bytes(self.incomplete[:_PREFIX])):
            yield bytes(self.incomplete[_PREFIX:end])
            del self.incomplete[:end]

    def _confirm(self, piece: Piece) -> None:
        count = max(0, piece.received - self._confirmed)
        del self.unconfirmed[:count]
        self._confirmed += count
        self._sent = max(self._sent, self._confirmed)
        self._window = min(self._window + count, MOST_WINDOW)
        if piece.gap == self._attempt:
            self._sent, self._attempt = self._confirmed, self._attempt + 1
