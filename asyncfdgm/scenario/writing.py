"""From faults back to the keys and the failure schedule that describe them."""

import csv
import dataclasses
import io
from collections.abc import Iterable
from typing import Any

import tomli_w
from numpy import ndarray

from asyncfdgm.base.wording import inert
from asyncfdgm.network.faults.events import NodeEvent, Outage, Partition, RandomFailures
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.scenario.keys import DELAYS, EVENTS, LOSSES

_KINDS: dict[str, type] = {**DELAYS, **LOSSES}
_TAGS = {cls: {"kind": name} for name, cls in _KINDS.items()}
_TAGS |= {cls: {"event": name} for name, cls in EVENTS.items()}


def changed_fields(value: Any) -> dict[str, Any]:
    """The fields of a dataclass that are not at their defaults."""
    fields = ((f, getattr(value, f.name)) for f in dataclasses.fields(value) if f.init)
    return {
        field.name: given
        for field, given in fields
        if (len(given) if isinstance(given, list | tuple | ndarray) else given != field.default)
    }


def fault_keys(faults: Faults) -> dict[str, Any]:
    """The table `[faults]`. Outages belong in a failure schedule, and rules have no key."""
    keys = {k: v for k, v in changed_fields(faults).items() if not isinstance(v, list | tuple)}
    keys |= {"link": faults.links, "message": faults.messages}
    keys["node"] = [each for each in faults.events if isinstance(each, NodeEvent)]
    keys["partition"] = [each for each in faults.events if isinstance(each, Partition)]
    keys["link_failures"] = next((e for e in faults.events if isinstance(e, RandomFailures)), ())
    return {key: _plain(value) for key, value in keys.items() if value not in ([], ())}


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if not dataclasses.is_dataclass(value):
        return value
    given = {name: _plain(each) for name, each in vars(value).items() if each is not None}
    if given.get("nth") == 1:
        del given["nth"]
    return _TAGS.get(type(value), {}) | given


def scenario_text(settings: dict[str, Any]) -> str:
    """TOML with each scripted loss under its own heading, as the manual writes them."""
    faults = dict(settings["faults"])
    losses = faults.pop("message") if isinstance(faults.get("message"), list) else []
    headed = (f"\n[[faults.message]]\n{tomli_w.dumps(each)}" for each in losses)
    return tomli_w.dumps(settings | {"faults": faults}) + "".join(headed)


def failure_schedule(outages: Iterable[Outage]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["first_round", "last_round", "u", "v"])
    for each in outages:
        ends = ("" if end is None else inert(str(end)) for end in (each.u, each.v))
        writer.writerow([each.first_round, each.last_round, *ends])
    return text.getvalue()
