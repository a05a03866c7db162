"""The fate that a run's faults give each message."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from asyncfdgm.base.errors import check_number
from asyncfdgm.base.seeds import stream
from asyncfdgm.network.faults.channels import Delay, GilbertElliott, MeasuredLoss
from asyncfdgm.network.faults.rules import Matching
from asyncfdgm.network.faults.settings import CorruptMessage, Faults, LostMessage
from asyncfdgm.network.faults.tampering import Changed, Tampering
from asyncfdgm.network.message import Label, Message


class Transmitters:
    """Each direction of a link sends one message at a time, in the order given."""

    def __init__(self) -> None:
        self._queues: dict[tuple[str, str], deque[tuple[float, float, Message]]] = {}
        """When each message's first byte leaves, and its last."""

    def enqueue(self, message: Message, bandwidth: float, now: float) -> float:
        """Return the seconds until the message has left whole."""
        queue = self._queues.setdefault((message.sender, message.receiver), deque())
        while queue and queue[0][1] <= now:
            queue.popleft()
        begins = queue[-1][1] if queue else now
        queue.append((begins, begins + message.size / bandwidth, message))
        return queue[-1][1] - now

    def busy_until(self, name: str, peer: str) -> tuple[float, float]:
        """When the link will have sent all it holds, to the peer and from it."""
        ours, theirs = self._queues.get((name, peer)), self._queues.get((peer, name))
        return ours[-1][1] if ours else -math.inf, theirs[-1][1] if theirs else -math.inf

    def keep(self, peers: Mapping[str, Sequence[str]]) -> None:
        """Empty the queues of all other links than these."""
        self._queues = {(u, v): q for (u, v), q in self._queues.items() if v in peers.get(u, ())}

    def withdraw(self, now: float) -> set[Message]:
        """Take back the messages that have not begun to leave."""
        unsent = set()
        for queue in self._queues.values():
            while queue and queue[-1][0] >= now:
                unsent.add(queue.pop()[2])
        return unsent


class _Channel:
    """One direction of a link. Each kind of fault draws from a stream of its own."""

    def __init__(self, faults: Faults, seed: int, direction: tuple[str, str]) -> None:
        own = partial(faults.on_link, direction)
        self._drop, self._delay, self._duplicate = own("drop"), own("delay"), own("duplicate")
        self.bandwidth, self.noise, self.corrupt = own("bandwidth"), own("noise"), own("corrupt")
        self._seed, self._direction, self._bad = seed, direction, False
        self._streams: dict[str, np.random.Generator] = {}

    def draw(self, purpose: str) -> float:
        if purpose not in self._streams:
            self._streams[purpose] = stream(self._seed, purpose, *self._direction)
        return self._streams[purpose].random()

    def delays(self) -> tuple[float, ...]:
        """Those of the next message's copies, of which there are none, one or two."""
        # Every stream advances for every message, so that one fault never shifts another.
        delays: tuple[float, ...] = (self._seconds("delay"),)
        if self._duplicate:
            second = self._seconds("delay of the duplicate")
            delays += (second,) if self.draw("duplicate") < self._duplicate else ()
        return () if self._drop and self._loses() else delays

    def _seconds(self, purpose: str) -> float:
        delay: float | Delay = self._delay
        return delay.quantile(self.draw(purpose)) if isinstance(delay, Delay) else delay

    def _loses(self) -> bool:
        drop: float | GilbertElliott = self._drop
        if not isinstance(drop, GilbertElliott):
            return self.draw("loss") < drop
        lost = self.draw("loss") < (drop.loss_bad if self._bad else drop.loss_good)
        self._bad ^= self.draw("loss") < (drop.r if self._bad else drop.p)
        return lost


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
        self._seed = seed
        self._channels: dict[tuple[str, str], _Channel] = {}
        self.transmitters = Transmitters()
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
            channel = self._channels[direction] = _Channel(self.faults, self._seed, direction)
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
            if verdict in ("deliver", "duplicate"):
                return (0.0,) if verdict == "deliver" else (0.0, 0.0)
            if verdict is not None:
                check_number(
                    "A rule's verdict but 'deliver', 'drop', 'duplicate'", verdict, least=0
                )
                return (float(verdict),)
        return None

    def _draw(self, message: Message, channel: _Channel, now: float) -> tuple[float, ...]:
        delays, measured = channel.delays(), self._measured.get((message.sender, message.receiver))
        if measured and channel.draw("measured loss") >= measured.delivery(message.round):
            delays = ()
        if channel.bandwidth:  # a message that is lost takes its turn too
            sending = self.transmitters.enqueue(message, channel.bandwidth, now)
            delays = tuple(sending + delay for delay in delays)
        return delays


def _label(lost: LostMessage) -> Label:
    return lost.message, str(lost.u), str(lost.v), lost.round, lost.attempt
