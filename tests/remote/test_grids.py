"""Shared resources across hosts."""

import asyncio
from pathlib import Path

import pytest

import asyncfdgm as af
from asyncfdgm.remote.coordinator import Coordinator
from asyncfdgm.run.storage.results import summarise

VALLEYS = Path(__file__).parents[2] / "demos" / "grid" / "valleys.m"


@af.register
def three_makers(nodes, seed):
    costs = {name: af.Quadratic([[1.0 + place]]) for place, name in enumerate(nodes)}
    return af.Coupled(costs, dict.fromkeys(nodes, 1), 11)


def coordinator(rig):
    return rig.spawn(Coordinator(rig.scenario(), rig._access({})).run())


@pytest.mark.parametrize(
    ("method", "model"),
    [("admm-adaptive", "prices"), ("fdgm-qn", "prices"), ("admm-adaptive", "borders")],
)
async def test_a_grid_gives_what_the_emulator_gives(rig, method, model):
    problem = f"[problem]\ngrid = '{VALLEYS}'\nmodel = '{model}'"
    rig.path.write_text(f"{problem}\n[method]\nname = '{method}'")
    rig.settings = {"tolerance": 1e-4}
    outcome, *_ = await asyncio.gather(coordinator(rig), rig.worker("12"), rig.worker("345"))
    ours, theirs = summarise(outcome.result), summarise(await rig.emulate())
    assert ours["status"] == "converged"
    for key in ("rounds", "objective", "violation", "generation", "prices", "flows"):
        assert ours[key] == theirs[key]


async def test_a_function_may_make_a_coupled_problem_which_only_a_lone_coordinator_refuses(rig):
    network = "[network]\ntopology = { kind = 'ring', nodes = 3 }"
    rig.path.write_text(f"[problem]\ncosts = 'three_makers'\n{network}")
    assert (await rig.emulate()).x == pytest.approx([6], rel=1e-4)
    rig.worker("012")
    with pytest.raises(af.InputError, match="cannot judge a Coupled problem"):
        await coordinator(rig)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("every = 5\nload = 'day.csv'", "problem.every does not run over NATS"),
        ("[[faults.node]]\nnode = 5\nevent = 'join'\nround = 3", "shares out line limits"),
    ],
)
async def test_costs_that_would_have_to_change_on_a_worker_are_refused(rig, more, words):
    rig.path.write_text(f"[problem]\ngrid = '{VALLEYS}'\n{more}")
    with pytest.raises(af.InputError, match=words):
        coordinator(rig)
