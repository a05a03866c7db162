"""A randomised simulation: one seed picks the network, problem, method and faults.

The invariants are checked at every barrier, and the run must converge. Behind the barrier, message
faults must also leave every bit as it is without them, unless they change the numbers.
"""

import asyncio
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from asyncfdgm.batch.search.script import Fault, Recording, cause_of, compose
from asyncfdgm.batch.search.shrink import reductions
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.invariants import InvariantError
from asyncfdgm.network.faults.events import Leave
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.network.traffic import Tap
from asyncfdgm.protocol.settings import Protocol
from asyncfdgm.testing.hard_instances import METHODS, HardDraw
from asyncfdgm.testing.harness import Harness
from asyncfdgm.testing.instances import STORM, Case, Draw

PATIENCE = 10_000
"""The error must halve in this many rounds. Opposed constraints can make a sound run that slow."""
EXACT, SUBLINEAR = 1e-10, 1e-4
"""The error that must be reached. The methods with a shrinking step get the second."""
FAIR, GLANCE = 400, 100
"""A hard case must converge if it does in `FAIR` rounds without faults. Else it runs `GLANCE`."""
MOST_GROWTH = 1000
BOUNDED = ("admm-adaptive", "admm-adaptive-scalar")
"""The entries of `METHODS` that are held to that growth, since no proof bounds theirs."""


class Outcome(NamedTuple):
    """How a hard case passed."""

    converged: bool
    """False if the method is too slow for it even without faults."""
    growth: float
    """The largest error, as a multiple of the first or of 1, whichever is larger."""


async def simulate(seed: int, *, dead_links: bool = False) -> None:
    """Run one seed. Any failure is raised as an `InvariantError` that says how to replay it."""
    case = Draw(seed, dead_links=dead_links).case()
    with _replayable(case, seed, " --dead-links" * dead_links):
        await _run(case, seed)


async def simulate_hard(
    seed: int, method: str | None = None, *, dead_links: bool = False
) -> Outcome:
    """The same for a hard case. `method` is one of `METHODS`, which otherwise take turns."""
    method = method or list(METHODS)[seed % len(METHODS)]
    case = HardDraw(seed, METHODS[method], dead_links=dead_links).case()
    # A leave changes the problem itself, so the run without faults has it too.
    leaves = Faults(events=[each for each in case.faults.events if isinstance(each, Leave)])
    with _replayable(case, seed, f" --hard --method {method}" + " --dead-links" * dead_links):
        calm = await _run(replace(case, protocol=Protocol(), faults=leaves), seed, limit=FAIR)
        fair = calm[-1] < _tolerance(case)
        errors = await _run(case, seed, limit=math.inf if fair else GLANCE)
        growth = max(errors) / max(errors[0], 1)
        # Where the error soars even without faults, they may only add a little to it.
        soared = growth > MOST_GROWTH and max(errors) > 10 * max(calm)
        if soared and method in BOUNDED:
            raise InvariantError(f"the error grew from {errors[0]:.2g} to {max(errors):.2g}")
    return Outcome(fair, growth)


def shrunk(seed: int, *, dead_links: bool = False) -> list[str]:
    """The fewest of the faults that took place under which a failing mild seed still fails."""
    case = Draw(seed, dead_links=dead_links).case()
    calm = case.faults.rules  # they end the storm, and are no fault
    experiment = Experiment(
        case.schedule, case.method, replace(case.faults, rules=()), case.protocol, seed=seed
    )
    recording = Recording(experiment)

    def fails(faults: Faults, tap: Tap | None = None) -> bool:
        try:
            asyncio.run(_run(replace(case, faults=replace(faults, rules=calm)), seed, tap))
        except Exception:
            return True
        return False

    def first_bad(scripts: Iterable[list[Fault]]) -> int | None:
        return next((n for n, each in enumerate(scripts) if fails(compose(each, experiment))), None)

    fails(case.faults, recording)
    scripts = [[], *recording.scripts(STORM)]
    script = scripts[first_bad(scripts) or 0]
    return [cause_of(fault).text for fault in [script, *reductions(script, first_bad)][-1]]


@contextmanager
def _replayable(case: Case, seed: int, flags: str = "") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InvariantError(
            f"Seed {seed} failed: {error}\n"
            f"{case.method}\n{case.schedule}\n{case.protocol}\n{case.faults}\n"
            f"Replay it with: python -m asyncfdgm.testing{flags} --first {seed} --seeds 1"
        ) from error


def _tolerance(case: Case) -> float:
    return SUBLINEAR if case.method.converges == "sublinearly" else EXACT


async def _run(
    case: Case, seed: int, tap: Tap | None = None, limit: float = math.inf
) -> list[float]:
    """Run to the tolerance or the limit. Return the error after each round."""

    def harness(faults: Faults, tap: Tap | None = None) -> Harness:
        options: Any = {"faults": faults, "protocol": case.protocol, "seed": seed, "on_event": tap}
        return Harness(case.costs, case.schedule, case.method, record=False, **options)

    errors = []
    async with harness(case.faults, tap) as run:
        for _ in range(STORM):
            await run.step()
            errors.append(run.error)
        undisturbed = Faults(events=case.faults.events, bits=case.faults.bits)
        resends_are_alike = set(case.faults.wrong_values) <= {"rounding"}
        resends_are_alike &= not case.schedule.directed  # where nothing is resent
        if case.protocol.pacing.waits and resends_are_alike and case.faults != undisturbed:
            async with harness(undisturbed) as twin:
                await twin.step(STORM)
            if not all(np.array_equal(x, twin.x[name]) for name, x in run.x.items()):
                raise InvariantError("message faults changed the iterates behind the barrier")
        goal, due = math.inf, run.rounds + PATIENCE
        while not (error := errors[-1]) < _tolerance(case) and run.rounds < limit:
            if error < goal:
                goal, due = error / 2, run.rounds + PATIENCE
            elif run.rounds >= due:
                raise InvariantError(f"the error stalled at {error:.2g} after {run.rounds} rounds")
            await run.step()
            errors.append(run.error)
        if case.method.catches_liars:
            await _settle_suspects(run, case)
    return errors


async def _settle_suspects(run: Harness, case: Case) -> None:
    """In the end the suspects are the nodes that still lie."""
    liars = [str(lie.node) for lie in case.faults.lies if lie.until is None]
    due = run.rounds + PATIENCE
    while (suspects := run.result().suspects) != liars:
        if run.rounds >= due:
            raise InvariantError(f"the suspects are {suspects}, but the liars {liars}")
        await run.step(STORM)
