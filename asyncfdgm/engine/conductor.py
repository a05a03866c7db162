"""The round clock: plans each round, takes in its reports and decides when to stop."""

import math
import time
from array import array
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import starmap

from msgspec.structs import replace as copy_struct

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import RunError
from asyncfdgm.base.logs import logger, wants_progress
from asyncfdgm.engine import history
from asyncfdgm.engine.diagnosis import diagnose
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.observer import Observer, Suspicions
from asyncfdgm.engine.record import ConnectivityReport, NodeChange, RunRecord, Status
from asyncfdgm.engine.resting import RestWatch
from asyncfdgm.engine.timeline import Recorder
from asyncfdgm.methods.base import MethodSettings, Profile
from asyncfdgm.network.connectivity import Window
from asyncfdgm.network.faults.events import NodeEvent, Slow
from asyncfdgm.network.graphs import Link, link
from asyncfdgm.network.manager import LinkManager, RoundPlan
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.problems.problem import Appraisal, Assessment, Problem
from asyncfdgm.protocol.messages import Report

MOST_LOST_IN_A_ROW = 500_000


class Conductor:
    """Knows no transport. Whoever carries the messages calls `plan` and `record` in turn."""

    unsaved: tuple[str, ...] = (
        "experiment",
        "_method",
        "manager",
        "status",
        "_log",
        "_caps",
        "_resumed_from",
    )

    def __init__(
        self,
        experiment: Experiment,
        method: MethodSettings,
        problem: Problem,
        profiles: Mapping[str, Profile],
        slope: Callable[[str], Array],
    ) -> None:
        """`method` is prepared, and `profiles` are in the network's order. `slope` gives a node's
        subgradient at its `x`.
        """
        schedule = experiment.schedule
        self.experiment, self._method = experiment, method
        self.manager = LinkManager(schedule, experiment.faults, experiment.seed)
        self.observer = Observer(problem, profiles, slope, self.manager.cast)
        self.rounds = 0
        self.status: Status | None = None if experiment.limit else "round_limit"
        """None while the run should go on."""
        self._caps = [*experiment.budget.items(), *filter(None, [experiment.cap])]
        self._rest = RestWatch()
        self._resumed_from: int | None = None
        self._troubles: dict[str, str] = {}
        self._completed = Window(self.manager.cast.present, schedule.directed)
        self.suspicions = Suspicions()
        self._recorder = Recorder(schedule)
        self._history, self._further = array("d"), (*problem.columns, *experiment.metrics)
        self._width, self._has_answer = len(history.COLUMNS) + len(self._further), True
        self._incomplete = self._delivered = self._sent_by_then = self._sent = self._hops = 0
        self._seconds = self._wall_seconds = self._planned_at = 0.0
        self._log = logger() if wants_progress() else None

    @property
    def has_missed(self) -> bool:
        """Whether some message may have gone unheard."""
        return bool(self._incomplete) or self.experiment.protocol.pacing.runs_free

    def plan(self, *, paused: Collection[str] = (), restarted: Collection[str] = ()) -> RoundPlan:
        self._planned_at = time.perf_counter()
        plan = self.manager.plan(paused=paused, restarted=restarted)
        if self._is_new_stage(plan):
            return replace(plan, changed=self._restage(plan.round))
        return plan

    def skip(self, rounds: int) -> None:
        """Before a checkpoint is restored, catch up with what it does not hold."""
        for _ in range(rounds):
            self.manager.plan()  # cheap, and the schedule's own state could not be stored
        if rounds:
            self._restage(rounds - 1)

    def resume(self) -> None:
        """Go on from a restored state, under limits that may be new."""
        self._resumed_from = self.rounds
        if self.rounds:
            self.status = self._verdict()

    def record(
        self, plan: RoundPlan, reports: Mapping[str, Report], traffic: Traffic, seconds: float
    ) -> None:
        """Close a round. `traffic` and `seconds` count from the start of the run."""
        observer, nodes, judge = self.observer, self.observer.nodes, self.observer.judge
        directed = self.experiment.schedule.directed
        if plan.cast:
            self._completed.keep_to(plan.nodes)
        observer.observe(reports)
        self.suspicions.record(plan.round, reports, nodes.row)
        missed: set[Link] = set()
        for name, report in reports.items():
            if report.missed:
                missed.update(link(peer, name, directed) for peer in report.missed)
            if report.trouble and name not in self._troubles:
                self._troubles[name] = f"node {name!r} in round {plan.round} ({report.trouble})"
        self._incomplete += len(missed)
        if self.experiment.protocol.pacing.runs_free:
            self._completed.add(
                link(peer, n, directed) for n, r in reports.items() for peer in r.met
            )
            self._hops = max([self._hops, *(each.depth for each in reports.values())])
        else:
            self._hops += self._method.hops_per_round() * (traffic.sent > self._sent)
            self._sent = traffic.sent
            self._completed.add(set(plan.links) - missed if missed else plan.links)
        self._completed.close_round()
        self._recorder.record(plan, missed, nodes.positions, judge.distances)
        self.rounds, self._seconds = plan.round + 1, seconds
        error = math.nan if judge.error is None else judge.error
        self._history.extend((error, nodes.disagreement, observer.imbalance, seconds))
        self._history.extend((traffic.sent, traffic.bytes, observer.oracle_calls))
        self._history.extend((len(plan.links), len(plan.links) - len(missed), len(plan.failed)))
        self._history.extend(
            (len(plan.repaired), plan.violation, observer.gradient_passes, self._hops)
        )
        self._history.extend(judge.recorded)
        self._follow(plan.round)
        if metrics := self.experiment.metrics:
            self._history.extend(history.evaluate(metrics, observer.problem, nodes, plan.round))
        if self._log:
            self._log.info(
                "round closed",
                round=plan.round,
                error=judge.error,
                disagreement=nodes.disagreement,
                links=len(plan.links),
                incomplete=len(missed),
            )
        self.status = self._verdict()
        if judge.error is None and self.status != "diverged":
            self._watch_for_rest()
        self._give_up_if_dead(traffic)
        self._wall_seconds += time.perf_counter() - self._planned_at

    def result(
        self, traffic: Traffic, appraisals: Mapping[str, Appraisal] | None = None
    ) -> RunRecord:
        """The run so far. One that has not ended counts as interrupted.

        `appraisals` of the mean iterate come from the hosts, where the costs are not at hand.
        """
        observer, manager, experiment = self.observer, self.manager, self.experiment
        nodes, judge = observer.nodes, observer.judge
        finite = self._has_answer and self.status != "diverged"
        found = judge.assess(appraisals or {}) if finite else Assessment()
        result = RunRecord(
            method=experiment.method.name,
            kind=observer.whole.kind,
            status=self.status or "interrupted",
            rounds=self.rounds,
            hops=self._hops,
            error=judge.error,
            disagreement=nodes.disagreement,
            x=nodes.answer(),
            nodes=nodes.by_name(),
            optimum=judge.optimum,
            violation=found.violation,
            objective=found.objective,
            distance_bound=found.distance_bound,
            lower_bound=found.lower_bound,
            accepted=observer.accepted / observer.candidates if observer.candidates else None,
            oracle_calls=observer.oracle_calls,
            gradient_calls=observer.gradient_calls,
            gradient_passes=observer.gradient_passes,
            answer=observer.problem.explain(nodes if finite else None),
            suspects=self.suspicions.suspects(experiment.schedule.nodes),
            cuts=tuple(self.suspicions.cuts),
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
                for e in experiment.faults.events
                if isinstance(e, NodeEvent) and not isinstance(e, Slow) and e.round < self.rounds
            ),
            virtual_seconds=self._seconds,
            wall_seconds=self._wall_seconds,
            notes=(),
            history=history.as_columns(self._history, self._further),
            resumed_from=self._resumed_from,
            timeline=self._recorder.timeline(),
        )
        resting = self._resting(result)
        notes = [*diagnose(result, experiment, manager, self._completed, resting, observer.whole)]
        notes += judge.notes(experiment.tolerance, converged=finite and nodes.arrived)
        if troubles := list(self._troubles.values()):
            others = f", and that of {len(troubles) - 1} more nodes" if troubles[1:] else ""
            notes.append(
                f"The local solver stopped short of its accuracy at {troubles[0]}{others}."
            )
        return replace(result, notes=(*notes, *self._method.remarks(), *observer.whole.doubts()))

    def salvage(self, error: Exception, traffic: Traffic) -> RunRecord | None:
        """What is worth keeping of a run that this error has ended."""
        return None

    def _is_new_stage(self, plan: RoundPlan) -> bool:
        return bool(plan.cast)

    def _restage(self, index: int) -> bool:
        return self.observer.restage(0, self.manager.cast)

    def _follow(self, index: int) -> None:
        """Record what a problem that changes adds to a round."""

    def _watch_for_rest(self) -> None:
        self._rest.watch(self.observer.judge, self.rounds)

    def _resting(self, result: RunRecord) -> str | None:
        return self._rest.note(result, self.observer.judge, self.experiment, self._completed)

    def _has_arrived(self) -> bool:
        return self.observer.judge.has_arrived(self.rounds, self.experiment.tolerance)

    def _give_up_if_dead(self, traffic: Traffic) -> None:
        """Dead links use up every resend in every round, which would feel like a hang."""
        if traffic.delivered > self._delivered:
            self._delivered, self._sent_by_then = traffic.delivered, traffic.sent
        lost, experiment = traffic.sent - self._sent_by_then, self.experiment
        # A rule may be scripting a blackout that will end.
        hopeless = experiment.protocol.pacing.waits and not experiment.faults.rules
        if hopeless and self.status is None and lost > MOST_LOST_IN_A_ROW:
            raise RunError(
                f"Nothing can converge: the last {lost:,} messages were all lost, up to round "
                f"{self.rounds - 1}. Lower the loss rate."
            )

    def _verdict(self) -> Status | None:
        judge, limit = self.observer.judge, self.experiment.limit
        if not math.isfinite(judge.nodes.disagreement + (judge.error or 0.0)):
            return "diverged"
        judge.nodes.arrived = self._has_arrived() and not self.manager.upsets_before(limit)
        if judge.nodes.arrived:
            return "converged"
        if self.rounds < limit and not any(starmap(self._has_spent, self._caps)):
            return None
        # Only now, since a shrinking step can bring back a run that was far off on the way.
        return "diverged" if judge.has_blown_up() else "round_limit"

    def _has_spent(self, cost: str, most: float) -> bool:
        if cost == "rounds":
            return self.rounds >= most
        return self._history[history.COLUMNS.index(cost) - self._width] >= most
