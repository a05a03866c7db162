"""The reference describes every parameter that exists, and no other."""

import dataclasses
import inspect
import re
import runpy
import typing
from pathlib import Path

import pytest

import asyncfdgm as af
from asyncfdgm import testing
from asyncfdgm.engine.experiment import Experiment

MAKER = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "make_reference.py"))
PUBLIC = {name: getattr(module, name) for module in (af, testing) for name in module.__all__}
METHOD = re.compile(r"^- `(?:await |\w+\.)?(\w+)\(.*((?:\n  - .*)*)", re.MULTILINE)


def by_name(rows):
    return {name: text for names, text in rows for name in re.findall(r"`([*\w]+)`", names)}


def table(entry, heading):
    """The last cell of each row in this table, by each name in the row's first cell."""
    found = re.search(rf"^\| {heading} \|.*\n.*((?:\n\|.*)*)", entry, re.MULTILINE)
    rows = [row[2:-2].split(" | ") for row in found[1].splitlines()[1:]] if found else []
    return by_name((row[0], row[-1]) for row in rows)


def parameters(function, described):
    """Typed keywords such as `**options` count one by one, unless they are described as a whole."""
    for each in inspect.signature(function).parameters.values():
        if each.kind is not each.VAR_KEYWORD:
            yield from {each.name} - {"self"}
        elif f"**{each.name}" in described or not typing.get_args(each.annotation):
            yield f"**{each.name}"
        else:
            yield from typing.get_args(each.annotation)[0].__annotations__


def mismatches(function, described, shared=()):
    real = set(parameters(function, described))
    yield from (f"{name} is not described" for name in real.difference(described, shared))
    yield from (f"{name} does not exist" for name in described.keys() - real)
    for name, text in described.items():
        if other := re.match(r"As for \[?`(?:af\.)?(\w+)`", text):
            # That entry is checked too, so it is enough that it takes the same parameter.
            target = PUBLIC[other[1]]
            if name not in {*parameters(target, ()), *parameters(target, [name])}:
                yield f"{name} is not described under {other[1]}"


def gaps(name):
    """What is wrong with a name's entry, as the docstrings make it now."""
    thing, entry = PUBLIC[name], MAKER["entry"](name)
    found, shared, used = [], table(entry, "in these methods"), set()
    if "(" in entry.splitlines()[2]:
        found += mismatches(thing, table(entry, "parameter"))
    for method, items in METHOD.findall(entry):
        described = by_name(re.findall(r"- (`\S+`(?:, `\S+`)*)(?: \(.*?\))?: (.*)", items))
        function = getattr(thing, method)
        found += (f"{method}: {each}" for each in mismatches(function, described, shared))
        used.update(parameters(function, described))
    found += (f"no method takes {each}" for each in shared.keys() - used)
    if inspect.isfunction(thing) and "\n**Returns:** " not in entry:
        found.append("nothing is said of what it returns")
    return sorted(found)


@pytest.mark.parametrize("name", PUBLIC)
def test_an_entry_describes_its_parameters_and_no_others(name):
    assert gaps(name) == []


@pytest.mark.parametrize(
    ("name", "thing", "old", "new", "expected"),
    [
        ("load", af.load, "folder:", "path:", ["folder is not described", "path does not exist"]),
        ("load", af.load, "Returns:", "Gives: it is", ["nothing is said of what it returns"]),
        ("solve", af.solve, "seed=0:", "rounds=0:", ["seed is not described"]),
        ("compare", af.compare, "`run_study`", "`Ball`", ["jobs is not described under Ball"]),
        ("Result", af.Result.predict, "scores:", "rows:", ["predict: scores is not described"]),
        ("Method", af.Method, "neighbour:", "peer:", ["no method takes peer"]),
    ],
)
def test_a_spoilt_docstring_is_caught(monkeypatch, name, thing, old, new, expected):
    spoilt = thing.__doc__.replace(old, new)
    monkeypatch.setattr(thing, "__doc__", spoilt)
    assert set(expected) <= set(gaps(name))


def test_the_stated_defaults_of_the_options_are_those_of_a_run():
    entry = MAKER["entry"]("solve")
    for field in dataclasses.fields(Experiment):
        if field.name in ("rounds", "tolerance", "seed"):
            assert f"| `{field.name}` | `{field.default}` |" in entry


def test_every_field_of_a_message_or_an_event_is_described():
    common = table(MAKER["entry"]("Message"), "attribute")
    for name, thing in PUBLIC.items():
        if isinstance(thing, type) and issubclass(thing, testing.Message | testing.Event):
            described = table(MAKER["entry"](name), "attribute")
            inherited = common if issubclass(thing, testing.Message) else ()
            assert set(thing.__struct_fields__).difference(described, inherited) == set(), name


def test_a_parameter_and_a_method_of_one_name_do_not_hide_each_other():
    assert "\n- `check()`" in MAKER["entry"]("Harness")
    assert "candidate" in table(MAKER["entry"]("FdgmAA"), "parameter")


def test_a_parameter_is_not_linked_to_a_function_of_its_name():
    assert "(#optimum)" not in MAKER["entry"]("solve")
    assert "(#drop)" not in MAKER["entry"]("Faults")


def test_the_members_that_are_left_out_exist():
    for name, hidden in MAKER["INTERNAL"].items():
        assert set(hidden.split()) <= MAKER["members"](PUBLIC[name]).keys(), name
