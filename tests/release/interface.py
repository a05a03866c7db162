"""The interface of whichever version of the package is installed, as plain data."""

import dataclasses
import inspect
import re
import subprocess
import sys

import asyncfdgm
import asyncfdgm.testing


def parameters(function):
    """The name, kind and default of each parameter, or None if Python cannot tell them."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    return [
        f"{p.name} {p.kind.name} {'' if p.default is p.empty else repr(p.default)}" for p in found
    ]


def members(cls):
    """Each public member that the package gives a class, with its parameters if it has any."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("asyncfdgm")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: parameters(each) if callable(each) else None for name, each in found.items()}


def names():
    described = {}
    for module in (asyncfdgm, asyncfdgm.testing):
        for name in module.__all__:
            thing = getattr(module, name)
            described[f"{module.__name__}.{name}"] = entry = {"parameters": parameters(thing)}
            if inspect.isclass(thing):
                entry["members"] = members(thing)
                entry["abstract"] = sorted(getattr(thing, "__abstractmethods__", ()))
                entry["dataclass"] = dataclasses.is_dataclass(thing)
    return described


def help_of(program):
    command = [sys.executable, "-m", *program.split(), "--help"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def programs():
    commands = re.findall(r"^  (\w+)", help_of("asyncfdgm").partition("Commands:")[2], re.MULTILINE)
    return [
        "asyncfdgm",
        "asyncfdgm.demo",
        "asyncfdgm.testing",
        *(f"asyncfdgm {c}" for c in commands),
    ]


def flags(program, text=None):
    listed = re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)", text or help_of(program), re.MULTILINE)
    return sorted(flag for spellings in listed for flag in spellings.split(", "))


def leaves(value, path=""):
    """Every number and word in some JSON or TOML, by its dotted path."""
    if not isinstance(value, dict | list):
        return {path[1:]: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, each in items for k, v in leaves(each, f"{path}.{key}").items()}
