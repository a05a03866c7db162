"""The fate that a run's faults give each message."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from asyncfdgm.checks import check_number
from asyncfdgm.faults.bandwidth import Transmitters
from asyncfdgm.faults.channels import Delay, GilbertElliott, MeasuredLoss, losses
from asyncfdgm.faults.settings import Faults, LinkFaults, LostMessage
from asyncfdgm.message import Label, Message
from asyncfdgm.seeds import stream


class _Channel(NamedTuple):
    """The draws of one direction of a link, each from its own stream."""

    lost: Iterator[bool]
    delay: Iterator[float]
    doubled: Iterator[bool]
    second_delay: Iterator[float]


class Injector:
    """Applies the message faults, for the emulator and for a real transport alike."""

    unsaved = ("faults", "_measured", "_script", "_overrides")

    def __init__(
        self, faults: Faults, seed: int, measured: Mapping[tuple[str, str], MeasuredLoss] = {}
    ) -> None:
        self.faults = faults
        measured = measured if faults.measured else {}
        self.active = bool(measured) or faults.touch_messages
        self._measured = measured
        self._draws = {way: stream(seed, "measured loss", *way) for way in measured}
        self._seed = seed
        self._channels: dict[tuple[str, str], _Channel] = {}
        self.transmitters = Transmitters()
        self._bandwidths: dict[tuple[str, str], float] = {}
        self._script: dict[Label, set[int]] = {}
        self._seen: dict[Label, int] = {}
        for lost in faults.messages:
            self._script.setdefault(_label(lost), set()).add(lost.nth)
        self._overrides: dict[tuple[str, str], list[LinkFaults]] = {}
        for each in faults.links:
            u, v = str(each.u), str(each.v)
            for direction in [(u, v)] if each.one_way else [(u, v), (v, u)]:
                self._overrides.setdefault(direction, []).append(each)

    def fate(self, message: Message, now: float = 0.0) -> tuple[float, ...]:
        """Return the seconds after which each copy arrives: none, one or two."""
        delays = self._unscripted(message, now)
        if self._script and (label := message.label) in self._script:
            self._seen[label] = self._seen.get(label, 0) + 1
            return () if self._seen[label] in self._script[label] else delays
        return delays

    def unmatched(self) -> list[LostMessage]:
        """The scripted losses of messages that have not been sent."""
        return [each for each in self.faults.messages if self._seen.get(_label(each), 0) < each.nth]

    def _unscripted(self, message: Message, now: float) -> tuple[float, ...]:
        for rule in self.faults.rules:
            verdict = rule(message)
            if verdict == "drop":
                return ()
            if verdict == "deliver":
                return (0.0,)
            if verdict is not None:
                check_number("A rule's verdict other than 'deliver' or 'drop'", verdict, least=0)
                return (float(verdict),)
        direction = (message.sender, message.receiver)
        if (channel := self._channels.get(direction)) is None:
            channel = self._channels[direction] = self._open(direction)
        # Every stream advances for every message, so that one fault never shifts another.
        lost, delay, doubled, second_delay = map(next, channel)
        if measured := self._measured.get(direction):
            lost = self._draws[direction].random() >= measured.delivery(message.round) or lost
        if bandwidth := self._bandwidths.get(direction):
            sending = self.transmitters.enqueue(message, bandwidth, now)
            delay, second_delay = sending + delay, sending + second_delay
        if lost:
            return ()
        return (delay, second_delay) if doubled else (delay,)

    def _open(self, direction: tuple[str, str]) -> _Channel:
        drop, delay, duplicate = self.faults.drop, self.faults.delay, self.faults.duplicate
        bandwidth = self.faults.bandwidth
        for each in self._overrides.get(direction, ()):
            bandwidth = each.bandwidth or bandwidth
            drop = drop if each.drop is None else each.drop
            delay = delay if each.delay is None else each.delay
            duplicate = duplicate if each.duplicate is None else each.duplicate
        if bandwidth:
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
        )


def _label(lost: LostMessage) -> Label:
    return lost.message, str(lost.u), str(lost.v), lost.round, lost.attempt
