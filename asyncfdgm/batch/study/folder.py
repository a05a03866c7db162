"""A study's folder: claiming it, saving to it and reading it back."""

import contextlib
import csv
import io
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import filelock
import msgspec

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.escaping import inert
from asyncfdgm.batch.study.outcome import Study, StudyInterrupted
from asyncfdgm.batch.study.plan import FORMAT, StudyPlan
from asyncfdgm.batch.study.records import Record
from asyncfdgm.run.storage.atomic import write_atomically
from asyncfdgm.run.storage.folders import read_stored
from asyncfdgm.run.storage.leftovers import clear_leftovers
from asyncfdgm.run.storage.results import SCENARIO

PLAN, RUNS, LOCK = "study.json", "runs", ".lock"
TABLE, SUMMARY = "runs.csv", "summary.csv"


@contextlib.contextmanager
def claimed(folder: Path, plan: StudyPlan, former_code: Mapping[str, str]) -> Iterator[Study]:
    """Hold the folder for this study alone, and give the runs that it already has.

    `former_code` is what an earlier release would have stored as the plan's `code`.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the study.")
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / PLAN).exists() and (foreign := sorted(folder.glob("[!.]*"))):
        raise InputError(
            f"{folder} holds {foreign[0].name} and is not a study's folder. Choose an empty one."
        )
    if (folder / PLAN).exists():
        _continuing(folder, plan)  # a refused folder should not even gain a lock file
    with _locked(folder):
        if (folder / PLAN).exists():
            for name, digest in _read_plan(folder).code.items():
                if digest not in (plan.code.get(name, digest), former_code.get(name)):
                    message = f"The code of {name} has changed, so its runs are done again."
                    warnings.warn(message, SettingsWarning, stacklevel=2)
        clear_leftovers(folder)
        clear_leftovers(folder / RUNS)
        yield _read_runs(folder, write_plan(folder, plan))


def write_plan(folder: Path, plan: StudyPlan) -> StudyPlan:
    """Store the plan of a claimed folder. Return it with what it remembers of the one before."""
    if (folder / PLAN).exists():
        plan = _continuing(folder, plan)
    write_atomically(folder / PLAN, msgspec.json.format(msgspec.json.encode(plan), indent=1))
    write_atomically(folder / SCENARIO, plan.scenario)
    return plan


def _locked(folder: Path) -> contextlib.AbstractContextManager[object]:
    """The system lifts the lock even if this process is killed."""
    if reason := _why_no_lock(folder / LOCK):
        # filelock would fall back on a file that outlives a kill, and then refuse every retry.
        message = f"{folder} cannot be locked ({reason}). Run only one study in it at a time."
        warnings.warn(message, SettingsWarning, stacklevel=2)
        return contextlib.nullcontext()
    try:
        return filelock.FileLock(folder / LOCK).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another study is running in {folder}. Wait for it, or choose another folder."
        ) from None


def _why_no_lock(path: Path) -> str | None:
    if sys.platform != "win32":
        with path.open("ab") as file:
            try:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                pass  # locks work, and another study holds this one
            except (ImportError, OSError) as error:
                return str(error)
    return None


def collect(
    study: Study,
    finished: Iterable[tuple[str, Record | None]],
    total: int,
    progress: Callable[[int, int], object],
) -> Study:
    """Save each run as it comes, and keep the tables up to date."""
    due = 0.0
    try:
        progress(0, total)
        for run, given in finished:
            record = given or Record.of_killer()
            save_record(study.folder, run, record)
            study.records[run] = record
            study = replace(study, ran=study.ran + 1)
            if (began := time.monotonic()) >= due:
                save_tables(study, last=False)
                due = began + 50 * (time.monotonic() - began)  # at most 2% of the time
            progress(study.ran, total)
    except KeyboardInterrupt:
        # It may have come between saving a run and noting it, so the folder knows best.
        study = replace(load_study(study.folder), ran=study.ran)
        save_tables(study)
        raise StudyInterrupted(study) from None
    except Exception:
        with contextlib.suppress(OSError):  # the first error is the one to report
            save_tables(study)
        raise
    save_tables(study)
    return study


def load_study(folder: Path) -> Study:
    """Read a study, finished or not."""
    return _read_runs(folder, _read_plan(folder))


def record_path(folder: Path, run: str) -> Path:
    return folder / RUNS / f"{run}.json"


def save_record(folder: Path, run: str, record: Record) -> None:
    write_atomically(record_path(folder, run), msgspec.json.encode(record))


def read_record(folder: Path, run: str) -> Record | None:
    # A damaged file is as good as none: the run is done again.
    with contextlib.suppress(FileNotFoundError, msgspec.DecodeError, UnicodeError):
        record = msgspec.json.decode(record_path(folder, run).read_bytes(), type=Record)
        if record.format == FORMAT:
            return record
    return None


def save_tables(study: Study, *, last: bool = True) -> None:
    """A table that is open in a spreadsheet must not end the study, whose runs are safe."""
    summary = study.summary
    tables = {TABLE: as_csv(study.columns, study.rows)}
    tables[SUMMARY] = as_csv(list(summary[0]), summary) if summary else ""
    for name, text in tables.items():
        try:
            if text:
                write_atomically(study.folder / name, text)
            else:
                (study.folder / name).unlink(missing_ok=True)
        except PermissionError:
            if last:
                message = (
                    f"{study.folder / name} is out of date, as it cannot be replaced. Close it if "
                    "it is open in another program, and start the study again. No run is repeated."
                )
                warnings.warn(message, SettingsWarning, stacklevel=2)


def _continuing(folder: Path, plan: StudyPlan) -> StudyPlan:
    earlier = _read_plan(folder)
    if conflict := plan.conflict(earlier):
        raise InputError(
            f"{folder} holds a study of other data or settings: {conflict}. Choose another folder."
        )
    return plan.continuing(earlier)


def _read_plan(folder: Path) -> StudyPlan:
    return read_stored(folder / PLAN, StudyPlan, FORMAT, "Use a new folder.")


def _read_runs(folder: Path, plan: StudyPlan) -> Study:
    records = {run: record for run in plan.runs if (record := read_record(folder, run))}
    return Study(folder, plan, records)


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for cells in (columns, *(row.values() for row in rows)):
        writer.writerow(inert(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()
