"""The faults that took place in a run, as a list from which any can be taken out."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from asyncfdgm.batch.search.findings import Cause, describe_outage
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.network.faults.events import (
    Failure,
    NodeEvent,
    Outage,
    Partition,
    RandomFailures,
    failed_links,
)
from asyncfdgm.network.faults.settings import CorruptMessage, Faults, LinkFaults, LostMessage
from asyncfdgm.network.graphs import Link
from asyncfdgm.network.message import Label, Message
from asyncfdgm.network.traffic import Event


@dataclass(frozen=True)
class Setting:
    """A field of `Faults` that is no list of single faults, or one of its rules."""

    key: str
    value: Any


Fault: TypeAlias = LostMessage | Failure | LinkFaults | Setting


class Recording:
    """A tap that notes each message that was corrupted, or did not come in time to be used."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._free = experiment.protocol.pacing.runs_free
        self._sent: Counter[Label] = Counter()
        self._round = -1
        self._flying: dict[Message, int] = {}
        self._lost: list[LostMessage] = []
        self._late: list[LostMessage] = []

    def __call__(self, event: Event) -> None:
        if (message := event.message) is None:
            return
        if event.kind == "send":
            if event.round != self._round:
                self._round, self._sent = event.round, Counter()
            self._sent[message.label] += 1
            self._flying[message] = self._sent[message.label]
        elif event.kind == "alter":  # it follows the sending, and makes the message another object
            self._flying[message] = nth = self._flying.popitem()[1]
            if event.flipped:
                number, bit = event.flipped
                self._lost.append(CorruptMessage(*message.label, nth, number=number, bit=bit))
        elif nth := self._flying.pop(message, 0):
            in_time = event.kind == "deliver" and (self._free or message.round == event.round)
            if not in_time and event.reason != "run ended":
                into = self._lost if event.reason == "lost" else self._late
                into.append(LostMessage(*message.label, nth))

    def scripts(self, rounds: int) -> Iterator[list[Fault]]:
        """Accounts of a run of this many rounds, the most telling first.

        The first takes late messages for lost and has no delays. The second keeps the delays, and
        is the same run unless rules were at work. The last is the settings as they were given.
        """
        experiment, faults = self._experiment, self._experiment.faults
        events: list[Fault] = [*_random_outages(experiment, rounds)]
        events += (e for e in faults.events if not isinstance(e, RandomFailures))
        events = [each for each in events if _round_of(each) < rounds]
        timing = _settings(faults, "delay", "duplicate", "compute", "bandwidth")
        events += _settings(faults, "noise", "bits")
        rules = [Setting("rules", rule) for rule in faults.rules]
        links = [replace(each, drop=None, corrupt=None) for each in faults.links]
        links = [each for each in links if each != LinkFaults(each.u, each.v, one_way=each.one_way)]
        if timing or links or rules:
            yield sorted([*events, *self._lost, *self._late], key=_round_of)
        yield sorted([*timing, *links, *rules, *events, *self._lost], key=_round_of)
        losses = _settings(faults, "drop", "corrupt", "noise", "bits")
        if faults.measured and experiment.schedule.measured:
            losses.append(Setting("measured", True))
        yield [*losses, *timing, *faults.links, *rules, *faults.events, *faults.messages]


def _settings(faults: Faults, *keys: str) -> list[Fault]:
    return [Setting(key, value) for key in keys if (value := getattr(faults, key))]


def compose(script: Sequence[Fault], experiment: Experiment) -> Faults:
    settings = {each.key: each.value for each in script if isinstance(each, Setting)}
    settings["rules"] = [e.value for e in script if isinstance(e, Setting) and e.key == "rules"]
    settings.setdefault("measured", not experiment.schedule.measured)
    return Faults(
        links=[each for each in script if isinstance(each, LinkFaults)],
        events=[each for each in script if isinstance(each, Failure)],
        messages=[each for each in script if isinstance(each, LostMessage)],
        **settings,
    )


def suspects(script: Sequence[Fault]) -> list[Fault]:
    """The earliest faults of each kind, first those that can leave a link's ends at odds."""
    kinds: dict[str, list[Fault]] = {kind: [] for kind in ("Commit", "Share")}
    for fault in script:
        kinds.setdefault(getattr(fault, "message", type(fault).__name__), []).append(fault)
    return [fault for each in kinds.values() for fault in each[: 3 if len(each) > 20 else 1]]


def cause_of(fault: Fault) -> Cause:
    match fault:
        case LostMessage(message, u, v, index, attempt, nth):
            which = f", resend {attempt}" * bool(attempt) + f", number {nth}" * (nth > 1)
            fate = "lost"
            if isinstance(fault, CorruptMessage):
                fate = f"with bit {fault.bit} of number {fault.number} flipped"
            text = f"{message} from {u} to {v} {fate} in round {index}{which}"
            return Cause(text, (str(u), str(v)), index)
        case Outage(first, _, u, v):
            return Cause(
                describe_outage(fault), tuple(str(n) for n in (u, v) if n is not None), first
            )
        case Partition(nodes, first):
            return Cause(repr(fault), (str(nodes[0]),), first)
        case Setting(key, value):
            return Cause(f"faults.{key}: {value!r}")
    if isinstance(fault, NodeEvent):
        return Cause(repr(fault), (str(fault.node),), fault.round)
    return Cause(repr(fault))


def _round_of(fault: Fault) -> int:
    return fault.first_round if isinstance(fault, Outage) else getattr(fault, "round", -1)


def _random_outages(experiment: Experiment, rounds: int) -> Iterator[Outage]:
    chains = [each for each in experiment.faults.events if isinstance(each, RandomFailures)]
    played = failed_links(chains, experiment.schedule.links, experiment.seed)
    since: dict[Link, int] = {}
    for index, down in enumerate([*itertools.islice(played, rounds if chains else 0), frozenset()]):
        for mended in sorted(since.keys() - down):
            yield Outage(since.pop(mended), index - 1, *mended)
        since = dict.fromkeys(down, index) | since
