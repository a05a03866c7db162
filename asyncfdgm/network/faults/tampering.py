"""Wrong values. Each is a change to the numbers of a message on its way."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.precision import FULL, flipped, rounded
from asyncfdgm.base.seeds import stream
from asyncfdgm.network.faults.events import Lie, active
from asyncfdgm.network.faults.settings import CorruptMessage, Faults
from asyncfdgm.network.message import Message

Changed = Callable[[Message, str, tuple[int, int] | None], object]
"""Is given the message as it now is, the cause, and any number and bit that were flipped."""


class Tampering:
    """A message is rounded as it leaves. Then comes its sender's lie, the noise and corruption."""

    unsaved = ("_lies",)

    def __init__(self, faults: Faults, seed: int) -> None:
        self.bits, self._seed = faults.bits or FULL, seed
        self._lies: dict[str, list[Lie]] = {}
        for lie in faults.lies:
            self._lies.setdefault(str(lie.node), []).append(lie)
        self._streams: dict[tuple[str, str, str], np.random.Generator] = {}

    def round(self, message: Message) -> Message:
        if self.bits == FULL:
            return message
        return replace(message.altered(partial(rounded, bits=self.bits)), bits=self.bits)

    def lie(self, message: Message, changed: Changed) -> Message:
        for lie in self._lies.get(message.sender, ()):
            if active(lie, message.round) and message.arrays():
                told = _told(lie, message, self._random("lie", message))
                if told is not message:
                    changed(message := self.round(told), "lie", None)
        return message

    def add_noise(self, message: Message, deviation: float, changed: Changed) -> Message:
        if deviation and message.arrays():
            noisy = message.altered(partial(_noisy, self._random("noise", message), deviation))
            changed(message := self.round(noisy), "noise", None)
        return message

    def corrupt(self, message: Message, share: float, changed: Changed) -> Message:
        if share:
            chance, number, bit = self._random("corrupt", message).random(3)
            if chance < share and (widths := [*self._widths(message)]):
                place = int(number * len(widths))
                message = self.flip(message, place, int(bit * widths[place]), changed)
        return message

    def fits(self, message: Message, scripted: CorruptMessage) -> bool:
        """Whether the message has the number and the bit that are to be flipped."""
        widths = [*self._widths(message)]
        return scripted.number < len(widths) and scripted.bit < widths[scripted.number]

    def flip(self, message: Message, number: int, bit: int, changed: Changed) -> Message:
        passed = 0

        def hit(values: Array) -> Array:
            nonlocal passed
            place, passed = number - passed, passed + values.size
            if 0 <= place < values.size:
                values = values.copy()
                values.flat[place] = flipped(values.flat[place], bit, self._width(values))
            return values

        changed(message := message.altered(hit), "corrupt", (number, bit))
        return message

    def _width(self, values: Array) -> int:
        return min(self.bits, 8 * values.itemsize)

    def _widths(self, message: Message) -> Iterator[int]:
        """The bits of each of its numbers."""
        for values in message.arrays():
            yield from [self._width(values)] * values.size

    def _random(self, purpose: str, message: Message) -> np.random.Generator:
        if (key := (purpose, message.sender, message.receiver)) not in self._streams:
            self._streams[key] = stream(self._seed, *key)
        return self._streams[key]


def _noisy(random: np.random.Generator, deviation: float, values: Array) -> Array:
    return values + deviation * random.standard_normal(values.shape)


def _told(lie: Lie, message: Message, random: np.random.Generator) -> Message:
    if callable(lie.how):
        return _checked(lie.how(message), message)
    changes: dict[str, Callable[[Array], Any]] = {
        "flip": lambda values: -lie.size * values,
        "noise": partial(_noisy, random, lie.size),
        "stuck": lambda values: lie.size,
        "shift": lambda values: values + lie.size,
        "nan": lambda values: np.nan,
    }
    return message.altered(changes[lie.how])


def _checked(told: object, message: Message) -> Message:
    """A user's lie changes numbers only."""
    if told is None:
        return message
    if not isinstance(told, Message):
        told = message.with_values(told)
    shapes = [[values.shape for values in each.arrays()] for each in (told, message)]
    if told.label != message.label or shapes[0] != shapes[1]:
        raise ValueError(
            f"a Lie must return the same {message.kind} with arrays of the shapes {shapes[1]}, "
            f"not {shapes[0]}. Use message.altered"
        )
    return told
