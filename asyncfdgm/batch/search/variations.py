"""The runs of a search: one problem under other faults."""

from collections.abc import Callable, Sequence
from typing import Any

from asyncfdgm.batch.records import Job, Record, perform
from asyncfdgm.batch.runner import Runner, name_of
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.traffic import Tap
from asyncfdgm.run.identity import UNKNOWN, of_objects
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage.folder import Folder


class Variations:
    """A search asks for the same runs every time, so it resumes from those in its folder."""

    def __init__(self, run: Run, runner: Runner, folder: Folder | None) -> None:
        self.run, self._runner, self._folder = run, runner, folder
        self._identity = run.identity() if folder else {}
        self._measured = ""
        self._changes: dict[str, Any] = {"metrics": {}}
        self._score: str | None = None

    def rank_at(self, rounds: int) -> None:
        """From now on, stop each run after so many rounds, and rank it by its violation."""
        self._changes |= {"rounds": rounds, "tolerance": 0.0}
        self._score = "violation"

    def measure(self, faults: Faults, *, inspect: bool = False, tap: Tap | None = None) -> Record:
        """Do a run afresh, in this process. Saved runs count only if it ends as it did for them."""
        record = perform(self.run, self._job(faults, inspect), tap)
        self._measured = name_of(self._measured, record.curve, record.versions)
        return record

    def vary(
        self,
        faults: Sequence[Faults],
        each: Callable[[int, Record], object] = lambda position, record: None,
        *,
        inspect: bool = False,
    ) -> list[Record]:
        """Do a run for each of these faults. `each` hears of them as they finish."""
        jobs = [self._job(one, inspect) for one in faults]
        identities = [self._identity | of_objects({"the job": job}) for job in jobs]
        known = all(UNKNOWN not in identity.values() for identity in identities)
        names = [name_of(self._measured, one if known else n) for n, one in enumerate(identities)]
        records = self._runner.run(
            dict(zip(names, jobs, strict=True)),
            self._folder if known else None,
            lambda name, record: each(names.index(name), record),
        )
        return [records[name] for name in names]

    def _job(self, faults: Faults, inspect: bool) -> Job:
        return Job({}, self._changes | {"faults": faults}, inspect, self._score)
