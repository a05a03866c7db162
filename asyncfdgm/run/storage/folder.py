"""A folder for a command's output. It knows which files are ours, and changes only those.

A manifest holds the checksum of each file that we wrote. Any other file is the user's, and so is
one of ours that has been edited since.

New files are written to a temporary folder. One rename of that commits them all, and they are then
moved into place. If a kill cuts the moving short, whoever opens the folder next completes it.
"""

import contextlib
import errno
import fnmatch
import hashlib
import json
import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, BinaryIO, Self, TypeAlias, TypeVar

import filelock
import msgspec

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files import migrations
from asyncfdgm.files.migrations import DAMAGE, FORMAT

HEADS = {
    "summary.json": "run",
    "study.json": "study",
    "search.json": "search",
    "comparison.json": "comparison",
}
"""The file that says what a folder holds. Whenever it is there, the others belong to it."""
PAGE = "report.html"
REPORT = (PAGE, "figures/*", "figure.*", "table.*", "curves.csv")
"""What is drawn from a result, and so goes with it."""
MANIFEST = ".asyncfdgm.json"
RETRY_PAUSES = (0.02, 0.1, 0.4)
"""On Windows a virus scanner holds a new file for a moment, and no open file can be renamed."""
_DRAFT, _COMMITTED = ".asyncfdgm.draft", ".asyncfdgm.next"
_RUNNING, _WRITING = ".asyncfdgm.running", ".asyncfdgm.writing"

Content: TypeAlias = str | bytes | Callable[[BinaryIO], object]
"""A function writes to the open file."""
Stored = TypeVar("Stored")


class _Manifest(msgspec.Struct):
    format: int
    # A folder may come from someone else, and its manifest must not reach outside it.
    files: dict[Annotated[str, msgspec.Meta(pattern=r"\A(figures/)?\w[\w.-]*\Z")], str]


