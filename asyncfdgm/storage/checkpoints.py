"""Saving a run as it goes, and going on from there."""

import functools
import hashlib
import json
import time
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec import Struct, convert, to_builtins

from asyncfdgm.checks import check_number
from asyncfdgm.emulation.emulator import Emulator, Watcher
from asyncfdgm.emulation.experiment import Experiment
from asyncfdgm.errors import InputError, SettingsWarning
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.storage.atomic import atomically
from asyncfdgm.storage.snapshots import CORE, Restoration, Snapshot, Unsaveable

FORMAT = 1
CHECKPOINT = "checkpoint.zip"
SECONDS = 60.0
_HEADER, _STATE, _ARRAYS = "header.json", "state.json", "arrays.bin"
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    zipfile.BadZipFile,
)


class Header(Struct):
    """What any later version can read. The state beside it suits only the same `engine`."""

    format: int
    engine: str
    round: int
    settings: dict[str, str]
    """All that defines the run but its two limits, as text by name."""
    rounds: int
    tolerance: float


class Checkpoints(Watcher):
    """Saves the state every so many seconds and at the end. A failure to do so ends no run."""

    def __init__(
        self,
        folder: Path,
        experiment: Experiment,
        settings: Mapping[str, str],
        seconds: float,
        *,
        resume: bool,
    ) -> None:
        check_number("checkpoint_seconds", seconds, least=0)
        self._path, self._seconds = folder / CHECKPOINT, seconds
        limits = int(experiment.rounds), float(experiment.tolerance)
        self._header = Header(FORMAT, _engine(), 0, dict(settings), *limits)
        self._able, self._saved_round, self._due = True, -1, 0.0
        self.earlier = self._to_resume() if resume else None
        """The checkpoint that the run goes on from."""

    def began(self, emulator: Emulator) -> None:
        self._emulator = emulator
        fresh = self._snapshot()
        if self.earlier:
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
        if not self._path.exists():
            return None
        try:
            with zipfile.ZipFile(self._path) as stored:
                fields = json.loads(stored.read(_HEADER))
            earlier = convert(fields, Header) if fields["format"] == FORMAT else None
        except _DAMAGE as error:
            raise self._damaged(error) from None
        if earlier is None:
            raise InputError(
                f"{self._path} has format {fields['format']!r}, not {FORMAT}. Upgrade asyncfdgm."
            )
        refuse_changes(self._path.parent, earlier, self._header)
        if earlier.engine == self._header.engine:
            return earlier
        _warn(f"Another version of asyncfdgm wrote {self._path}, so the run starts again.")
        return None

    def _restore(self, classes: Mapping[str, type]) -> None:
        state, fixed = self._emulator.parts()

        def fill(buffer: Any) -> None:
            if arrays.readinto(buffer) != len(buffer):  # type: ignore[attr-defined]
                raise EOFError("it ends early")

        try:
            with zipfile.ZipFile(self._path) as stored, stored.open(_ARRAYS) as arrays:
                Restoration(fixed | state, fill, classes).apply(json.loads(stored.read(_STATE)))
        except _DAMAGE as error:
            raise self._damaged(error) from None
        self._emulator.conductor.resume()

    def _snapshot(self) -> Snapshot | None:
        try:
            return Snapshot(*self._emulator.parts()) if self._able else None
        except Unsaveable as error:
            self._able = False
            _warn(
                f"This run cannot be resumed: {error}. A checkpoint holds arrays, numbers, text, "
                "random generators, and lists, tuples, dictionaries and dataclasses of them."
            )
            return None

    def _save(self) -> None:
        conductor, header = self._emulator.conductor, self._header
        if conductor.rounds == self._saved_round or not (snapshot := self._snapshot()):
            return
        header.round = conductor.rounds
        try:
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


def refuse_changes(folder: Path, earlier: Header, now: Header) -> None:
    was, given = earlier.settings, now.settings
    changes = [
        f"{key} has changed"
        if "sha256" in was.get(key, "") + given.get(key, "")
        else f"{key} was {was.get(key, 'not set')}, not {given.get(key, 'unset')}"
        for key in was | given
        if was.get(key) != given.get(key)
    ]
    if now.rounds < earlier.rounds:
        changes.append(f"rounds was {earlier.rounds}, not {now.rounds}")
    if now.tolerance > earlier.tolerance:
        changes.append(f"tolerance was {earlier.tolerance:g}, not {now.tolerance:g}")
    if changes:
        raise InputError(
            f"The run in {folder} cannot be resumed: {'; '.join(changes[:3])}. Only more rounds or "
            "a smaller tolerance may be given. Undo the change, or use another folder."
        )


@functools.cache
def _engine() -> str:
    """A hash of the code whose objects a checkpoint holds."""
    root = Path(__file__).parents[1]
    files = [root / "message.py", Path(__file__).with_name("snapshots.py")]
    files += sorted(path for package in CORE for path in (root / package).rglob("*.py"))
    text = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)
    return hashlib.sha256(text).hexdigest()[:16]


def _warn(message: str) -> None:
    warnings.warn(message, SettingsWarning, stacklevel=3)
