"""The event log: one JSON object a line."""

import contextlib
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec

from asyncfdgm.base.logs import logger
from asyncfdgm.base.precision import FULL
from asyncfdgm.network.traffic import Event, Tap
from asyncfdgm.run.storage.atomic import Draft, atomically


@contextlib.contextmanager
def event_log(path: str | Path) -> Iterator[Tap]:
    """Log a run's events inside a `with` block. See `docs/faults.md#the-event-log`.

    Args:
        path: The file of JSON lines, which appears when the block ends.

    Returns:
        A context manager that gives the function to pass as `on_event`.
    """
    with atomically(Path(path)) as file:
        yield lambda event: file.write(event_line(event))


def event_line(event: Event) -> bytes:
    """Empty for a node's start and finish, which are not logged."""
    return b"" if event.kind in ("start", "finish") else msgspec.json.encode(_fields(event)) + b"\n"


class Mark(NamedTuple):
    """How far a log had got."""

    size: int = 0
    checksum: int = 0


class EventDraft(Draft):
    """A log that is saved with its run's result. A full disk fails the saving, not the run."""

    def __init__(self, path: Path, earlier: Mark | None = None) -> None:
        """Go on from `earlier`, if `reaches` has found it."""
        self._size, self._checksum = earlier or Mark()
        self._failure: OSError | None = None
        self._marked = earlier is not None
        unfinished = unfinished_log(path)
        if not (earlier and _begins_with(unfinished, earlier)):
            unfinished.unlink(missing_ok=True)
            if earlier:
                shutil.copyfile(path, unfinished)
        super().__init__(path, unfinished)
        self.file.truncate(self._size)

    def log(self, event: Event) -> None:
        if self._failure:
            return
        try:
            self.file.write(line := event_line(event))
            self._size, self._checksum = self._size + len(line), zlib.crc32(line, self._checksum)
        except OSError as error:
            logger().warning("the result will only be printed", reason=f"{self.path}: {error}")
            self._failure = error
            self.discard()

    def mark(self) -> Mark:
        """From now on the log outlives a run that ends early, for another to go on from here."""
        self.sync()
        self._marked = True
        return Mark(self._size, self._checksum)

    def sync(self) -> None:
        try:
            if self._failure:
                with self.writing():
                    raise self._failure
            super().sync()
        except OSError as error:
            self._failure = error  # some of it may be lost, even if a second try succeeds
            raise

    def discard(self) -> None:
        if not self._marked:
            super().discard()
        with contextlib.suppress(OSError):
            self.file.close()


def reaches(path: Path, mark: Mark) -> bool:
    """Say whether a log, saved or unfinished, still holds all up to this mark."""
    return _begins_with(unfinished_log(path), mark) or _begins_with(path, mark)


def unfinished_log(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def _begins_with(path: Path, mark: Mark) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    left, checksum = mark.size, 0
    with path.open("rb") as file:
        while left > 0 and (block := file.read(min(left, 2**20))):
            left, checksum = left - len(block), zlib.crc32(block, checksum)
    return (left, checksum) == (0, mark.checksum)


def _fields(event: Event) -> dict[str, object]:
    fields: dict[str, object] = {"event": event.kind, "time": event.time, "round": event.round}
    fields |= {"u": event.u, "v": event.v, "reason": event.reason}
    if message := event.message:
        fields |= {"message": message.kind, "sent_round": message.round}
        fields |= {"attempt": message.attempt, "bytes": message.size}
        fields |= {"serial": message.serial or None, "answers": message.answers or None}
        fields |= {"bits": None if message.bits == FULL else message.bits}
    if event.flipped:
        fields |= {"number": event.flipped[0], "bit": event.flipped[1]}
    return {key: value for key, value in fields.items() if value is not None}
