"""What a study consists of, in terms that hold wherever its files are moved."""

import copy
import functools
import hashlib
from pathlib import Path
from typing import Any

import tomli_w
from msgspec import Struct

from asyncfdgm.base.errors import blaming
from asyncfdgm.batch.runner import name_of
from asyncfdgm.batch.sweep import Label, Sweep, applied, combinations, describe, label
from asyncfdgm.files.migrations import FORMAT
from asyncfdgm.run.identity import of_scenario
from asyncfdgm.run.storage.folder import Folder
from asyncfdgm.run.storage.results import versions
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import is_path

PLAN = "study.json"


class Plan(Struct, frozen=True):
    """The content of `study.json`."""

    format: int
    name: str
    sweep: dict[str, list[Label]]
    runs: list[str]
    """For each combination in turn, the name of its file: a hash of its identity."""
    settings: dict[str, str]
    """The first run's identity."""
    files: dict[str, str]
    """The SHA-256 of each file, by its name in the scenario."""
    scenario: str
    """The resolved scenario with its sweep, as TOML."""
    code: dict[str, str] = {}
    """A hash of each piece of a user's code. It is in the identity of each run that uses it."""
    former_rounds: list[int] = []
    """The lower round limits that the study has had, under which runs may still be filed."""
    aliases: dict[str, str] = {}
    """The names of runs that are filed under another hash than they would get now, by that."""
    release: str = ""
    """What stored it. Another release, or another Python, has other hashes for the same code."""

    @classmethod
    def of(cls, base: Scenario, sweep: Sweep) -> "Plan":
        """Check the keys of every run, and read every file into `base`."""
        runs: list[str] = []
        code: dict[str, str] = {}
        for values in combinations(sweep):
            with blaming(f"With {describe(values)}"):
                scenario = applied(base, values)
                runs.append(name_of(of_scenario(scenario)))
                code |= scenario.digests()
        sources = base.files.sources
        return cls(
            format=FORMAT,
            name=base.path.stem,
            sweep={key: list(map(label, values)) for key, values in sweep.items()},
            runs=runs,
            settings=of_scenario(applied(base, next(combinations(sweep)))),
            files={name: hashlib.sha256(each.data).hexdigest() for name, each in sources.items()},
            scenario=tomli_w.dumps(_resolved(base, sweep)),
            code=code,
            release="{asyncfdgm} on Python {python}".format(**versions()),
        )

    @classmethod
    def read(cls, folder: Folder) -> "Plan":
        return folder.read(PLAN, cls, "Use a new folder.")

    @property
    def rounds(self) -> int | None:
        """The round limit, unless that is swept."""
        return None if "rounds" in self.sweep else int(self.settings["rounds"])


def _resolved(base: Scenario, sweep: Sweep) -> dict[str, Any]:
    """Settings that repeat the study from any folder."""

    def located(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: located(f"{key}.{name}", each) for name, each in value.items()}
        if is_path(key, value) and value in base.files.sources:
            return Path(base.files.sources[value].name).resolve().as_posix()
        return value

    settings = applied(base, next(combinations(sweep))).resolved()
    if "method.name" in sweep:  # one method's defaults are unknown keys to the next
        settings["method"] = copy.deepcopy(base.settings.get("method", {}))
    for key in sweep.keys() - {"problem"}:  # only an older release left that table out
        *parents, last = key.split(".")
        functools.reduce(lambda table, name: table.get(name, {}), parents, settings).pop(last, None)
    swept = {key: [located(key, value) for value in values] for key, values in sweep.items()}
    return settings | {"sweep": swept}
