"""Writing a file so that a reader sees all of it or none of it."""

import contextlib
import errno
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Self

from asyncfdgm.run.storage.leftovers import draft_name

RETRY_PAUSES = (0.02, 0.1, 0.4)
"""On Windows a virus scanner holds a new file for a moment, and no open file can be renamed."""


class Draft:
    """A temporary file beside `path`. Unless it is put in place, the end of `with` deletes it."""

    def __init__(self, path: Path, begun: Path | None = None) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self._temporary = path, begun or path.with_name(draft_name(path.name))
        with self.writing():
            self.file: BinaryIO = self._temporary.open("ab" if begun else "xb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Have errors name the file that the user knows."""
        try:
            yield
        except OSError as error:
            if error.errno and error.filename in (None, str(self._temporary)):
                error.filename = str(self.path)
            raise

    def sync(self) -> None:
        """Get all of it onto the disk."""
        with self.writing():
            self.file.flush()
            os.fsync(self.file.fileno())

    def seal(self) -> None:
        self.sync()
        with self.writing():
            self.file.close()

    def put_in_place(self) -> None:
        with self.writing():
            move(self._temporary, self.path, self.path)

    def discard(self) -> None:
        with contextlib.suppress(OSError):  # closing tries once more to write to a full disk
            self.file.close()
        with contextlib.suppress(OSError):
            self._temporary.unlink()


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only if the block ends without an error."""
    with Draft(path) as draft:
        with draft.writing():
            yield draft.file
        draft.seal()
        draft.put_in_place()


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomically(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def move(source: Path, target: Path, known_as: Path) -> None:
    """Rename a file. A refusal names `known_as`, the file that the user may have open."""
    for pause in (*RETRY_PAUSES, 0):
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    reason = "It cannot be replaced. Close it if it is open in another program, or check its rights"
    raise PermissionError(errno.EACCES, reason, str(known_as))
