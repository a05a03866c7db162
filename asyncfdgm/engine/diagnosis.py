"""Plain sentences on what went wrong in a run."""

from collections.abc import Iterator, Sequence

from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.engine.resting import blame_wrong_values
from asyncfdgm.methods import AdaptiveAdmm, Admm
from asyncfdgm.methods.dual.core import DualMethod
from asyncfdgm.network.connectivity import Forest, Window
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.network.faults.settings import LostMessage
from asyncfdgm.network.graphs import describe_groups
from asyncfdgm.network.manager import LinkManager
from asyncfdgm.problems.problem import Problem

NAMED = 8


def diagnose(
    result: RunRecord,
    experiment: Experiment,
    manager: LinkManager,
    completed: Window,
    resting: str | None,
    problem: Problem,
) -> Iterator[str]:
    """`completed` holds the links whose exchanges completed. `resting` says if the run rests."""
    protocol, dual = experiment.protocol, isinstance(experiment.method, DualMethod)
    stepless = isinstance(experiment.method, Admm | AdaptiveAdmm)
    remedy = problem.remedy if stepless else "a smaller step"
    if result.status == "diverged":
        size = max(abs(result.x).max(), result.disagreement**0.5)
        state = f"had grown to {size:.0e}" if size < 1e150 else "was no longer finite"
        advice = blame_wrong_values(experiment) or f"Try {remedy}."
        yield f"An iterate {state} after round {result.rounds}. {advice}"
    if result.status == "round_limit" and result.rounds:
        apart = [*_why_apart(result, experiment, manager, completed)]
        if not problem.every:  # or else the error is meant to grow with each change
            apart = apart or ([resting] if resting else [*_growth(result, experiment, remedy)])
        yield from apart
        if experiment.limit < experiment.rounds:
            yield f"The schedule ended after {result.rounds} rounds. Set repeat = true to go on."
    if result.suspects:
        yield _of_suspects(result)
    if result.cuts and getattr(experiment.method, "cap", None) and not experiment.faults.lies:
        yield "Links were cut although no node lied, so method.cap may be below what they need."
    if refused := result.messages.refused:
        yield f"{refused:,} messages held a number that is not finite, and were thrown away."
    if protocol.pacing.runs_free and not experiment.faults.compute:
        yield (
            f"faults.compute is not set, so a step took one tick ({protocol.tick:g} s). "
            "Set it to compare virtual time with the barrier's."
        )
    if (
        result.connectivity.incomplete
        and not protocol.ledger
        and dual
        and result.status != "diverged"
    ):
        yield (
            f"With ledger = false, lost commits left Σw at {result.history['imbalance'][-1]:.2g} "
            "in place of 0. The nodes can agree on a wrong answer."
        )
    if manager.violations:
        yield _of_violations(result, manager)
    starts = [e.first_round if isinstance(e, Outage) else e.round for e in experiment.faults.events]
    if unreached := [start for start in starts if start >= result.rounds]:
        more = "give it more periods" if problem.every else "set tolerance = 0 and enough rounds"
        yield (
            f"The run ended before {len(unreached)} of its scripted faults, the first due in round "
            f"{min(unreached)}. To see them, {more}."
        )


def never_sent(scripted: Sequence[LostMessage]) -> Iterator[str]:
    for lost in scripted[:1]:
        yield (
            f"{len(scripted)} of the scripted losses had no effect. The first: {lost.u} sent "
            f"{lost.v} no such {lost.message} in round {lost.round}. The event log shows what was "
            "sent. A State or Commit comes from the name that sorts first."
        )


def _of_suspects(result: RunRecord) -> str:
    told = []
    for name in result.suspects[:NAMED]:
        cuts = [cut for cut in result.cuts if cut.node == name and cut.until is None]
        by = ", ".join(repr(cut.by) for cut in cuts[:NAMED]) + " and others" * (len(cuts) > NAMED)
        told.append(f"Node {name!r} was cut off by {by}, first in round {cuts[0].round}.")
    more = len(result.suspects) - NAMED
    return " ".join(told) + f" So were {more} more nodes." * (more > 0)


