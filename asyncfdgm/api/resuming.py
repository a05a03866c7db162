"""Claiming a folder for a run's checkpoints, and naming what may not change when it resumes."""

import contextlib
import dataclasses
import hashlib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asyncfdgm.checks import check_number
from asyncfdgm.emulation.experiment import Experiment
from asyncfdgm.errors import InputError
from asyncfdgm.faults.rules import Matching
from asyncfdgm.problems import Cost
from asyncfdgm.scenario.digests import digest_of
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.identity import portable
from asyncfdgm.storage import results
from asyncfdgm.storage.checkpoints import CHECKPOINT, DIGEST, SECONDS, Checkpoints, refuse_changes

COMPARED_ROUNDS = 100
"""Of a schedule that has no period."""


@dataclass(frozen=True)
class Keeping:
    """Where and how often a run is saved."""

    folder: Path
    seconds: float = SECONDS
    resume: bool = False
    events: bool | None = None
    """Whether the result comes with an event log. With None, a log in the folder is the user's."""

    @classmethod
    def of(cls, out: str | Path | None, seconds: float, resume: bool) -> "Keeping | None":
        check_number("checkpoint_seconds", seconds, least=0)
        if out is None and resume:
            raise InputError("resume=True needs the folder of the run to resume. Give it as out.")
        return None if out is None else cls(Path(out), seconds, resume)

    def for_scenario(self, scenario: Scenario) -> Checkpoints:
        settings = _scenario_settings(scenario)
        if self.resume and not (self.folder / CHECKPOINT).exists():
            refuse_changes(self.folder, self._saved_settings(scenario) or settings, settings)
        return self._claim(settings)

    def for_costs(self, costs: Mapping[str, Cost], experiment: Experiment) -> Checkpoints:
        settings = {key: str(getattr(experiment, key)) for key in ("rounds", "tolerance", "seed")}
        settings["method"] = experiment.method.name
        if not (kind := type(experiment.method)).__module__.startswith("asyncfdgm."):
            settings["the code of the method"] = DIGEST + digest_of(kind)
        for name in ("method", "protocol", "faults"):
            settings |= _fields(name, getattr(experiment, name))
        schedule = experiment.schedule
        rounds = schedule.rounds(experiment.seed)
        first = list(itertools.islice(rounds, schedule.period or COMPARED_ROUNDS))
        plain = repr([schedule, schedule.links, first, digest_of(schedule.measured)])
        settings["the network"] = _digest(plain.encode())
        settings |= {f"the cost of node {name!r}": _probe(cost) for name, cost in costs.items()}
        return self._claim(settings)

    def _claim(self, settings: Mapping[str, str]) -> Checkpoints:
        folder = self.folder
        results.claim_folder(folder, keep_events=self.events is None)
        return Checkpoints(
            folder, settings, self.seconds, resume=self.resume, events=bool(self.events)
        )

    def _saved_settings(self, now: Scenario) -> dict[str, str] | None:
        """Those of a result that was saved with no checkpoint."""
        with contextlib.suppress(InputError):
            if results.holds_result(self.folder) and (saved := results.read_scenario(self.folder)):
                path = self.folder / results.SCENARIO
                return _scenario_settings(Scenario(path, saved, plugins=now.plugins))
        return None


def _scenario_settings(scenario: Scenario) -> dict[str, str]:
    settings = portable(scenario, lambda name: _digest(scenario.files.source(name).data))
    code = {f"the code of {name}": DIGEST + each for name, each in scenario.digests().items()}
    return {key: text for key, text in settings.items() if not key.startswith("sweep.")} | code


def _fields(name: str, settings: object) -> dict[str, str]:
    fields = dataclasses.fields(settings) if dataclasses.is_dataclass(settings) else ()
    values = {field.name: getattr(settings, field.name) for field in fields} or vars(settings)
    return {f"{name}.{key}": _text(value) for key, value in values.items()}


def _text(value: object) -> str:
    if isinstance(value, int | float | str | None):
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if isinstance(value, list | tuple):  # a rule's count is state, and no setting
        value = [dataclasses.replace(v) if isinstance(v, Matching) else v for v in value]
    return DIGEST + digest_of(value)


def _probe(cost: Cost) -> str:
    """A cost may be any code, so it is known by what it gives at a few points."""
    points = np.random.default_rng(0).random((3, cost.dimension)) * [[1], [-3], [1000]]
    found: list[float] = [cost.dimension, cost.modulus]
    for x, measure in itertools.product(points, (cost.value, cost.violation)):
        # The run may never go where a user's function is not defined.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            found.append(measure(x))
    return _digest(" ".join(f"{each:.11g}" for each in found).encode())


def _digest(data: bytes) -> str:
    return DIGEST + hashlib.sha256(data).hexdigest()
