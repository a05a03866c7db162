"""The coordinator: the round clock, the link manager and the barrier, with no data."""

import asyncio
import signal
import time
from collections.abc import Callable, Collection, Coroutine, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.base.logs import logger
from asyncfdgm.engine.conductor import Conductor
from asyncfdgm.engine.emulator import Progress, quiet_overflow
from asyncfdgm.engine.record import NodeChange, RunRecord
from asyncfdgm.engine.running import signals_call
from asyncfdgm.protocol.messages import Report
from asyncfdgm.remote import frames
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.bus import TICK
from asyncfdgm.remote.handshake import (
    fingerprint,
    named_by_data,
    network_of,
    refuse_changing_costs,
    refuse_emulator_only,
)
from asyncfdgm.remote.membership import Membership
from asyncfdgm.remote.roster import Roster, Seat, describe
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import GeneratorKeys
from asyncfdgm.scenario.setup import set_up_network

PAUSED_ROUND_SECONDS = 1.0
"""The pace while a worker is away, so that rounds are left when it returns."""


@dataclass(frozen=True)
class Outcome:
    result: RunRecord
    error: RunError | None
    """Why the run was cut short, if it was. The result holds the rounds done until then."""


class Autosave(NamedTuple):
    """What to do with the result so far, and how often."""

    save: Callable[[RunRecord], None]
    seconds: float


class _Incident(NamedTuple):
    note: str
    changes: Sequence[NodeChange] = ()


