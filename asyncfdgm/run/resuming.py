"""Claiming a folder for a run's checkpoints, and naming what may not change when it resumes."""

import contextlib
import dataclasses
import hashlib
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asyncfdgm.base.checks import check_number
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import Cost
from asyncfdgm.methods.registry import is_built_in
from asyncfdgm.network.faults.rules import Matching
from asyncfdgm.run.run import Run
from asyncfdgm.run.storage import results
from asyncfdgm.run.storage.checkpoints import CHECKPOINT, CODE, DIGEST, Checkpoints, refuse_changes
from asyncfdgm.scenario.digests import digest_of
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.identity import portable

COMPARED_ROUNDS = 100
"""Of a schedule that has no period."""


@contextlib.contextmanager
def checkpointing(
    run: Run, out: str | Path | None, seconds: float, *, resume: bool, events: bool | None = None
) -> Iterator[Checkpoints | None]:
    """Claim the folder `out`, if there is one, and give the watcher that saves the run there.

    `events` says whether the result comes with an event log. With None, one in the folder is the
    user's.
    """
    check_number("checkpoint_seconds", seconds, least=0)
    if out is None:
        if resume:
            raise InputError("resume=True needs the folder of the run to resume. Give it as out.")
        yield None
        return
    folder = Path(out)
    settings = _of_scenario(run.scenario) if run.scenario else _of_objects(run)
    if run.scenario and resume and not (folder / CHECKPOINT).exists():
        refuse_changes(folder, _of_saved_result(folder, run.scenario) or settings, settings)
    if metrics := list(run.experiment.metrics):
        settings["the list of metrics"] = repr(metrics)
    with results.kept_only_if_used(folder):
        results.claim_folder(folder, keep_events=events is None)
        checkpoints = Checkpoints(folder, settings, seconds, resume=resume, events=bool(events))
        with checkpoints.log or contextlib.nullcontext():
            yield checkpoints


def _of_scenario(scenario: Scenario) -> dict[str, str]:
    settings = portable(scenario, lambda name: _digest(scenario.files.source(name).data))
    return settings | {f"the code of {k}": CODE + each for k, each in scenario.digests().items()}


def _of_saved_result(folder: Path, now: Scenario) -> dict[str, str] | None:
    with contextlib.suppress(InputError):
        if results.holds_result(folder) and (saved := results.read_scenario(folder)):
            return _of_scenario(Scenario(folder / results.SCENARIO, saved, plugins=now.plugins))
    return None


def _of_objects(run: Run) -> dict[str, str]:
    experiment, schedule = run.experiment, run.experiment.schedule
    settings = {key: str(getattr(experiment, key)) for key in ("rounds", "tolerance", "seed")}
    settings["method"] = experiment.method.name
    if experiment.start is not None:
        settings["start"] = _digest(experiment.start.tobytes())
    if not is_built_in(kind := type(experiment.method)):
        settings["the code of the method"] = CODE + digest_of(kind)
    for name in ("method", "protocol", "faults"):
        settings |= _fields(name, getattr(experiment, name))
    rounds = schedule.rounds(experiment.seed)
    first = list(itertools.islice(rounds, schedule.period or COMPARED_ROUNDS))
    plain = repr([schedule, schedule.links, first, digest_of(schedule.measured)])
    settings["the network"] = _digest(plain.encode())
    settings |= {name: _text(value) for name, value in run.problem.settings().items()}
    return settings | {f"the cost of node {k!r}": _probe(c) for k, c in run.problem.costs.items()}


def _fields(name: str, settings: object) -> dict[str, str]:
    fields = dataclasses.fields(settings) if dataclasses.is_dataclass(settings) else ()
    values = {field.name: getattr(settings, field.name) for field in fields} or vars(settings)
    return {f"{name}.{key}": _text(value) for key, value in values.items()}


def _text(value: object) -> str:
    if isinstance(value, int | float | str | None):
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if isinstance(value, list | tuple):  # a rule's count is state, and no setting
        value = [dataclasses.replace(v) if isinstance(v, Matching) else v for v in value]
    return CODE + digest_of(value)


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
