"""The event log: one JSON object a line."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from asyncfdgm.logs import logger
from asyncfdgm.network.traffic import Event, Tap
from asyncfdgm.storage.atomic import Draft, atomically


@contextlib.contextmanager
def event_log(path: str | Path) -> Iterator[Tap]:
    """Give a function for `on_event` that logs to `path`. The file appears when the block ends."""
    with atomically(Path(path)) as file:
        yield lambda event: file.write(event_line(event))


def event_line(event: Event) -> bytes:
    """Empty for a node's start and finish, which are not logged."""
    return b"" if event.kind in ("start", "finish") else msgspec.json.encode(_fields(event)) + b"\n"


class EventDraft(Draft):
    """A log that is saved with its run's result. A full disk fails the saving, not the run."""

    _failure: OSError | None = None

    def log(self, event: Event) -> None:
        try:
            if not self._failure:
                self.file.write(event_line(event))
        except OSError as error:
            logger().warning("the result will only be printed", reason=f"{self.path}: {error}")
            self._failure = error
            self.discard()

    def seal(self) -> None:
        if self._failure:
            with self.writing():
                raise self._failure
        super().seal()


def _fields(event: Event) -> dict[str, object]:
    fields: dict[str, object] = {"event": event.kind, "time": event.time, "round": event.round}
    fields |= {"u": event.u, "v": event.v, "reason": event.reason}
    if message := event.message:
        fields |= {"message": message.kind, "sent_round": message.round}
        fields |= {"attempt": message.attempt, "bytes": message.size}
        fields |= {"serial": message.serial or None, "answers": message.answers or None}
    return {key: value for key, value in fields.items() if value is not None}