class Coordinator:
    """Runs one scenario with whichever workers join.

    With `pooled`, the data is on this machine anyway and the run is judged as `run` judges it.
    `watch` runs alongside, and may raise to end the run.
    """

    def __init__(
        self,
        scenario: Scenario,
        access: Access,
        *,
        pooled: Run | None = None,
        watch: Callable[[], Coroutine[Any, Any, None]] | None = None,
    ) -> None:
        refuse_emulator_only(scenario)
        self._hosting = scenario.keys.problem.hosting()
        if not (pooled or self._hosting.private):
            (pooled := Run.of_scenario(scenario)).validate()
        if pooled:
            refuse_changing_costs(scenario, pooled.problem, pooled.experiment)
        if scenario.keys.record and not pooled:
            raise InputError(
                f"{scenario.path}: record needs the nodes' data, which the coordinator does not "
                "have. Remove it, or use `asyncfdgm run` or `asyncfdgm cluster`."
            )
        self._scenario = scenario
        self._access = access
        self._pooled = pooled
        self._watch = watch
        self._experiment = pooled.experiment if pooled else None
        if not (pooled or named_by_data(scenario)):
            self._experiment = set_up_network(scenario).experiment
        nodes = self._experiment.schedule.nodes if self._experiment else _node_count(scenario)
        self._roster = Roster(fingerprint(scenario), nodes, self._hosting)
        self._members = Membership(access, self._roster, self._tick)
        self._remaining: Collection[str] | None = None
        self._paused_since: dict[Seat, int] = {}
        self._incidents: list[_Incident] = []
        self._over = False

    async def run(
        self, progress: Progress | None = None, saving: Autosave | None = None
    ) -> Outcome:
        """Gather the workers and run the rounds. Ctrl-C gives the result so far."""
        members, interrupt = self._members, RunError("It was interrupted.")
        conductor = cause = None
        async with members.bus.connected():
            if self._watch:
                members.bus.spawn(self._watch())
            with signals_call(lambda: members.bus.fail(interrupt), signal.SIGINT):
                try:
                    with quiet_overflow():
                        conductor = await self._launch()
                        if saving:
                            members.bus.spawn(self._keep_saving(conductor, saving))
                        await self._conduct(conductor, progress)
                except Exception as error:
                    cause = error
                self._over = True
                if conductor:
                    self._incidents += self._absences(conductor.rounds)
                await members.dismiss(cause, conductor.observer.nodes if conductor else None)
        failure = None if cause is interrupt else cause
        if conductor and isinstance(failure, RunError | None):
            return self._outcome(conductor, failure)
        raise failure or KeyboardInterrupt

    async def _launch(self) -> Conductor:
        members, seats, pooled = self._members, self._roster.seats, self._pooled
        await members.bus.until(lambda: not self._roster.vacancies)
        self._roster.close()
        members.offer(pooled.problem if pooled else None)
        claimed = [seat.join.nodes for seat in seats]
        experiment = self._experiment or network_of(self._scenario, claimed).experiment
        await members.bus.until(lambda: len(members.profiles) == len(experiment.schedule.nodes))
        method = experiment.prepared_method(members.profiles)  # or every worker would refuse it
        problem = pooled.problem if pooled else self._hosting.problem([s.outline for s in seats])
        members.launch()
        in_order = {name: members.profiles[name] for name in experiment.schedule.nodes}
        conductor = Conductor(experiment, method, problem, in_order, members.slopes.__getitem__)
        await members.bus.until(lambda: all(seat.present for seat in seats))
        conductor.observer.observe(members.reports)
        members.to_restart.clear()
        return conductor

    async def _conduct(self, conductor: Conductor, progress: Progress | None) -> None:
        observer, began = conductor.observer, time.perf_counter()
        while conductor.status is None:
            if self._away():
                await self._slow_down()
            await self._round(conductor, began)
            self._remaining = observer.nodes.row
            unsettled = (
                self._paused_since
                or self._away()
                or self._members.to_restart & {*observer.nodes.row}
            )
            if conductor.status == "converged" and unsettled:
                # The nodes that are present may agree, but not on the whole network's optimum.
                spent = conductor.rounds >= conductor.experiment.limit
                conductor.status = "round_limit" if spent else None
            if progress:
                progress(conductor.rounds, observer.judge.level)

    async def _keep_saving(self, conductor: Conductor, saving: Autosave) -> None:
        """By the clock and not after a round, since the next round may never end."""
        saved, interim = 0, _Incident("This result was saved while the run was still going.")
        while True:
            await asyncio.sleep(max(saving.seconds, TICK))
            if conductor.rounds > saved and not self._over:
                pending = [*self._absences(conductor.rounds), interim]
                try:
                    saving.save(self._outcome(conductor, None, pending).result)
                    saved = conductor.rounds
                except OSError as error:
                    logger().warning("could not save the result so far", reason=str(error))

    async def _slow_down(self) -> None:
        bus, seats = self._members.bus, self._roster.seats
        due = bus.uptime + PAUSED_ROUND_SECONDS
        await bus.until(
            lambda: not self._away() or (bus.uptime >= due and any(s.present for s in seats))
        )

    async def _round(self, conductor: Conductor, began: float) -> None:
        members, seats, observer = self._members, self._roster.seats, conductor.observer
        paused = {name for seat in seats if not seat.present for name in seat.join.nodes}
        restarted = sorted(members.to_restart - paused)
        members.to_restart &= paused
        self._log_changes(conductor.rounds, restarted)
        plan = conductor.plan(paused=paused, restarted=restarted)
        starts = dict(plan.starts(wake_idle=conductor.experiment.method.works_alone))
        roll = tuple(seat.worker if seat.present else None for seat in seats)
        members.open_round(frames.Go(plan.round, roll, starts))
        await members.bus.until(members.round_closed)
        reports = members.reports
        for name, start in starts.items():
            if name not in reports and name in observer.nodes.row:
                reports[name] = Report(
                    observer.nodes.x[observer.nodes.row[name]],
                    missed=start.peers,
                    decision=observer.nodes.decisions.get(name),
                    suspects=conductor.suspicions.of(name),
                )
                if start.restart or start.departed or start.joined:
                    members.to_restart.add(name)  # a restart also tells it again who is absent
        conductor.record(plan, reports, members.traffic(), time.perf_counter() - began)

    def _away(self) -> list[Seat]:
        """The seats that the run is waiting for. Nodes that have left are not missed."""
        remaining = self._remaining
        return [
            seat
            for seat in self._roster.seats
            if not seat.present
            and (remaining is None or any(name in remaining for name in seat.join.nodes))
        ]

    def _tick(self) -> None:
        access, bus, roster = self._access, self._members.bus, self._roster
        if not roster.closed and roster.vacancies:
            if bus.just_reached(access.timeout):
                logger().warning(f"waiting for a worker to host {roster.describe_vacancies()}")
            if bus.uptime > access.patience:
                refusal = self._members.last_refusal
                raise RunError(
                    f"No worker came to host {roster.describe_vacancies()} within "
                    f"{access.patience:g} s. Start `asyncfdgm node` with the same --run, or raise "
                    f"--patience.{f' A worker was refused: {refusal}' if refusal else ''}"
                )
        for seat in self._away():
            if seat.lost and bus.uptime - seat.heard > access.timeout + access.patience:
                raise RunError(
                    f"The {seat} fell silent and did not come back within {access.patience:g} s. "
                    "Start it again sooner, or raise --patience."
                )

    def _log_changes(self, index: int, restarted: Collection[str]) -> None:
        away = self._away()
        for seat in away:
            self._paused_since.setdefault(seat, index)
        for seat in [seat for seat in self._paused_since if seat not in away]:
            self._incidents.append(_pause(seat, self._paused_since.pop(seat), index))
        if restarted:
            note = f"A lost worker's {describe(restarted)} restarted in round {index}."
            changes = [NodeChange(name, "restart", index) for name in restarted]
            self._incidents.append(_Incident(note, changes))

    def _absences(self, rounds: int) -> list[_Incident]:
        """Those that have not ended."""
        seats = dict.fromkeys([*self._paused_since, *self._away()])
        return [_pause(seat, self._paused_since.get(seat, rounds), None) for seat in seats]

    def _outcome(
        self, conductor: Conductor, error: RunError | None, pending: Sequence[_Incident] = ()
    ) -> Outcome:
        incidents = [*self._incidents, *pending]
        notes = [*self._hosting.notes, *(each.note for each in incidents)]
        if rejected := self._members.rejected:
            notes.append(f"Dropped {rejected} messages that were malformed or not of this run.")
        farewells = self._members.farewells.values()
        appraisals = {name: each for bye in farewells for name, each in bye.appraisals.items()}
        with quiet_overflow():
            result = conductor.result(self._members.traffic(), appraisals)
        result = replace(
            result,
            node_events=(*result.node_events, *(c for each in incidents for c in each.changes)),
            notes=(*result.notes, *notes, *([str(error)] if error else [])),
        )
        return Outcome(result, error)


def _pause(seat: Seat, first: int, until: int | None) -> _Incident:
    end = "the end, so the result lacks its data" if until is None else f"round {until}"
    changes = [NodeChange(name, "pause", first, until) for name in seat.join.nodes]
    return _Incident(f"The {seat} was away from round {first} until {end}.", changes)


def _node_count(scenario: Scenario) -> int:
    topology = scenario.keys.network.topology
    assert isinstance(topology, GeneratorKeys)
    if not isinstance(topology.nodes, int) or topology.nodes < 1:
        raise InputError(
            f"{scenario.path}: the coordinator reads no data, so it cannot count the nodes. "
            "Set network.topology.nodes, such as nodes = 10."
        )
    return topology.nodes
