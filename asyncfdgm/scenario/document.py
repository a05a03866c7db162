"""A scenario file and its overrides."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, NamedTuple

from asyncfdgm.base.errors import InputError, blaming
from asyncfdgm.base.parsing import as_toml, defaults, dotted
from asyncfdgm.files import migrations
from asyncfdgm.files.grids.matlab import is_case
from asyncfdgm.files.named import Files
from asyncfdgm.files.text.decoding import Source, Text, decode
from asyncfdgm.scenario.keys import ScenarioKeys, is_path
from asyncfdgm.scenario.plugins import Code, Plugins
from asyncfdgm.scenario.sections import read_keys

PAPER = "paper"
"""The name of the built-in scenario."""
_SECTIONS = ("problem", "network", "method", "protocol", "faults")


class Objects(NamedTuple):
    """A run that was made in Python. It stands for all tables but `[method]` and `[compare]`."""

    run: Any
    identity: dict[str, str]


class Scenario:
    """Settings as written. Its copies share the `files` and `plugins`, which travel with it."""

    def __init__(
        self,
        path: Path,
        settings: dict[str, Any],
        files: Files | None = None,
        plugins: Plugins | None = None,
        objects: Objects | None = None,
    ) -> None:
        self.path, self.settings, self.files = path, settings, files or Files(path.parent)
        self.plugins, self.objects = plugins or Plugins(), objects

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.path, self.settings, self.files, self.plugins, self.objects)

    @classmethod
    def paper(cls) -> "Scenario":
        """The paper's experiment: its costs on 30 nodes with 60 links, and B = 5."""
        network = {"topology": {"kind": "random", "nodes": 30}, "schedule": "periodic", "B": 5}
        return cls(Path(PAPER), {"problem": {"costs": "paper"}, "network": network})

    @classmethod
    def read(
        cls, path: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
    ) -> "Scenario":
        """Take a file, a MATPOWER case, a dictionary, or "paper" if no file has that name."""
        if isinstance(path, Mapping):
            settings = cls(Path("scenario"), {}).overridden(as_toml(path)).settings
            return cls(Path("scenario"), migrations.scenario(settings)).overridden(overrides or {})
        if str(path) == PAPER and not Path(path).is_file():
            return cls.paper().overridden(overrides or {})
        text = decode(Source.read(Path(path)))
        try:
            settings = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            if is_case(Text(str(path), text, ())):
                case = cls(Path(path), {"problem": {"grid": Path(path).name}})
                return case.overridden(overrides or {})
            place = re.search(r"at line (\d+)", str(error))
            line = " in " + repr(text.split("\n")[int(place[1]) - 1][:80]) if place else ""
            raise InputError(
                f"{path} is not valid TOML: {error}{line}. Text needs straight quotes, paths need "
                "forward slashes and numbers a decimal point."
            ) from None
        return cls(Path(path), migrations.scenario(settings)).overridden(overrides or {})

    def overridden(self, overrides: Mapping[str, Any]) -> "Scenario":
        """Return a copy with each dotted key set, in order. A table replaces the whole table."""
        settings = copy.deepcopy(self.settings)
        for key, value in overrides.items():
            *parents, last = key.split(".")
            table = settings
            for parent in parents:
                table = table.setdefault(parent, {})
                if not isinstance(table, dict):
                    single = ", or give it single brackets" * isinstance(table, list)
                    raise InputError(
                        f"Cannot set {key}: {parent} is no table. Set it whole{single}."
                    )
            table[last] = as_toml(value)
        return self.holding(settings)

    def holding(self, settings: dict[str, Any]) -> "Scenario":
        return Scenario(self.path, settings, self.files, self.plugins, self.objects)

    @cached_property
    def keys(self) -> ScenarioKeys:
        with blaming(str(self.path)):
            stand_in = self.paper().settings if self.objects else {}
            return read_keys(self.settings | stand_in, self.plugins)

    def resolved(self) -> dict[str, Any]:
        """The settings with their defaults written out, and paths that hold from any folder."""
        keys, settings = self.keys, copy.deepcopy(self.settings)
        resolved = defaults(ScenarioKeys) | settings
        for section in ["method"] if self.objects else _SECTIONS:
            resolved[section] = defaults(type(getattr(keys, section))) | settings.get(section, {})
        resolved["method"] = {"name": keys.method.name} | resolved["method"]
        return located(resolved, self.files)

    def code(self) -> dict[str, Code]:
        """Each piece of a user's code that this scenario names, by its description."""
        method = self.settings.get("method", {}).get("name")
        named = {"costs": self.keys.problem.function, "method": method}
        found = {f"the {k} {n!r}": self.plugins.code(k, n) for k, n in named.items() if n}
        return {description: code for description, code in found.items() if code}

    def digests(self) -> dict[str, str]:
        return {name: code.digest for name, code in self.code().items()}


def located(settings: dict[str, Any], files: Files) -> dict[str, Any]:
    """Make the settings' paths hold from any folder."""
    for key, name in list(dotted(settings)):
        if is_path(key, name):
            *parents, last = key.split(".")
            reduce(dict.__getitem__, parents, settings)[last] = (
                files.locate(name).resolve().as_posix()
            )
    return settings


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` words. A value is TOML if it can be, and text otherwise."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, such as faults.drop=0.1, not {assignment!r}.")
        overrides.pop(key, None)
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides
