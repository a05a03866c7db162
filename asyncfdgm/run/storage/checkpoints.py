"""Saving a run as it goes, and going on from there."""

import contextlib
import json
import time
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec import Struct, convert, to_builtins

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.engine.emulator import Emulator, Watcher
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.run.storage.atomic import atomically
from asyncfdgm.run.storage.events import EventDraft, Mark, reaches, unfinished_log
from asyncfdgm.run.storage.folders import DAMAGE, other_format
from asyncfdgm.run.storage.results import EVENTS, versions
from asyncfdgm.run.storage.snapshots import Restoration, Snapshot, Unsaveable

FORMAT = 1
CHECKPOINT = "checkpoint.zip"
SECONDS = 60.0
DIGEST = "sha256 "
"""How a setting begins that stands for a file or data."""
CODE = f"{DIGEST}of code "
"""The same for one that stands for code, or for objects that may hold some."""
_HEADER, _STATE, _ARRAYS = "header.json", "state.json", "arrays.bin"


class Header(Struct):
    """What any later version can read. The state beside it suits only the same `engine`."""

    format: int
    engine: str
    """The version of the package."""
    round: int
    settings: dict[str, str]
    """All that defines the run, as text by name."""
    log: Mark | None = None
    """How far the event log had got."""


class Checkpoints(Watcher):
    """Saves the state every so many seconds and at the end. A failure to do so ends no run.

    With `events`, the run's `log` is kept in step, so that it is whole after resuming.
    """

    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, str],
        seconds: float,
        *,
        resume: bool,
        events: bool = False,
    ) -> None:
        self._path, self._seconds = folder / CHECKPOINT, seconds
        settings = {**settings, "--events": "on" if events else "off"}
        self._header = Header(FORMAT, versions()["asyncfdgm"], 0, settings)
        self._saveable, self._saved_round, self._due = True, -1, 0.0
        _refuse_stranger(self._path)
        self._earlier = self._to_resume() if resume else None
        if not (resume or events):
            # A forgotten --resume should not cost a checkpoint that is further on.
            with contextlib.suppress(InputError):
                if (same := self._stored()) and same.engine == self._header.engine:
                    self._saved_round = same.round - 1
        mark = self._earlier.log if self._earlier else None
        self.log = EventDraft(folder / EVENTS, mark) if events else None
        if not events:
            unfinished_log(folder / EVENTS).unlink(missing_ok=True)

    def began(self, emulator: Emulator) -> None:
        self._emulator = emulator
        fresh = self._snapshot()
        if self._earlier:
            emulator.conductor.skip(self._earlier.round)
            self._restore(fresh.classes if fresh else {})
        self._due = time.monotonic() + self._seconds

    def stepped(self, plan: RoundPlan) -> None:
        if time.monotonic() >= self._due:
            self._save()
            self._due = time.monotonic() + self._seconds
        elif plan.round == 0:
            self._snapshot()  # many methods set up their state in the first round

    def ending(self) -> None:
        self._save()

    def _to_resume(self) -> Header | None:
        folder = self._path.parent
        if not (earlier := self._stored()):
            reason = f"{folder} holds no checkpoint"
        elif earlier.engine != self._header.engine:
            reason = f"Another version of asyncfdgm wrote {self._path}"
        elif earlier.log and not reaches(folder / EVENTS, earlier.log):
            reason = f"The event log in {folder} is missing or changed"
        else:
            return earlier
        _warn(f"{reason}, so the run starts from round 0.")
        return None

    def _stored(self) -> Header | None:
        """The folder's checkpoint, which must be of this very run."""
        if not self._path.exists():
            return None
        try:
            with zipfile.ZipFile(self._path) as stored:
                fields = json.loads(stored.read(_HEADER))
            if (stored_as := fields["format"]) == FORMAT:
                earlier = convert(fields, Header)
                refuse_changes(self._path.parent, *self._comparable(earlier))
                return earlier
        except InputError:
            raise
        except DAMAGE as error:
            raise self._damaged(error) from None
        raise other_format(self._path, stored_as, FORMAT)

    def _comparable(self, earlier: Header) -> tuple[dict[str, str], dict[str, str]]:
        """Another version may have other settings, and know code by another hash."""
        was, now = earlier.settings, self._header.settings
        if earlier.engine == self._header.engine:
            return was, now
        both = [key for key in was if key in now and not now[key].startswith(CODE)]
        return {key: was[key] for key in both}, {key: now[key] for key in both}

    def _restore(self, classes: Mapping[str, type]) -> None:
        state, fixed = self._emulator.parts()

        def fill(buffer: Any) -> None:
            if arrays.readinto(buffer) != len(buffer):  # type: ignore[attr-defined]
                raise EOFError("it ends early")

        try:
            with zipfile.ZipFile(self._path) as stored, stored.open(_ARRAYS) as arrays:
                Restoration(fixed | state, fill, classes).apply(json.loads(stored.read(_STATE)))
                arrays.read(1)  # its checksum is compared at the end
        except DAMAGE as error:
            raise self._damaged(error) from None
        self._emulator.conductor.resume()

    def _snapshot(self) -> Snapshot | None:
        try:
            return Snapshot(*self._emulator.parts()) if self._saveable else None
        except Unsaveable as error:
            self._saveable = False
            _warn(
                f"This run cannot be resumed: {error}. A checkpoint holds arrays, numbers, text, "
                "random generators, and lists, tuples, dictionaries and dataclasses of them."
            )
            return None

    def _save(self) -> None:
        conductor, header = self._emulator.conductor, self._header
        if conductor.rounds <= self._saved_round or not (snapshot := self._snapshot()):
            return
        header.round = conductor.rounds
        try:
            header.log = self.log.mark() if self.log else None
            with atomically(self._path) as file, zipfile.ZipFile(file, "w") as packed:
                packed.writestr(_HEADER, json.dumps(to_builtins(header)))
                packed.writestr(_STATE, json.dumps(snapshot.tree, separators=(",", ":")))
                with packed.open(_ARRAYS, "w", force_zip64=True) as arrays:
                    for buffer in snapshot.buffers:
                        arrays.write(buffer)
            self._saved_round = header.round
        except OSError as error:
            _warn(f"{self._path} could not be written ({error.strerror}). Any earlier one stands.")

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self._path} is damaged ({error!r}). Remove it to start the run again.")


def refuse_changes(folder: Path, was: Mapping[str, str], given: Mapping[str, str]) -> None:
    changes = []
    for key in {**was, **given}:
        old, new = was.get(key, "unset"), given.get(key, "unset")
        if key in ("rounds", "tolerance"):
            allowed = float(new) >= float(old) if key == "rounds" else float(new) <= float(old)
        else:
            allowed = old == new
        if not allowed:
            plain = DIGEST not in old + new and len(old + new) <= 160
            changes.append(f"{key} was {old}, not {new}" if plain else f"{key} has changed")
    if changes:
        raise InputError(
            f"The run in {folder} cannot be resumed: {'; '.join(changes[:3])}. Only more rounds or "
            "a smaller tolerance may be given. Undo the change, or use another folder."
        )


def _refuse_stranger(path: Path) -> None:
    names = [_HEADER]
    with contextlib.suppress(*DAMAGE), zipfile.ZipFile(path) as stored:
        names = stored.namelist()
    if _HEADER not in names or path.is_dir():
        raise InputError(
            f"{path} is no checkpoint and would be overwritten. Choose another folder."
        )


def _warn(message: str) -> None:
    warnings.warn(message, SettingsWarning, stacklevel=3)
