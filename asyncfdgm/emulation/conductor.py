"""The round clock: plans each round, takes in its reports and decides when to stop."""

import math
import time
from array import array
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from msgspec.structs import replace as copy_struct

from asyncfdgm.emulation.bounds import Appraisal, Assessment, assess
from asyncfdgm.emulation.diagnosis import diagnose
from asyncfdgm.emulation.experiment import Experiment
from asyncfdgm.emulation.observer import Observer
from asyncfdgm.emulation.record import ConnectivityReport, NodeChange, RunRecord, Status
from asyncfdgm.emulation.stopping import StoppingRule
from asyncfdgm.emulation.timeline import Recorder
from asyncfdgm.errors import RunError
from asyncfdgm.faults.events import Leave, Pause, Restart
from asyncfdgm.links import link
from asyncfdgm.logs import logger, wants_progress
from asyncfdgm.network.connectivity import Window
from asyncfdgm.network.manager import LinkManager, RoundPlan
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.protocol.messages import Report

MEASURES = ("error", "disagreement", "imbalance", "virtual_seconds")
COUNTS = ("sent", "bytes", "oracle_calls", "links", "completed", "failed", "repairs", "violations")
MOST_LOST_IN_A_ROW = 500_000


class Conductor:
    """Knows no transport. Whoever carries the messages calls `plan` and `record` in turn."""

    unsaved = ("experiment", "manager", "status", "stopping", "_log", "_resumed_from")

    def __init__(self, experiment: Experiment, observer: Observer) -> None:
        schedule = experiment.schedule
        self.experiment = experiment
        self.manager = LinkManager(schedule, experiment.faults, experiment.seed)
        self.observer = observer
        self.rounds = 0
        self.status: Status | None = None if experiment.limit else "round_limit"
        """None while the run should go on."""
        self.stopping = StoppingRule(observer, experiment.tolerance)
        self._resumed_from: int | None = None
        self._troubles: dict[str, str] = {}
        self._completed = Window(schedule.nodes)
        self._recorder = Recorder(schedule)
        self._history = array("d")
        self._incomplete = self._delivered = self._sent_by_then = 0
        self._seconds = self._wall_seconds = self._planned_at = 0.0
        self._log = logger() if wants_progress() else None

    def plan(self, *, paused: Collection[str] = (), restarted: Collection[str] = ()) -> RoundPlan:
        self._planned_at = time.perf_counter()
        return self.manager.plan(paused=paused, restarted=restarted)

    def resume(self) -> None:
        """Go on from a restored state, under limits that may be new."""
        for _ in range(self.rounds):
            self.manager.plan()  # cheap, and the schedule's own state could not be stored
        self._resumed_from = self.rounds
        if self.rounds:
            self.status = self._verdict()

    def record(
        self, plan: RoundPlan, reports: Mapping[str, Report], traffic: Traffic, seconds: float
    ) -> None:
        """Close a round. `traffic` and `seconds` count from the start of the run."""
        observer = self.observer
        if plan.left:
            observer.remove(plan.left)
            for name in plan.left:
                self._completed.remove(name)
        observer.observe(reports)
        missed = {link(name, peer) for name, report in reports.items() for peer in report.missed}
        self._incomplete += len(missed)
        for name, report in reports.items():
            if report.trouble and name not in self._troubles:
                self._troubles[name] = f"node {name!r} in round {plan.round} ({report.trouble})"
        if self.experiment.protocol.sync == "free":
            self._completed.add(link(name, peer) for name, r in reports.items() for peer in r.met)
        else:
            self._completed.add(set(plan.links) - missed if missed else plan.links)
        self._completed.close_round()
        self._recorder.record(plan, missed, observer.positions, observer.distances)
        self.rounds, self._seconds = plan.round + 1, seconds
        error = math.nan if observer.error is None else observer.error
        self._history.extend((error, observer.disagreement, observer.imbalance, seconds))
        self._history.extend((traffic.sent, traffic.bytes, observer.oracle_calls))
        self._history.extend((len(plan.links), len(plan.links) - len(missed), len(plan.failed)))
        self._history.extend((len(plan.repaired), plan.violation))
        if self._log:
            self._log.info(
                "round closed",
                round=plan.round,
                error=observer.error,
                disagreement=observer.disagreement,
                links=len(plan.links),
                incomplete=len(missed),
            )
        self.status = self._verdict()
        self._give_up_if_dead(traffic)
        self._wall_seconds += time.perf_counter() - self._planned_at

    def result(
        self, traffic: Traffic, appraisals: Mapping[str, Appraisal] | None = None
    ) -> RunRecord:
        """The run so far. One that has not ended counts as interrupted.

        `appraisals` of the mean iterate come from the hosts, where the costs are not at hand.
        """
        observer, manager = self.observer, self.manager
        columns = np.array(self._history).reshape(-1, len(MEASURES) + len(COUNTS)).T
        history = {"round": np.arange(1, self.rounds + 1)}
        history |= zip(MEASURES, columns, strict=False)
        history |= zip(COUNTS, columns[len(MEASURES) :].astype(np.int64), strict=True)
        finite = self.status != "diverged"
        found = assess(observer, appraisals or {}) if finite else Assessment()
        result = RunRecord(
            method=self.experiment.method.name,
            status=self.status or "interrupted",
            rounds=self.rounds,
            error=observer.error,
            disagreement=observer.disagreement,
            x=observer.x.mean(axis=0),
            nodes=observer.iterates,
            optimum=observer.optimum,
            violation=found.violation,
            objective=found.objective,
            distance_bound=found.distance_bound,
            lower_bound=observer.lower_bound() if finite else None,
            accepted=observer.accepted / observer.candidates if observer.candidates else None,
            oracle_calls=observer.oracle_calls,
            gradient_calls=observer.gradient_calls,
            messages=copy_struct(traffic),
            connectivity=ConnectivityReport(
                B=manager.smallest_B,
                B_completed=self._completed.smallest_B,
                repairs=manager.repairs,
                violations=manager.violations,
                incomplete=self._incomplete,
            ),
            node_events=tuple(
                NodeChange(
                    str(e.node), type(e).__name__.lower(), e.round, getattr(e, "until", None)
                )
                for e in self.experiment.faults.events
                if isinstance(e, Pause | Leave | Restart) and e.round < self.rounds
            ),
            virtual_seconds=self._seconds,
            wall_seconds=self._wall_seconds,
            notes=(),
            history=history,
            resumed_from=self._resumed_from,
            timeline=self._recorder.timeline(),
        )
        notes = [*diagnose(result, self.experiment, manager, self._completed)]
        notes += self.stopping.notes(self.status == "converged")
        if troubles := list(self._troubles.values()):
            others = f", and that of {len(troubles) - 1} more nodes" if troubles[1:] else ""
            notes.append(
                f"The local solver stopped short of its accuracy at {troubles[0]}{others}."
            )
        return replace(result, notes=tuple(notes))

    def _give_up_if_dead(self, traffic: Traffic) -> None:
        """Dead links use up every resend in every round, which would feel like a hang."""
        if traffic.delivered > self._delivered:
            self._delivered, self._sent_by_then = traffic.delivered, traffic.sent
        lost, experiment = traffic.sent - self._sent_by_then, self.experiment
        # A rule may be scripting a blackout that will end.
        hopeless = experiment.protocol.sync == "barrier" and not experiment.faults.rules
        if hopeless and self.status is None and lost > MOST_LOST_IN_A_ROW:
            raise RunError(
                f"Nothing can converge: the last {lost:,} messages were all lost, up to round "
                f"{self.rounds - 1}. Lower the loss rate."
            )

    def _verdict(self) -> Status | None:
        observer, limit = self.observer, self.experiment.limit
        if not math.isfinite(observer.disagreement + (observer.error or 0.0)):
            return "diverged"
        if self.stopping.is_met(self.rounds) and not self.manager.upsets_before(limit):
            return "converged"
        return "round_limit" if self.rounds >= limit else None