def _of_violations(result: RunRecord, manager: LinkManager) -> str:
    B, failing = manager.schedule.B, result.history["failed"][result.history["violations"] > 0]
    cause = "the schedule"
    if failing.all():
        cause = "links that had failed" + " and the schedule" * (manager.mode != "repair")
    harm = " That only slowed the run." * (result.status == "converged")
    return (
        f"A violation is {B} consecutive rounds (B = {B}) whose links do not connect all nodes. "
        f"There were {manager.violations}, caused by {cause}.{harm} "
        f"The first: {manager.first_violation}."
    )


def _growth(result: RunRecord, experiment: Experiment, remedy: str) -> Iterator[str]:
    """A leave or a restart sets the nodes back, so only the rounds well after it count."""
    measure = "disagreement" if result.error is None else "error"
    first = max((e.round + 20 for e in result.node_events if e.event != "pause"), default=0)
    if not len(levels := result.history[measure][first:]):
        return
    lowest, last = int(levels.argmin()), levels[-1]
    if last > max(min(2 * levels[0], 100 * levels[lowest]), 1e-20 * result.x.dot(result.x)):
        advice = f"If it goes on growing with more rounds, try {remedy}."
        yield (
            f"The {measure} grew from {levels[lowest]:.2g} in round {first + lowest + 1} to "
            f"{last:.2g}. {blame_wrong_values(experiment) or advice}"
        )


def _why_apart(
    result: RunRecord, experiment: Experiment, manager: LinkManager, completed: Window
) -> Iterator[str]:
    if len(groups := manager.separated()) > 1:
        left = " and nodes that left" * any(e.event == "leave" for e in result.node_events)
        yield (
            f"The nodes cannot agree: failed links{left} keep the groups {describe_groups(groups)} "
            "disconnected."
        )
        return
    honest = [link for link in experiment.schedule.links if result.nodes.keys() >= set(link)]
    if len(groups := Forest(result.nodes, honest).groups()) > 1 and experiment.faults.lies:
        apart = describe_groups(groups)
        yield f"The honest nodes cannot agree: only liars join the groups {apart}."
        return
    first = result.rounds // 2
    if completed.connected_since(first):
        return
    if completed.last_up:
        groups = completed.forest_since(first).groups()
        symptom = f"Since round {first} no completed exchange has joined {describe_groups(groups)}"
    else:
        symptom = "No exchange completed"
    sent = result.messages
    if not manager.window.connected_since(first):
        yield (
            f"{symptom}: the schedule left them disconnected. Run more rounds or, for a trace, "
            "raise round_seconds."
        )
    elif not sent.delivered and sent.sent:
        yield f"{symptom}: all {sent.sent} messages were lost{_or_too_slow(experiment)}."
    else:
        yield (
            f"{symptom}: of {sent.sent} messages {sent.dropped} were lost and {sent.late} came "
            f"after their round had closed{_or_too_slow(experiment)}."
        )


def _or_too_slow(experiment: Experiment) -> str:
    faults, deadline = experiment.faults, experiment.protocol.deadline
    if experiment.protocol.pacing.runs_free:
        return (
            f". An exchange must fit in the time that its link is up, and a step in the run, so a "
            f"tick of {experiment.protocol.tick:g} s may be too short"
        )
    if experiment.protocol.pacing.waits:
        return ""
    if (needed := 1.5 * faults.round_trip()) < deadline:
        narrow = faults.bandwidth or any(each.bandwidth for each in faults.links)
        return f". The deadline of {deadline:g} s may be too short for the bandwidth" * bool(narrow)
    causes = "delays and compute times" if faults.step_times[1:] or faults.compute else "delays"
    return (
        f". The deadline of {deadline:g} s is too short for the {causes}, with which an exchange "
        f"can take {needed:.2g} s"
    )
