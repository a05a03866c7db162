"""The first promise: a program written against a release keeps working."""

import re
import tomllib

import pytest

import asyncfdgm as af
from asyncfdgm.testing import Harness
from tests.release import hooks, interface, program
from tests.release.record import RELEASES, SCENARIOS, STORED
from tests.release.recorded import assert_holds, each_recorded, recorded


def assert_takes_the_same_calls(now, then):
    """The old parameters keep their place, kind and default, and any new one is optional."""
    if then is None:
        return
    now, then = ([re.sub(r"asyncfdgm[\w.]*\.", "", each) for each in side] for side in (now, then))
    assert set(then) <= set(now)
    by_place = [each for each in then if "POSITIONAL" in each]
    assert now[: len(by_place)] == by_place
    assert [each for each in set(now) - set(then) if each[-1] == " " and "VAR_" not in each] == []


@pytest.fixture(scope="module")
def names():
    return interface.names()


@pytest.mark.parametrize(("release", "name"), each_recorded("names"))
def test_a_public_name_keeps_its_arguments_and_members(names, release, name):
    now, then = names[name], recorded(release, "names")[name]
    assert_takes_the_same_calls(now["parameters"], then["parameters"])
    for member, parameters in then.get("members", {}).items():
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


@pytest.mark.parametrize(("release", "name"), each_recorded("hooks"))
def test_an_override_that_a_release_called_is_still_called(release, name):
    then = recorded(release, "hooks")[name]
    assert hooks.calls_on(name, then) == then


@pytest.mark.parametrize(("release", "name"), each_recorded("flags"))
def test_a_program_keeps_its_flags(release, name, cli):
    program, *command = name.split()
    text = cli(*command, "--help").out if program == "asyncfdgm" else None
    assert set(recorded(release, "flags")[name]) <= set(interface.flags(name, text))


@pytest.mark.parametrize("release", RELEASES)
def test_the_stored_scenarios_use_every_key(release):
    paths = STORED.glob("*/inputs/*.toml")
    used = interface.leaves([tomllib.loads(path.read_text("utf-8")) for path in paths])
    unused = set(recorded(release, "keys")["scenario"]).difference(*(p.split(".") for p in used))
    assert not unused


@pytest.mark.parametrize("verb", ["run", "check"])
@pytest.mark.parametrize(("release", "name"), [(r, n) for r in RELEASES for n in SCENARIOS[r]])
def test_a_scenario_gives_the_same_json(cli, verb, release, name):
    done = cli(verb, STORED / release / "inputs" / f"{name}.toml", "--json")
    assert_holds(done.json, recorded(release, "outputs")[f"{verb} {name}"], done.json.get("method"))


# In that release it could blow up after a missed message, and the cure changes those runs.
CORRECTED = [("0.3.0", "admm-adaptive, deadline"), ("0.3.0", "admm-adaptive, free")]


@pytest.mark.parametrize(
    ("release", "run"), [r for r in each_recorded("iterates") if r not in CORRECTED]
)
def test_a_method_gives_the_same_iterates_under_faults(release, run):
    name, sync = run.split(", ")
    method = program.METHODS[name]
    assert_holds(program.run(method, sync), recorded(release, "iterates")[run], method.name)


async def test_every_way_to_run_gives_a_result_that_saves_and_plots(tmp_path):
    arguments = (program.costs(smooth=True), af.topology("ring", program.NODES))
    async with Harness(*arguments, rounds=2) as run:
        results = [await run.finish(), run.result(), await af.emulate(*arguments, rounds=2)]
    for result in (*results, af.load(STORED / "0.1.0" / "run")):
        assert isinstance(result, af.Result)
        result.save(tmp_path)
        assert af.load(tmp_path).plot().lines[0].get_xdata()[-1] == result.rounds
