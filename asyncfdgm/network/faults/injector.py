"""The fate that a run's faults give each message."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from asyncfdgm.base.checks import check_number
from asyncfdgm.base.seeds import stream
from asyncfdgm.network.faults.bandwidth import Transmitters
from asyncfdgm.network.faults.channels import Delay, GilbertElliott, MeasuredLoss, losses
from asyncfdgm.network.faults.rules import Matching
from asyncfdgm.network.faults.settings import CorruptMessage, Faults, LostMessage
from asyncfdgm.network.faults.tampering import Changed, Tampering
from asyncfdgm.network.message import Label, Message


class _Channel(NamedTuple):
    """The draws of one direction of a link, each from its own stream."""

    lost: Iterator[bool]
    delay: Iterator[float]
    doubled: Iterator[bool]
    second_delay: Iterator[float]
    noise: float
    corrupt: float


class Injector:
    """Applies the message faults, for the emulator and for a real transport alike."""

    unsaved = ("faults", "rules", "_measured", "_script")

    def __init__(
        self, faults: Faults, seed: int, measured: Mapping[tuple[str, str], MeasuredLoss] = {}
    ) -> None:
        self.faults = faults
        self.rules = [replace(r) if isinstance(r, Matching) else r for r in faults.rules]
        """Those that count their matches are copies, so that each run counts from 0."""
        measured = measured if faults.measured else {}
        self.active = bool(measured) or faults.touch_messages
        self._measured = measured
        self._draws = {way: stream(seed, "measured loss", *way) for way in measured}
        self._seed = seed
        self._channels: dict[tuple[str, str], _Channel] = {}
        self.transmitters = Transmitters()
        self._bandwidths: dict[tuple[str, str], float] = {}
        self.tampering = Tampering(faults, seed)
        self._tampers = bool(faults.wrong_values)
        self._script: dict[Label, list[int]] = {}
        """The places in `faults.messages` of what is scripted for each label."""
        self._seen: dict[Label, int] = {}
        self._matched: set[int] = set()
        for place, scripted in enumerate(faults.messages):
            self._script.setdefault(_label(scripted), []).append(place)

    def carry(
        self, message: Message, now: float = 0.0, changed: Changed = lambda *_: None
    ) -> tuple[Message, tuple[float, ...]]:
        """Return the message as it arrives, and the seconds after which each copy does.

        There are no copies, one or two. `changed` hears of each change to its numbers.
        """
        ruled = self._ruling(message) if self.rules else None
        direction = (message.sender, message.receiver)
        if (channel := self._channels.get(direction)) is None:
            channel = self._channels[direction] = self._open(direction)
        if self._tampers:
            message = self.tampering.lie(message, changed)
            if ruled is None:
                message = self.tampering.add_noise(message, channel.noise, changed)
                message = self.tampering.corrupt(message, channel.corrupt, changed)
        lost = False
        for place in self._scripted(message.label) if self._script else ():
            if not isinstance(scripted := self.faults.messages[place], CorruptMessage):
                lost = True
            elif self.tampering.fits(message, scripted):
                message = self.tampering.flip(message, scripted.number, scripted.bit, changed)
            else:
                continue
            self._matched.add(place)
        delays = self._draw(message, channel, now) if ruled is None else ruled
        return message, () if lost else delays

    def unmatched(self) -> list[LostMessage]:
        """The scripted faults of messages that have not been sent."""
        return [each for n, each in enumerate(self.faults.messages) if n not in self._matched]

    def _scripted(self, label: Label) -> list[int]:
        if label not in self._script:
            return []
        self._seen[label] = nth = self._seen.get(label, 0) + 1
        return [place for place in self._script[label] if self.faults.messages[place].nth == nth]

    def _ruling(self, message: Message) -> tuple[float, ...] | None:
        for rule in self.rules:
            verdict = rule(message)
            if verdict == "drop":
                return ()
            if verdict == "deliver":
                return (0.0,)
            if verdict is not None:
                check_number("A rule's verdict other than 'deliver' or 'drop'", verdict, least=0)
                return (float(verdict),)
        return None

    def _draw(self, message: Message, channel: _Channel, now: float) -> tuple[float, ...]:
        direction = (message.sender, message.receiver)
        # Every stream advances for every message, so that one fault never shifts another.
        lost, delay, doubled, second_delay = map(next, channel[:4])
        if measured := self._measured.get(direction):
            lost = self._draws[direction].random() >= measured.delivery(message.round) or lost
        if bandwidth := self._bandwidths.get(direction):
            sending = self.transmitters.enqueue(message, bandwidth, now)
            delay, second_delay = sending + delay, sending + second_delay
        if lost:
            return ()
        return (delay, second_delay) if doubled else (delay,)

    def _open(self, direction: tuple[str, str]) -> _Channel:
        own = partial(self.faults.on_link, direction)
        drop, delay, duplicate = own("drop"), own("delay"), own("duplicate")
        if bandwidth := own("bandwidth"):
            self._bandwidths[direction] = bandwidth

        def chances(model: float | GilbertElliott, purpose: str) -> Iterator[bool]:
            if not model:
                return itertools.repeat(False)
            return losses(model, stream(self._seed, purpose, *direction))

        def seconds(model: float | Delay, purpose: str) -> Iterator[float]:
            if not isinstance(model, Delay):
                return itertools.repeat(model)
            return model.delays(stream(self._seed, purpose, *direction))

        return _Channel(
            chances(drop, "loss"),
            seconds(delay, "delay"),
            chances(duplicate, "duplicate"),
            seconds(delay if duplicate else 0.0, "delay of the duplicate"),
            own("noise"),
            own("corrupt"),
        )


def _label(lost: LostMessage) -> Label:
    return lost.message, str(lost.u), str(lost.v), lost.round, lost.attempt
