"""The event log: one JSON object a line."""

import contextlib
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import msgspec

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.logs import logger
from asyncfdgm.base.precision import FULL
from asyncfdgm.network.traffic import Event, Tap

EVENTS, UNFINISHED = "events.jsonl", ".events.jsonl.part"
_BEGINNING = b'{"event":'


@contextlib.contextmanager
def event_log(path: str | Path) -> Iterator[Tap]:
    """Log a run's events inside a `with` block. See `docs/faults.md#the-event-log`.

    Args:
        path: The file of JSON lines, which appears when the block ends. It may replace an earlier
            event log, but no other file.

    Returns:
        A context manager that gives the function to pass as `on_event`.
    """
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileNotFoundError), path.open("rb") as earlier:
        if earlier.read(len(_BEGINNING)) not in (b"", _BEGINNING):
            raise InputError(f"{path} is no event log and would be overwritten. Name another file.")
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as private:
        with (draft := Path(private, path.name)).open("xb") as file:
            yield lambda event: file.write(event_line(event))
        os.replace(draft, path)


def event_line(event: Event) -> bytes:
    """Empty for a node's start and finish, which are not logged."""
    return b"" if event.kind in ("start", "finish") else msgspec.json.encode(_fields(event)) + b"\n"


class Mark(NamedTuple):
    """How far a log had got."""

    size: int = 0
    checksum: int = 0


class EventDraft:
    """A log that is saved with its run's result. A full disk fails the saving, not the run."""

    def __init__(self, folder: Path, earlier: Mark | None = None) -> None:
        """Go on from `earlier`, if `reaches` has found it."""
        self._size, self._checksum = earlier or Mark()
        self._path = folder / UNFINISHED
        self._failure: OSError | None = None
        self.needed = earlier is not None
        """Whether a checkpoint goes on from it, so that it must outlive a run that ends early."""
        if not (earlier and _begins_with(self._path, earlier)):
            self._path.unlink(missing_ok=True)
            if earlier:
                shutil.copyfile(folder / EVENTS, self._path)
        self._file = self._path.open("ab")
        self._file.truncate(self._size)

    def log(self, event: Event) -> None:
        if self._failure:
            return
        try:
            self._file.write(line := event_line(event))
            self._size, self._checksum = self._size + len(line), zlib.crc32(line, self._checksum)
        except OSError as error:
            logger().warning("the result will only be printed", reason=f"{EVENTS}: {error}")
            self._failure = error
            self.close()

    def mark(self) -> Mark:
        """Get all of it onto the disk."""
        if self._failure:
            raise self._failure
        try:
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            self._failure = error  # some of it may be lost, even if a second try succeeds
            raise
        return Mark(self._size, self._checksum)

    def copy_to(self, file: BinaryIO) -> None:
        self.mark()
        with self._path.open("rb") as written:
            shutil.copyfileobj(written, file)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # closing tries once more to write to a full disk
            self._file.close()
        if not self.needed:
            self._path.unlink(missing_ok=True)


def reaches(folder: Path, mark: Mark) -> bool:
    """Say whether a folder's log, saved or unfinished, still holds all up to this mark."""
    return _begins_with(folder / UNFINISHED, mark) or _begins_with(folder / EVENTS, mark)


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
