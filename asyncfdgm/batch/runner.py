"""Doing many runs, for studies, comparisons and searches alike. Each is saved as it finishes.

A run that fails by itself is a result. One that the machine fails is not: nothing of it is kept,
the others go on, and the command then ends with an error.
"""

import contextlib
import hashlib
import itertools
import pickle
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import cached_property
from typing import Any, TypeAlias

import msgspec
from loky import cpu_count
from threadpoolctl import threadpool_limits

from asyncfdgm.base.errors import InputError, RunError, SettingsWarning, check_count, require
from asyncfdgm.base.origins import describe_failure
from asyncfdgm.base.wording import counted
from asyncfdgm.batch.cluster import Cluster
from asyncfdgm.batch.pool import Pool
from asyncfdgm.batch.records import Job, Record, perform
from asyncfdgm.batch.sweep import applied
from asyncfdgm.run.identity import canonical
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.folder import Folder
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.plugins import pack

MAX_JOBS = 1024
RUNS = "runs"
_DIED = "Its worker died twice, perhaps for lack of memory"

Outcome: TypeAlias = Record | str
"""Text says why the machine could not do the run."""


def name_of(*identity: object) -> str:
    """The name under which a run is filed."""
    return hashlib.sha256(canonical(identity).encode()).hexdigest()[:16]


def read_record(folder: Folder, name: str, *, final: bool = True) -> Record | None:
    """A damaged file is as good as none, and so by default is a run that is to be done again."""
    with contextlib.suppress(InputError):
        record = folder.read(f"{RUNS}/{name}.json", Record, "")
        return record if record.final or not final else None
    return None


class Runner:
    """Its workers start when they are first needed. `ran` counts the runs that they have done."""

    def __init__(self, source: Scenario | Run, jobs: int | None, scheduler: str | None) -> None:
        """One job does a `Run` in this process. What cannot reach a worker is refused now."""
        _check_workers(jobs, scheduler)
        self._jobs, self._scheduler, self.ran = jobs or cpu_count(), scheduler, 0
        self._here = None
        if isinstance(source, Run):
            self._here = source if self._jobs == 1 and scheduler is None else None
            source = source.scenario or source  # a worker reads a scenario for itself
        self._task = _Task(b"" if self._here else _packed(source))
        self._workers: Pool | Cluster | None = None

    def start(self) -> Pool | Cluster:
        if self._workers is None:
            task, address = self._task, self._scheduler
            self._workers = Pool(task, self._jobs) if address is None else Cluster(task, address)
        return self._workers

    def close(self) -> None:
        if self._workers:
            self._workers.close()

    def run(
        self,
        jobs: Mapping[str, Job],
        folder: Folder | None,
        each: Callable[[str, Record], object] = lambda name, record: None,
    ) -> dict[str, Record]:
        """Give the record of every job by its name, and do only those that the folder lacks."""
        saved = {name: read_record(folder, name) for name in jobs} if folder else {}
        records = {name: record for name, record in saved.items() if record}
        for name, record in records.items():
            each(name, record)
        undone: dict[str, str] = {}

        def keep(name: str, outcome: Outcome, tell: bool = True) -> None:
            if isinstance(outcome, str):
                undone[name] = outcome
                return
            if folder:
                folder.put(f"{RUNS}/{name}.json", msgspec.json.encode(outcome))
            records[name] = outcome
            undone.pop(name, None)
            self.ran += 1
            if tell:
                each(name, outcome)

        missing = {name: job for name, job in jobs.items() if name not in records}
        if self._here:
            for name, job in missing.items():
                keep(name, perform(self._here, job))
        elif missing:
            self._dispatch(missing, self.start().width, keep)
            # Alone, a run has the memory to itself, and cannot be blamed for another's worker.
            self._dispatch({name: jobs[name] for name in undone if undone[name] == _DIED}, 1, keep)
        if undone:
            raise RunError(
                f"{counted(len(undone), 'run')} could not be done, for a reason that may lie with "
                f"the machine. {next(iter(undone.values())).rstrip('.')}. Mend that, and repeat "
                "the command: no finished run is done again."
            )
        return records

    def _dispatch(self, jobs: Mapping[str, Job], width: int, keep: Callable[..., None]) -> None:
        workers, waiting = self.start(), iter(jobs)
        busy: dict[Future[Any], str] = {}
        try:
            while True:
                for name in itertools.islice(waiting, width - len(busy)):
                    busy[workers.submit(_packed(jobs[name]))] = name
                if not busy:
                    return
                future = wait(busy, return_when=FIRST_COMPLETED).done.pop()
                keep(busy.pop(future), workers.outcome(future) or _DIED)
        finally:
            for future, name in busy.items():  # whatever stops the batch, these have finished
                if future.done() and not future.cancelled() and not future.exception():
                    keep(name, future.result(), tell=False)


class _Task:
    """A worker opens what it is sent only inside a run, so that a failure can be told of."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    @cached_property
    def _source(self) -> Any:
        return pickle.loads(self._packed)

    @cached_property
    def _run(self) -> Run:
        source = self._source
        return source if isinstance(source, Run) else Run.of_scenario(source)

    def __call__(self, packed: bytes) -> Outcome:
        # Neither is undone afterwards: the threads of a Dask worker would undo them for each other.
        threadpool_limits(1)
        warnings.simplefilter("ignore", SettingsWarning)  # the parent has shown them
        try:
            job = pickle.loads(packed)
            run = Run.of_scenario(applied(self._source, job.values)) if job.values else self._run
            return perform(run, job)
        except Exception as error:
            return describe_failure(error)


def _packed(thing: object) -> bytes:
    return pack(thing, "With more than one job, the run")


def _check_workers(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None:
        check_count("jobs", jobs, least=1, most=MAX_JOBS)
    if scheduler is None:
        return
    if jobs is not None:
        raise InputError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    if not scheduler.strip():
        raise InputError("The scheduler's address is empty. Give one like tcp://127.0.0.1:8786.")
    require("distributed", "dask")
