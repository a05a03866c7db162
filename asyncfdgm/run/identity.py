"""What makes two runs the same, wherever their files are, and how two of them differ."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import sys
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from asyncfdgm.base.parsing import dotted
from asyncfdgm.costs import Cost
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.files.named import Files
from asyncfdgm.problems.problem import Problem
from asyncfdgm.scenario.digests import Digests
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import FILE_KEYS, is_path, marked

Identity: TypeAlias = dict[str, str]
"""All that defines a run, as text by name."""

DIGEST = "sha256 "
"""How a value begins that stands for a file."""
CODE = f"{DIGEST}of code "
"""The same for code and objects, whose hashes hold only within one version of the package."""
UNKNOWN = f"{CODE}unknown"
"""Stands for an object that cannot be compared."""
COMPARED_ROUNDS = 100
"""Of a schedule that has no period."""
_LOADED = "what Python 3."
"""How a key begins that only hosts with the same version of Python can compare."""
_LONGEST_SHOWN = 160


class Difference(NamedTuple):
    key: str
    was: str
    now: str

    def __str__(self) -> str:
        if DIGEST in (both := self.was + self.now) or len(both) > _LONGEST_SHOWN:
            return f"{self.key} has changed"
        return f"{self.key} was {self.was}, not {self.now}"


def differences(was: Mapping[str, str], now: Mapping[str, str]) -> list[Difference]:
    keys = (k for k in {**was, **now} if not k.startswith(_LOADED) or (k in was and k in now))
    pairs = (Difference(key, was.get(key, "unset"), now.get(key, "unset")) for key in keys)
    return [each for each in pairs if each.was != each.now]


def of_scenario(scenario: Scenario, *, shared: bool = False) -> Identity:
    """Every key with its default written out, each file by its content, and the user's code.

    With `shared`, only what the hosts of one run must agree on, whatever their files' line ends.
    """
    settings, left_out = {}, marked("local" if shared else "aside")
    given = dict(dotted(scenario.settings))
    for key, value in dotted(scenario.resolved()):
        is_file = is_path(key, value)
        if key.partition(".")[0] in left_out:
            continue
        if key in left_out and (is_file or key not in FILE_KEYS):
            continue
        if is_file:
            value = scenario.files.once(_of_file, (given[key], shared))
        settings[key] = canonical(value)
    settings |= scenario.objects.identity if scenario.objects else {}
    for name, code in scenario.code().items():
        settings[f"the code of {name}"] = CODE + (code.text_digest() if shared else code.digest)
        if shared and code.readable:
            settings[f"{_LOADED}{sys.version_info.minor} loaded of {name}"] = CODE + code.digest
    return settings


def _of_file(which: tuple[str, bool], files: Files) -> str:
    name, any_line_ends = which
    data = files.source(name).data
    data = data.replace(b"\r\n", b"\n") if any_line_ends else data
    return DIGEST + hashlib.sha256(data).hexdigest()


def canonical(value: object) -> str:
    """JSON in which the order of keys does not matter and 1.0 is 1."""

    def number(text: str) -> float:
        return int(float(text)) if float(text).is_integer() else float(text)

    return json.dumps(json.loads(json.dumps(value), parse_float=number), sort_keys=True)


def of_experiment(experiment: Experiment) -> Identity:
    """The settings of a run that was made from objects."""
    settings = {key: getattr(experiment, key) for key in ("rounds", "tolerance", "seed", "start")}
    settings["method"] = experiment.method.name
    settings["the code of the method"] = type(experiment.method)
    for name in ("method", "protocol", "faults"):
        table = getattr(experiment, name)
        fields = dataclasses.fields(table) if dataclasses.is_dataclass(table) else ()
        values = {field.name: getattr(table, field.name) for field in fields} or vars(table)
        settings |= {f"{name}.{key}": value for key, value in values.items()}
    schedule = experiment.schedule
    first = itertools.islice(schedule.rounds(experiment.seed), schedule.period or COMPARED_ROUNDS)
    settings["the network"] = repr(list(first)), schedule
    return of_objects(settings)


def of_problem(problem: Problem) -> Identity:
    """One period's costs with their data and constraints, and all that couples them."""
    costs = {f"the cost of node {name!r}": cost for name, cost in problem.costs.items()}
    defined = of_objects(costs | {"the problem": problem})
    return defined | of_objects({f"the value of {key}": _probe(costs[key]) for key in costs})


def of_period(problem: Problem) -> str:
    return of_objects({"": problem})[""]


def of_objects(objects: Mapping[str, object]) -> Identity:
    digests = Digests()

    def text(value: object) -> str:
        if isinstance(value, int | float | str | None):
            return str(int(value) if isinstance(value, float) and value.is_integer() else value)
        return CODE + digest if (digest := digests.of(value)) else UNKNOWN

    return {key: text(value) for key, value in objects.items()}


def _probe(cost: Cost) -> list[str]:
    """A user's function may also read a file, which only its values can show."""
    found = []
    for x in np.random.default_rng(0).random((3, cost.dimension)) * [[1], [-3], [1000]]:
        # The run may never go where that function is not defined.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            found.append(f"{cost.value(x):.11g}")
    return found
