"""Frames as NATS payloads: versioned, addressed, numbered, and cut to the server's size limit."""

import itertools
import secrets
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct

from asyncfdgm.base.errors import RunError
from asyncfdgm.remote.codec import Rejected, decode, encode, is_finite
from asyncfdgm.remote.frames import Address, Bye, Done, Frame, Probe, Receipt

VERSION = 2
"""Raise it with any change to a frame or a message that an earlier process cannot do without."""

MOST_BYTES = 60_000_000
"""A server cuts off a client for which 64 MiB are waiting, so a longer frame might never arrive."""

PIECE_BYTES = 16_384
"""Short enough that a slow connection shows progress well within the timeout."""

_HEADER_BYTES = 64


class _Header(Struct, array_like=True, tag="asyncfdgm"):
    """How a payload begins in every version, so that a mismatch can be named."""

    version: int
    sender: Address


class _Piece(_Header, tag="asyncfdgm"):
    checksum: int
    index: int
    count: int
    data: bytes


class _Parcel(Struct, array_like=True):
    sender: Address
    receiver: str
    serial: int
    frame: Frame


class Packed(NamedTuple):
    serial: int
    checksum: int
    pieces: list[bytes]


class OtherVersion(Rejected):
    def __init__(self, header: _Header) -> None:
        super().__init__(f"of wire version {header.version}")
        self.version, self.sender = header.version, header.sender


class Wire:
    """One process's end. It knows nothing of connections."""

    def __init__(self) -> None:
        self.address = secrets.token_hex(8)
        self._serials = itertools.count()
        self._latest: dict[tuple[str, str, bool], int] = {}
        self._unfinished: dict[tuple[str, str], tuple[_Piece, list[bytes]]] = {}

    def pack(self, receiver: str, frame: Frame, max_payload: int) -> Iterator[bytes]:
        return iter(self.cut(receiver, frame, max_payload).pieces)

    def cut(self, receiver: str, frame: Frame, max_payload: int) -> Packed:
        serial = next(self._serials)
        data = encode(_Parcel(self.address, receiver, serial, frame))
        if len(data) > MOST_BYTES:
            raise RunError(
                f"A message of {len(data):,} bytes is above the limit of {MOST_BYTES:,}. "
                "Give each worker fewer nodes, or use fewer features or a smaller method.memory."
            )
        checksum, room = zlib.crc32(data), min(max_payload, PIECE_BYTES) - _HEADER_BYTES
        offsets = range(0, len(data), room)
        pieces = [
            encode(_Piece(VERSION, self.address, checksum, i, len(offsets), data[at : at + room]))
            for i, at in enumerate(offsets)
        ]
        return Packed(serial, checksum, pieces)

    def unpack(self, receiver: str, payload: bytes) -> tuple[str, Frame] | None:
        """Return the sender and the frame that this payload completes, if any."""
        if (header := decode(payload, _Header)).version != VERSION:
            raise OtherVersion(header)
        piece = decode(payload, _Piece)
        if not 0 <= piece.index < piece.count or (piece.count - 1) * len(piece.data) > MOST_BYTES:
            raise Rejected("wrongly sized")
        if (data := self._assemble(receiver, piece)) is None:
            return None
        if zlib.crc32(data) != piece.checksum:
            raise Rejected("damaged")
        parcel = decode(data, _Parcel)
        route = (parcel.sender, parcel.receiver)
        if route != (piece.sender, receiver):
            raise Rejected("meant for another process")
        # NATS keeps one publisher's order, so an older serial can only be a copy. Probes and
        # receipts overtake other frames, and so keep an order of their own.
        order = (*route, isinstance(parcel.frame, Probe | Receipt))
        if parcel.serial <= self._latest.get(order, -1):
            raise Rejected("replayed")
        self._latest[order] = parcel.serial
        # A report that is not finite is how the coordinator learns that the run has diverged.
        if not (isinstance(parcel.frame, Done | Bye) or is_finite(parcel.frame)):
            raise Rejected("not finite")
        return parcel.sender, parcel.frame

    def receipt(self, sender: str, receiver: str, mark: int) -> Receipt:
        serial = self._latest.get((sender, receiver, False), -1)
        first, parts = self._unfinished.get((sender, receiver), (None, ()))
        return Receipt(mark, receiver, serial, first.checksum if first else 0, len(parts))

    def _assemble(self, receiver: str, piece: _Piece) -> bytes | None:
        if piece.count == 1:
            return piece.data
        route = (piece.sender, receiver)
        if piece.index == 0:
            self._unfinished[route] = piece, []
        first, parts = self._unfinished.get(route, (piece, []))
        if (piece.checksum, piece.count, piece.index) != (first.checksum, first.count, len(parts)):
            return None  # an earlier piece was lost, and the sender will go back to it
        parts.append(piece.data)
        if len(parts) < piece.count:
            return None
        del self._unfinished[route]
        return b"".join(parts)
