"""Saving a run's state as it goes, and going on from there."""

import json
import time
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.engine.emulator import Emulator, Watcher
from asyncfdgm.files.migrations import DAMAGE
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.run.identity import Identity, of_period
from asyncfdgm.run.storage.events import EventDraft, Mark
from asyncfdgm.run.storage.folder import Folder, decoded
from asyncfdgm.run.storage.snapshots import Restoration, Snapshot, Unsaveable

CHECKPOINT = "checkpoint.zip"
SECONDS = 60.0
_HEADER, _STATE, _ARRAYS = "header.json", "state.json", "arrays.bin"
_REMEDY = "Remove it to start the run again."


class Header(msgspec.Struct):
    """What any later version can read. The state beside it suits only the same `engine`."""

    format: int
    engine: str
    """The version of the package."""
    round: int
    settings: Identity
    log: Mark | None = None
    """How far the event log had got."""
    periods: list[str] | None = None
    """A hash of each period after the first that a user's function has made so far."""


def read_header(path: Path) -> Header:
    try:
        with zipfile.ZipFile(path) as stored:
            header = stored.read(_HEADER)
    except DAMAGE as error:
        raise _damaged(path, error) from None
    return decoded(path, header, Header, _REMEDY)


class Checkpoints(Watcher):
    """Saves the state every so many seconds and at the end. A failure to do so ends no run.

    The run goes on from the `header`'s round, if it is to `resume`. Otherwise it leaves the
    folder's checkpoint alone until it has got that far. The `log` is kept in step.
    """

    def __init__(
        self, folder: Folder, header: Header, seconds: float, log: EventDraft | None, resume: bool
    ) -> None:
        self.folder, self.log = folder, log
        self._header, self._seconds, self._resume = header, seconds, resume
        self._saveable, self._saved_round, self._due = True, header.round - 1, 0.0

    def began(self, emulator: Emulator) -> None:
        self._emulator = emulator
        fresh = self._snapshot()
        if self._resume:
            emulator.conductor.skip(self._header.round)
            self._restore(fresh.classes if fresh else {})
        self._due = time.monotonic() + self._seconds

    def stepped(self, plan: RoundPlan) -> None:
        observer, periods = self._emulator.conductor.observer, self._header.periods
        if periods is not None and len(periods) < observer.period:
            periods.append(of_period(observer.posed))
        if time.monotonic() >= self._due:
            self._save()
            self._due = time.monotonic() + self._seconds
        elif plan.round == 0:
            self._snapshot()  # many methods set up their state in the first round

    def ending(self) -> None:
        self._save()

    def _restore(self, classes: Mapping[str, type]) -> None:
        (state, fixed), path = self._emulator.parts(), self.folder.path / CHECKPOINT

        def fill(buffer: Any) -> None:
            if arrays.readinto(buffer) != len(buffer):  # type: ignore[attr-defined]
                raise EOFError("it ends early")

        try:
            with zipfile.ZipFile(path) as stored, stored.open(_ARRAYS) as arrays:
                Restoration(fixed | state, fill, classes).apply(json.loads(stored.read(_STATE)))
                arrays.read(1)  # its checksum is compared at the end
        except DAMAGE as error:
            raise _damaged(path, error) from None
        self._emulator.conductor.resume()

    def _snapshot(self) -> Snapshot | None:
        try:
            return Snapshot(*self._emulator.parts()) if self._saveable else None
        except Unsaveable as error:
            self._saveable = False
            warn(
                f"This run cannot be resumed: {error}. A checkpoint holds arrays, numbers, text, "
                "random generators, and lists, tuples, dictionaries and dataclasses of them."
            )
            return None

    def _save(self) -> None:
        conductor, header = self._emulator.conductor, self._header
        if conductor.rounds <= self._saved_round or not (snapshot := self._snapshot()):
            return

        def pack(file: BinaryIO) -> None:
            with zipfile.ZipFile(file, "w") as packed:
                packed.writestr(_HEADER, json.dumps(msgspec.to_builtins(header)))
                packed.writestr(_STATE, json.dumps(snapshot.tree, separators=(",", ":")))
                with packed.open(_ARRAYS, "w", force_zip64=True) as arrays:
                    for buffer in snapshot.buffers:
                        arrays.write(buffer)

        header.round = conductor.rounds
        try:
            if self.log:
                header.log, self.log.needed = self.log.mark(), True
            self.folder.write({CHECKPOINT: pack})
            self._saved_round = header.round
        except (OSError, InputError) as error:
            warn(f"A checkpoint could not be written ({error}). Any earlier one stands.")


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged ({error!r}). {_REMEDY}")


def warn(message: str) -> None:
    warnings.warn(message, SettingsWarning, stacklevel=3)
