"""What one NATS message holds: a beat or a piece of a stream, with a version and a checksum."""

import zlib
from typing import Annotated, TypeAlias

from msgspec import DecodeError, Meta, Struct, msgpack

VERSION = 3
"""Raise it with any change to a packet, a frame or a message."""

OVERHEAD = 160
"""The most bytes that a packet needs besides its data."""

EVERYONE = "workers"
"""The address of the coordinator's beats, in every version, so that a mismatch shows."""

_Count: TypeAlias = Annotated[int, Meta(ge=0)]


class Rejected(ValueError):
    """What arrived is malformed, wrongly sized, not finite or not meant for this process."""


class OtherVersion(Rejected):
    """It came from a process of another release."""


class Beat(Struct, array_like=True, tag=True):
    """The sender is alive."""

    activity: str


class Piece(Struct, array_like=True, tag=True):
    """Some bytes of a `Stream`, and a receipt for those that flow the other way."""

    start: _Count
    """The bytes before this have been withdrawn."""
    offset: _Count
    data: bytes
    attempt: _Count
    """How often the sender has gone back."""
    received: _Count
    gap: int
    """The other end's latest attempt of which a piece went missing, or −1."""
    asks: bool
    """Whether a receipt is wanted at once."""


class _Header(Struct, array_like=True, tag="asyncfdgm"):
    """How a packet begins in every version."""

    version: int
    sender: Annotated[str, Meta(pattern=r"\A[0-9a-f]{16}\Z")]
    """A process's random address, the only part of a subject that comes from a message."""


class _Packet(_Header, tag="asyncfdgm"):
    checksum: int
    body: bytes


_decode_body = msgpack.Decoder(Beat | Piece).decode


def _checksum(sender: str, receiver: str, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(f"{sender}{receiver}".encode()))


def pack(sender: str, receiver: str, content: Beat | Piece) -> bytes:
    body = msgpack.encode(content)
    return msgpack.encode(_Packet(VERSION, sender, _checksum(sender, receiver, body), body))


def unpack(receiver: str, payload: bytes) -> tuple[str, Beat | Piece]:
    """Return the sender and the content, or raise `Rejected`."""
    try:
        if (version := msgpack.decode(payload, type=_Header).version) != VERSION:
            raise OtherVersion(f"of wire version {version}")
        packet = msgpack.decode(payload, type=_Packet)
        if packet.checksum != _checksum(packet.sender, receiver, packet.body):
            raise Rejected("damaged, or meant for another process")
        return packet.sender, _decode_body(packet.body)
    except (DecodeError, UnicodeError, RecursionError):
        raise Rejected("malformed") from None
