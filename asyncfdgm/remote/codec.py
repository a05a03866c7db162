"""Values as MessagePack, checked against their classes' annotations when they are read."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.network.message import Message
from asyncfdgm.protocol.messages import Commit, Propose, Share, State
from asyncfdgm.protocol.payloads import each_array
from asyncfdgm.remote.wire import Rejected

Value = TypeVar("Value")

_KINDS: dict[str, type[Message]] = {kind.__name__: kind for kind in (Share, State, Propose, Commit)}
_PAYLOADS = ("offer", "values")
"""The fields whose shape depends on the method. Every other array is a vector."""
_DIVISORS = ("modulus", "load")


def _from_numpy(value: Any) -> object:
    if not isinstance(value, np.ndarray):
        return value.item()
    kind = value.dtype.newbyteorder("<")
    packed = value.shape, value.astype(kind, copy=False).tobytes()
    return packed if kind == "<f8" else (*packed, kind.str)


def _to_array(_: object, value: Any, kind: str = "<f8") -> Array:
    shape, data = value
    # An aligned copy, so that arithmetic on it rounds exactly as it does in the emulator.
    return np.frombuffer(data, kind).reshape(shape).astype(kind[1:])


def _to_payload(value: Any) -> Any:
    if value is None:
        return None
    if isinstance(value, dict):
        return {key: _to_payload(part) for key, part in value.items()}
    if not isinstance(value, list):
        raise TypeError
    if len(value) < 2 or not isinstance(value[1], bytes):
        return tuple(map(_to_payload, value))
    if (array := _to_array(None, value[:2], *value[2:])).dtype.kind not in "biuf":
        raise TypeError
    array.setflags(write=False)
    return array


encode = msgspec.msgpack.Encoder(enc_hook=_from_numpy).encode


@functools.cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_to_array)


def decode(data: bytes | msgspec.Raw, kind: type[Value]) -> Value:
    try:
        value: Value = _decoder(kind).decode(data)  # type: ignore[arg-type]
    except (msgspec.DecodeError, ValueError, OverflowError, RecursionError):
        raise Rejected("malformed") from None
    return value


def decode_finite(data: bytes | msgspec.Raw, kind: type[Value]) -> Value:
    if not is_finite(value := decode(data, kind)):
        raise Rejected("not finite")
    return value


def raw(value: object) -> msgspec.Raw:
    """For a part of a frame whose type the receiver has yet to learn."""
    return msgspec.Raw(encode(value))


def is_finite(value: object) -> bool:
    """Say whether every number in a value is finite, however deep it lies."""
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, np.ndarray):
        return bool(np.isfinite(value).all())
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.astuple(value)
    elif isinstance(value, dict):
        value = tuple(value.values())
    elif dataclasses.is_dataclass(value):
        value = tuple(vars(value).values())
    return not isinstance(value, tuple) or all(map(is_finite, value))


def pack_message(message: Message) -> tuple[str, msgspec.Raw]:
    return message.kind, raw(message)


def unpack_message(
    kind: str, data: msgspec.Raw, method: MethodSettings, width: Callable[[str, str], int]
) -> Message:
    """Return a message that is well formed, or raise `Rejected`. Its node refuses any NaN."""
    if kind not in _KINDS:
        raise Rejected("of an unknown kind")
    message = decode(data, _KINDS[kind])
    dimension = width(message.receiver, message.sender)
    if isinstance(message, Share):
        try:
            message = msgspec.structs.replace(message, values=_to_payload(message.values))
        except (TypeError, ValueError, OverflowError, RecursionError):
            raise Rejected("malformed") from None
    for field, value in msgspec.structs.asdict(message).items():
        if field in _PAYLOADS and value is not None:
            if not method.payload_fits(each_array(np.shape, value), dimension):
                raise Rejected("wrongly sized")
        elif isinstance(value, np.ndarray):
            length = dimension * (dimension + 1) // 2 if field == "matrix" else dimension
            if value.shape != (length,):
                raise Rejected("wrongly sized")
        elif (isinstance(value, int) and value < 0) or (field in _DIVISORS and value <= 0):
            raise Rejected("out of range")
    return message
