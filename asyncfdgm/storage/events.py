"""The event log: one JSON object a line."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from asyncfdgm.network.traffic import Event, Tap
from asyncfdgm.storage.atomic import atomically


@contextlib.contextmanager
def event_log(path: str | Path) -> Iterator[Tap]:
    """Give a function for `on_event` that logs to `path`. The file appears when the block ends."""
    with atomically(Path(path)) as file:
        yield lambda event: file.write(event_line(event))


def event_line(event: Event) -> bytes:
    """Empty for a node's start and finish, which are not logged."""
    return b"" if event.kind in ("start", "finish") else msgspec.json.encode(_fields(event)) + b"\n"


def _fields(event: Event) -> dict[str, object]:
    fields: dict[str, object] = {"event": event.kind, "time": event.time, "round": event.round}
    fields |= {"u": event.u, "v": event.v, "reason": event.reason}
    if message := event.message:
        fields |= {"message": message.kind, "sent_round": message.round}
        fields |= {"attempt": message.attempt, "bytes": message.size}
        fields |= {"serial": message.serial or None, "answers": message.answers or None}
    return {key: value for key, value in fields.items() if value is not None}
