"""The emulator: a task a node, on the emulated fabric, a round at a time."""

import asyncio
import contextvars
from collections.abc import Callable, MutableMapping, MutableSequence
from dataclasses import replace
from typing import Self

import numpy as np

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.engine.conductor import Conductor
from asyncfdgm.engine.diagnosis import without_effect
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.engine.tracking import Tracker
from asyncfdgm.methods.guess import Guess, guesses
from asyncfdgm.network.fabric import Fabric
from asyncfdgm.network.faults.compute import ComputeTimes
from asyncfdgm.network.faults.rules import Matching
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.traffic import Tap
from asyncfdgm.problems.problem import Problem
from asyncfdgm.protocol.messages import Report
from asyncfdgm.protocol.node import Node

Progress = Callable[[int, float], object]
"""Called after each round with the rounds done and the error, or else the disagreement."""

_CHANGING = (np.ndarray, np.number, np.random.Generator, MutableMapping, MutableSequence, set)


def quiet_overflow() -> np.errstate:
    """A diverging run ends with its own status, so numpy need not warn on the way."""
    return np.errstate(all="ignore")


class Watcher:
    """Sees a run between its rounds."""

    def began(self, emulator: "Emulator") -> None:
        """The nodes have reported their starting points."""

    def stepped(self, plan: RoundPlan) -> None:
        """A round has closed."""

    def ending(self) -> None:
        """No round follows, and the messages in flight are about to be lost."""


class Emulator:
    """An async context manager. The nodes' tasks live exactly as long as the block."""

    def __init__(
        self,
        problem: Problem,
        experiment: Experiment,
        tap: Tap | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        self.method = experiment.check(problem)
        in_order = {name: problem.profiles[name] for name in experiment.schedule.nodes}
        self.conductor = (Tracker if problem.every else Conductor)(
            experiment,
            self.method,
            problem,
            in_order,
            lambda name: self.nodes[name].exchange.slope(),
        )
        self._protocol = experiment.protocol.prepare(
            experiment.faults, directed=experiment.schedule.directed
        )
        self._injector = experiment.injector()
        self._free = experiment.protocol.pacing.runs_free
        self._compute_times = ComputeTimes(experiment.faults, experiment.seed)
        self._tap, self._watcher = tap, watcher or Watcher()
        self._tasks: list[asyncio.Task[None]] = []
        self.nodes: dict[str, Node] = {}

    async def __aenter__(self) -> Self:
        experiment, manager = self.conductor.experiment, self.conductor.manager
        self._fabric: Fabric[Report] = Fabric(
            experiment.schedule.nodes,
            self._injector,
            lambda name: self.nodes[name].describe_wait(),
            self._tap,
            free=self._free,
        )
        observer = self.conductor.observer
        absent = set(experiment.schedule.nodes).difference(manager.cast.present)
        with quiet_overflow():
            context = contextvars.copy_context()
            starts = self._guesses()
        shared = observer.whole.shared_entries(experiment.schedule.links)
        try:
            for name, port in self._fabric.ports.items():
                self.nodes[name] = node = Node(
                    name,
                    observer.problem.costs[name],
                    manager.neighbours.get(name, ()),
                    self.method,
                    self._protocol,
                    port,
                    experiment.seed,
                    self._compute_times,
                    faults=experiment.faults,
                    absent=absent,
                    guess=starts.get(name),
                    shared=shared.get(name),
                )
                task = asyncio.create_task(node.run(), name=f"node {name}", context=context.copy())
                task.add_done_callback(self._surface)
                self._tasks.append(task)
            reports = await self._fabric.barrier
            with quiet_overflow():
                observer.observe(reports)
            self._watcher.began(self)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._fabric.barrier.cancel()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def step(self) -> None:
        """Run one round."""
        conductor, fabric = self.conductor, self._fabric
        plan = conductor.plan()
        for name, node in self.nodes.items() if plan.changed else ():
            node.cost = conductor.observer.problem.costs[name]
        deadline = self._protocol.round_seconds
        fabric.open_round(plan, wake_idle=self._free or self.method.works_alone, deadline=deadline)
        if fabric.barrier.done():
            await asyncio.sleep(0)  # even a round in which no node works lets other tasks run
        reports = await fabric.barrier
        with quiet_overflow():
            conductor.record(plan, reports, fabric.traffic, fabric.clock.now)
        self._watcher.stepped(plan)

    async def run(
        self, progress: Progress | None = None, stop: Callable[[], bool] = lambda: False
    ) -> RunRecord:
        """Run rounds until the run ends or `stop` says so."""
        conductor = self.conductor
        while conductor.status is None and not stop():
            try:
                await self.step()
            except (InputError, RunError) as error:
                with quiet_overflow():
                    error.result = conductor.salvage(error, self._fabric.traffic)
                raise
            if progress:
                progress(conductor.rounds, conductor.observer.judge.level)
        self._watcher.ending()
        self._fabric.close()
        return self.result()

    def result(self) -> RunRecord:
        with quiet_overflow():
            result = self.conductor.result(self._fabric.traffic)
        return replace(result, notes=(*result.notes, *without_effect(self._injector)))

    def parts(self) -> tuple[dict[str, object], dict[str, object]]:
        """By name, the objects whose attributes are the run's state, and those that hold none.

        Each new emulator has its own of both. A class lists in `unsaved` what is no state.
        """
        conductor, observer, fabric = self.conductor, self.conductor.observer, self._fabric
        state: dict[str, object] = {"conductor": conductor, "observer": observer}
        state |= {"iterates": observer.nodes, "judge": observer.judge, "fabric": fabric}
        state |= {"injector": self._injector, "compute times": self._compute_times}
        state["tampering"] = self._injector.tampering
        rules = enumerate(self._injector.rules)
        state |= {f"rule {n}": rule for n, rule in rules if isinstance(rule, Matching)}
        state["the method"] = self.method  # a user's may keep state on itself, against advice
        own = getattr(self.method, "__dict__", {}).items()
        fixed = {f"method.{key}": value for key, value in own if not isinstance(value, _CHANGING)}
        fixed |= {"the whole problem": observer.whole, "the problem": observer.problem}
        for name, node in self.nodes.items():
            state |= {f"node {name!r}": node, f"pacing {name!r}": node.pacing}
            cost = observer.problem.costs[name]
            fixed |= {f"port {name!r}": fabric.ports[name], f"cost {name!r}": cost}
            fixed[f"rows {name!r}"] = cost.exempt_from_checkpoints()
            if name not in conductor.manager.window.nodes:  # it would join with no memory
                fixed[f"exchange {name!r}"] = node.exchange
        return state, fixed

    def _guesses(self) -> dict[str, Guess]:
        """Each node's start, if the run has one. The work that it takes counts as theirs."""
        experiment, observer = self.conductor.experiment, self.conductor.observer
        if experiment.start is None:
            return {}
        scale, costs = observer.problem.scale, observer.problem.costs
        if isinstance(experiment.start, dict) or not all(cost.convex for cost in costs.values()):
            return {name: Guess(np.asarray(experiment.first_x(name)) / scale, {}) for name in costs}
        x = experiment.start / scale
        present = {name: costs[name] for name in self.conductor.manager.cast.present}
        found, oracles = guesses(x, present, experiment.schedule.links)
        for name, work in oracles.items():
            calls = work.solves + work.gradients
            report = Report(x, (), calls, gradient_calls=work.gradients, passes=work.passes)
            observer.count({name: report})
        return {name: Guess(x, {}) for name in costs} | found

    def _surface(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fabric.fail(error)