class Folder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        migrations.undo_killed_saving(self.path)
        if (self.path / _COMMITTED).exists():
            with self._writing():
                pass

    @contextlib.contextmanager
    def claimed(
        self, head: str | None, names: Iterable[str] = (), *, inputs: Iterable[Path] = ()
    ) -> Iterator[Self]:
        """Keep other commands out, and refuse now what `write` would refuse after the work.

        The command will write `head` and `names`, and reads `inputs`. A folder that is made for
        it goes again if it stays empty.
        """
        names, purpose = [*filter(None, [head]), *names], HEADS.get(head or "", "output")
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give a folder for the {purpose}.")
        for other in HEADS.keys() - {head} if head else ():
            if (self.path / other).exists():
                raise InputError(
                    f"{self.path} holds the {other} of a {HEADS[other]}, so no {purpose} can be "
                    "saved there. Choose another folder."
                )
        self._refuse_users(names, self._listed())
        for path in inputs:
            if any(path.resolve() == (self.path / name).resolve() for name in names):
                raise InputError(
                    f"{path} is an input of this {purpose}, which would overwrite it. Choose "
                    "another folder."
                )
        new = [each for each in (self.path, *self.path.parents) if not each.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            with self._locked(_RUNNING, wait=False):
                yield self
        finally:
            with contextlib.suppress(OSError):
                if new and set(os.listdir(self.path)) <= {_RUNNING, _WRITING}:
                    shutil.rmtree(self.path)
                    for parent in new[1:]:
                        parent.rmdir()

    def owns(self, name: str) -> bool:
        """Say whether this file is there, just as we wrote it."""
        return self._is_ours(name, self._listed())

    def write(self, files: Mapping[str, Content | None]) -> None:
        """Give these files new contents, all or none. None removes a file, if it is ours.

        A new head or a new page takes the old report away.
        """
        new = {name: content for name, content in files.items() if content is not None}
        with self._writing(), self._draft() as draft:
            listed = self._listed()
            self._refuse_users(new, listed)
            stale = REPORT if new.keys() & {*HEADS, PAGE} else ()
            gone = {*files, *(name for each in stale for name in fnmatch.filter(listed, each))}
            kept = {name: listed[name] for name in listed if name not in gone}
            for name, content in new.items():
                self._stage(draft, name, content)
                kept[name] = _checksum(draft / name)
            for name in gone & listed.keys():
                _await_closing(self.path / name)
            if listed and not (self.path / MANIFEST).exists():  # an older release wrote them
                self._stage(draft, MANIFEST, msgspec.json.encode(_Manifest(FORMAT, listed)))
                os.replace(draft / MANIFEST, self.path / MANIFEST)
            self._stage(draft, MANIFEST, msgspec.json.encode(_Manifest(FORMAT, kept)))
            os.replace(draft, self.path / _COMMITTED)
            self._move_in()

    def put(self, name: str, content: Content) -> None:
        """Write a file that is named by a hash, and so needs no place in the manifest."""
        with self._writing(), self._draft() as draft:
            self._stage(draft, name, content)
            (self.path / name).parent.mkdir(exist_ok=True)
            os.replace(draft / name, self.path / name)

    def read(self, name: str, kind: type[Stored], remedy: str) -> Stored:
        """Read a JSON object that has a `format`. `remedy` is a sentence, for a damaged one."""
        try:
            return decoded(self.path / name, (self.path / name).read_bytes(), kind, remedy)
        except OSError as error:
            raise InputError(f"{self.path / name} cannot be read: {error.strerror}.") from None

    def _listed(self) -> dict[str, str]:
        if (self.path / MANIFEST).exists():
            return self.read(MANIFEST, _Manifest, "Remove it.").files
        return {name: _checksum(self.path / name) for name in migrations.our_files(self.path)}

    def _is_ours(self, name: str, listed: Mapping[str, str]) -> bool:
        path = self.path / name
        plain = name in listed and path.is_file() and not path.is_symlink()
        return plain and _checksum(path) == listed[name]

    def _refuse_users(self, names: Iterable[str], listed: Mapping[str, str]) -> None:
        for name in names:
            if (path := self.path / name).parent.is_file():
                raise InputError(f"{path.parent} is a file. Move it, since {name} goes there.")
            if os.path.lexists(path) and not self._is_ours(name, listed):
                why = "has been changed since it was saved" if name in listed else "is your own"
                raise InputError(
                    f"{path} {why}, and would be overwritten. Move it, or choose another folder."
                )

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """Wait for any other writer. What is then left over is from one that was killed."""
        self.path.mkdir(parents=True, exist_ok=True)
        with self._locked(_WRITING, wait=True):
            for draft in self.path.glob(f"{_DRAFT}*"):
                shutil.rmtree(draft, ignore_errors=True)
            if (committed := self.path / _COMMITTED).is_dir() and not committed.is_symlink():
                self._move_in()
            yield

    @contextlib.contextmanager
    def _draft(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=self.path) as private:
            yield Path(private, "files")

    def _stage(self, draft: Path, name: str, content: Content) -> None:
        try:
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            with (draft / name).open("xb") as file:
                if callable(content):
                    content(file)
                elif isinstance(content, str):
                    file.write(content.encode(errors="backslashreplace"))
                else:
                    file.write(content)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            error.filename = str(self.path / name)  # the file that the user knows
            raise

    def _move_in(self) -> None:
        """Old files go before new ones come, the head first and last. It is safe to repeat."""
        committed = self.path / _COMMITTED
        if (committed / MANIFEST).exists():
            was = self._listed() if (self.path / MANIFEST).exists() else {}
            now = self.read(f"{_COMMITTED}/{MANIFEST}", _Manifest, "Remove its folder.").files
            coming = [name for name in now if (committed / name).exists()]
            for name in sorted(was, key=HEADS.__contains__, reverse=True):
                if (name in coming or name not in now) and self._is_ours(name, was):
                    (self.path / name).unlink()
            self._refuse_users(coming, {})
            for name in sorted(coming, key=HEADS.__contains__):
                (self.path / name).parent.mkdir(exist_ok=True)
                shutil.move(committed / name, self.path / name)  # figures/ may be on another disk
            os.replace(committed / MANIFEST, self.path / MANIFEST)
        shutil.rmtree(committed)

    def _locked(self, name: str, *, wait: bool) -> contextlib.AbstractContextManager[object]:
        """The system lifts the lock even if this process is killed."""
        if reason := _why_no_lock(self.path / name):
            # filelock would fall back on a file that outlives a kill, and then refuse every retry.
            message = f"{self.path} cannot be locked ({reason}). Run one command in it at a time."
            warnings.warn(message, SettingsWarning, stacklevel=2)
            return contextlib.nullcontext()
        try:
            return filelock.FileLock(self.path / name).acquire(blocking=wait)
        except filelock.Timeout:
            raise InputError(
                f"Another command is running in {self.path}. Wait for it, or choose another folder."
            ) from None


def decoded(name: Path | str, data: bytes, kind: type[Stored], remedy: str) -> Stored:
    """What `Folder.read` gives, from the bytes."""
    try:
        fields = json.loads(data)
        if (stored_as := fields["format"]) == FORMAT:
            return msgspec.convert(migrations.batch(Path(name), fields), kind)
    except DAMAGE:
        raise InputError(f"{name} is damaged or not from asyncfdgm. {remedy}") from None
    raise InputError(f"{name} has format {stored_as!r}, not {FORMAT}. Upgrade asyncfdgm.")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _await_closing(path: Path) -> None:
    """Renaming a file to itself fails if it is open on Windows, while the old files still stand."""
    for pause in (*RETRY_PAUSES, 0):
        with contextlib.suppress(PermissionError):
            with contextlib.suppress(FileNotFoundError):
                os.replace(path, path)
            return
        time.sleep(pause)
    reason = "It cannot be replaced. Close it if it is open in another program, or check its rights"
    raise PermissionError(errno.EACCES, reason, str(path))


def _why_no_lock(path: Path) -> str | None:
    if sys.platform != "win32":
        with path.open("ab") as file:
            try:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                pass  # locks work, and another command holds this one
            except (ImportError, OSError) as error:
                return str(error)
    return None
