"""The first promise: a program that follows the manual of the last release keeps working."""

import json
import re
from pathlib import Path

import pytest

import asyncfdgm as af
from asyncfdgm.testing import Harness
from tests.release import interface
from tests.release.conftest import STORED

THEN = json.loads(Path(__file__).with_name("names.json").read_text("utf-8"))
PROGRAM = "python -m "


def assert_takes_the_same_calls(now, then):
    """The old parameters keep their place, kind and default, and any new one is optional."""
    if then is None:
        return
    now, then = ([re.sub(r"asyncfdgm[\w.]*\.", "", each) for each in side] for side in (now, then))
    required = {each for each in then if each[-1] == " "}  # which may have gained a default
    now = [
        bare if (bare := " ".join(each.split(" ")[:2]) + " ") in required else each for each in now
    ]
    assert set(then) <= set(now)
    by_place = [each for each in then if "POSITIONAL" in each]
    assert now[: len(by_place)] == by_place
    assert [each for each in set(now) - set(then) if each[-1] == " " and "VAR_" not in each] == []


@pytest.fixture(scope="module")
def names():
    return interface.names()


@pytest.mark.parametrize("name", [name for name in THEN if not name.startswith(PROGRAM)])
def test_a_public_name_keeps_its_arguments_and_members(names, name):
    now, then = names[name], THEN[name]
    assert_takes_the_same_calls(now["parameters"], then["parameters"])
    for member, parameters in then["members"].items():
        if (name, member) == ("asyncfdgm.Accelerated", "terms"):  # the manual never showed it
            continue
        assert_takes_the_same_calls(now["members"][member], parameters)
    assert set(now.get("abstract", ())) <= set(then.get("abstract", ()))
    assert now.get("dataclass") or not then.get("dataclass")


@pytest.mark.parametrize(
    "changed",
    [
        ["a POSITIONAL_OR_KEYWORD "],
        ["a POSITIONAL_OR_KEYWORD ", "b POSITIONAL_OR_KEYWORD 2"],
        ["a POSITIONAL_OR_KEYWORD ", "c POSITIONAL_OR_KEYWORD 0", "b POSITIONAL_OR_KEYWORD 1"],
        ["a POSITIONAL_OR_KEYWORD ", "b POSITIONAL_OR_KEYWORD 1", "c KEYWORD_ONLY "],
    ],
    ids=["removed", "another default", "moved", "newly required"],
)
def test_the_comparison_notices_a_parameter_that_is(changed):
    with pytest.raises(AssertionError):
        assert_takes_the_same_calls(changed, interface.parameters(lambda a, b=1: None))


@pytest.mark.parametrize("name", [name for name in THEN if name.startswith(PROGRAM)])
def test_a_program_keeps_its_flags(name, cli):
    program, *command = (words := name.removeprefix(PROGRAM)).split()
    text = cli(*command, "--help").out if program == "asyncfdgm" else None
    assert set(THEN[name]) <= set(interface.flags(words, text))


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(STORED.glob("0.[13].0/inputs/*.toml")) if path.stem != "own"],
    ids=lambda path: path.stem,
)
def test_scenarios_with_all_the_keys_of_earlier_releases_still_run(cli, path):
    assert cli("run", path, "--json", set=["rounds=2"]).json["rounds"] == 2


async def test_every_way_to_run_gives_a_result_that_saves_and_plots(tmp_path):
    arguments = (af.paper_costs(nodes=3, features=2), af.topology("ring", 3))
    async with Harness(*arguments, rounds=2) as run:
        results = [await run.finish(), run.result(), await af.emulate(*arguments, rounds=2)]
    for result in (*results, af.load(STORED / "0.1.0" / "run")):
        assert isinstance(result, af.Result)
        result.save(tmp_path)
        assert af.load(tmp_path).plot().lines[0].get_xdata()[-1] == result.rounds
