"""What a study consists of, in terms that hold wherever its files are moved."""

import copy
import functools
import hashlib
from pathlib import Path
from typing import Any

import tomli_w
from msgspec import Struct
from msgspec.structs import replace

from asyncfdgm.base.errors import blaming
from asyncfdgm.base.parsing import dotted
from asyncfdgm.batch.study.sweep import (
    Label,
    Sweep,
    applied,
    combinations,
    covered,
    describe,
    label,
)
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.identity import LATER_DEFAULTS, canonical, portable
from asyncfdgm.scenario.keys import FILE_KEYS

FORMAT = 1


class StudyPlan(Struct, frozen=True):
    """The content of `study.json`."""

    format: int
    name: str
    sweep: dict[str, list[Label]]
    runs: list[str]
    """For each combination in turn, a hash of its settings and of the content of its files."""
    settings: dict[str, str]
    """The first run's settings by dotted key, defaults included, with a hash for each file."""
    given: list[str]
    """The keys that the user set and that the sweep leaves alone."""
    files: dict[str, str]
    """The SHA-256 of each file, by its name in the scenario."""
    scenario: str
    """The resolved scenario with its sweep, as TOML."""
    code: dict[str, str] = {}
    """A hash of each piece of a user's code. It is part of the hash of each run that uses it."""
    former_rounds: list[int] = []
    """The lower round limits that the study has had, under which runs may still be filed."""

    @classmethod
    def of(cls, base: Scenario, sweep: Sweep, *, former: bool = False) -> "StudyPlan":
        """Check the keys of every run, and read every file into `base`.

        With `former`, a user's code has the hashes under which release 0.3.0 filed its runs.
        """
        files: dict[str, str] = {}

        def digest(name: str) -> str:
            if name not in files:
                files[name] = hashlib.sha256(base.files.source(name).data).hexdigest()
            return files[name]

        runs: list[str] = []
        code: dict[str, str] = {}
        for values in combinations(sweep):
            with blaming(f"With {describe(values)}"):
                scenario = applied(base, values)
                own = scenario.digests()
                settings, code = portable(scenario, digest) | own, code | own
            if not runs:
                first = settings
            runs.append(hashlib.sha256(canonical(settings).encode()).hexdigest()[:16])
        return cls(
            format=FORMAT,
            name=base.path.stem,
            sweep={key: list(map(label, values)) for key, values in sweep.items()},
            runs=runs,
            settings=first,
            given=[key for key, _ in dotted(base.settings) if not covered(key, sweep)],
            files=files,
            scenario=tomli_w.dumps(_resolved(base, sweep)),
            code=code,
        )

    @property
    def rounds(self) -> int | None:
        """The round limit, unless that is swept."""
        return None if "rounds" in self.sweep else int(self.settings["rounds"])

    def continuing(self, earlier: "StudyPlan") -> "StudyPlan":
        """This plan, with what it must remember of an earlier one."""
        former = {*earlier.former_rounds, earlier.rounds} - {self.rounds}
        limits = sorted(limit for limit in former if limit is not None)
        return replace(self, files=earlier.files | self.files, former_rounds=limits)

    def conflict(self, earlier: "StudyPlan") -> str | None:
        """Say why this study cannot continue an earlier one.

        Only swept values may differ, and the round limit may rise.
        """
        if self.sweep.keys() != earlier.sweep.keys():
            return f"it swept {', '.join(earlier.sweep)}, not {', '.join(self.sweep)}"
        for name, digest in self.files.items():
            if earlier.files.get(name, digest) != digest:
                return f"the content of {name} has changed"
        for key in (*self.given, *earlier.given):
            unset = canonical(LATER_DEFAULTS[key]) if key in LATER_DEFAULTS else "not set"
            then, now = earlier.settings.get(key, unset), self.settings.get(key, unset)
            if key == "rounds" and int(now) < int(then):
                return f"rounds was {then}, not {now}, and can only be raised"
            if then != now and key != "rounds":
                return (
                    f"{key} was another file"
                    if key in FILE_KEYS
                    else f"{key} was {then}, not {now}"
                )
        return None


def _resolved(base: Scenario, sweep: Sweep) -> dict[str, Any]:
    """Settings that repeat the study from any folder."""

    def located(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: located(f"{key}.{name}", each) for name, each in value.items()}
        if key in FILE_KEYS and isinstance(value, str) and value in base.files.sources:
            return Path(base.files.sources[value].name).resolve().as_posix()
        return value

    settings = applied(base, next(combinations(sweep))).resolved()
    if "method.name" in sweep:  # one method's defaults are unknown keys to the next
        settings["method"] = copy.deepcopy(base.settings.get("method", {}))
    for key in sweep:
        *parents, last = key.split(".")
        functools.reduce(lambda table, name: table.get(name, {}), parents, settings).pop(last, None)
    swept = {key: [located(key, value) for value in values] for key, values in sweep.items()}
    return settings | {"sweep": swept}
