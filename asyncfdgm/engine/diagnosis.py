"""Plain sentences on what went wrong in a run."""

from collections.abc import Iterator

from asyncfdgm.engine import causes
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.network.connectivity import Window, forest_of
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.network.faults.injector import Injector
from asyncfdgm.network.faults.rules import Matching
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
    protocol, dual = experiment.protocol, experiment.method.keeps_ledger
    if result.status == "diverged":
        size = max(abs(result.x).max(), result.disagreement**0.5)
        state = f"had grown to {size:.0e}" if size < 1e150 else "was no longer finite"
        advice = _unheard(result, experiment, manager, completed)
        advice = advice or _against_growth(result, experiment, problem, "Try")
        yield f"An iterate {state} after round {result.rounds}. {advice}"
    if result.status == "round_limit" and result.rounds:
        if apart := _why_apart(result, experiment, manager, completed):
            yield apart
        elif not problem.every:  # or else the error is meant to grow with each change
            yield from [resting] if resting else _growth(result, experiment, problem)
            yield from problem.advice()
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


def without_effect(injector: Injector) -> Iterator[str]:
    """The scripted faults and the rules that no message met."""
    for place, rule in enumerate(injector.rules):
        if isinstance(rule, Matching) and not rule.has_fired:
            yield (
                f"faults.rules[{place}] had no effect: {rule.seen} {rule.kind.__name__} messages "
                "met its conditions. The event log shows what was sent."
            )
    for lost in (scripted := injector.unmatched())[:1]:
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


def _growth(result: RunRecord, experiment: Experiment, problem: Problem) -> Iterator[str]:
    """A leave or a restart sets the nodes back, so only the rounds well after it count."""
    measure = "disagreement" if result.error is None else "error"
    first = max((e.round + 20 for e in result.node_events if e.event != "pause"), default=0)
    if not len(levels := result.history[measure][first:]):
        return
    lowest, last = int(levels.argmin()), levels[-1]
    if last > max(min(2 * levels[0], 100 * levels[lowest]), 1e-20 * result.x.dot(result.x)):
        lead = "If it goes on growing with more rounds, try"
        yield (
            f"The {measure} grew from {levels[lowest]:.2g} in round {first + lowest + 1} to "
            f"{last:.2g}. {_against_growth(result, experiment, problem, lead)}"
        )


def _against_growth(result: RunRecord, experiment: Experiment, problem: Problem, lead: str) -> str:
    method = experiment.method
    if blamed := causes.of_wrong_values(experiment):
        return blamed
    if hasattr(method, "step"):
        remedy = "a smaller step"
    else:
        remedy = problem.remedy if method.survives_faults else f"other settings of {method.name}"
    # Only a method that cannot make up for a loss is driven off by one.
    if cause := next(causes.of_faults(result, experiment, biased=method.fragile), None):
        return f"{cause} Otherwise, try {remedy}."
    return f"{lead} {remedy}."


def _why_apart(
    result: RunRecord, experiment: Experiment, manager: LinkManager, completed: Window
) -> str | None:
    if len(groups := manager.separated()) > 1:
        left = " and nodes that left" * any(e.event == "leave" for e in result.node_events)
        return (
            f"The nodes cannot agree: failed links{left} keep the groups {describe_groups(groups)} "
            "disconnected."
        )
    honest = [link for link in experiment.schedule.links if result.nodes.keys() >= set(link)]
    if (
        len(groups := forest_of(result.nodes, honest, experiment.schedule.directed).groups()) > 1
        and experiment.faults.lies
    ):
        apart = describe_groups(groups)
        return f"The honest nodes cannot agree: only liars join the groups {apart}."
    first = result.rounds // 2
    if not (completed.connected_since(first) or manager.window.connected_since(first)):
        return (
            f"{_symptom(completed, first)}: the schedule left them disconnected. Run more rounds "
            "or, for a trace, raise round_seconds."
        )
    return _unheard(result, experiment, manager, completed)


def _unheard(
    result: RunRecord, experiment: Experiment, manager: LinkManager, completed: Window
) -> str | None:
    """The links connected the nodes, but too few messages got through."""
    first, sent = result.rounds // 2, result.messages
    if completed.connected_since(first) or not manager.window.connected_since(first):
        return None
    fate = (
        f"of {sent.sent} messages {sent.dropped} were lost and {sent.late} came after their round "
        "had closed"
    )
    if sent.sent and not sent.delivered:
        fate = f"all {sent.sent} messages were lost"
    return f"{_symptom(completed, first)}: {fate}.{causes.of_deadline(experiment)}"


def _symptom(completed: Window, first: int) -> str:
    if not completed.last_up:
        return "No exchange completed"
    groups = describe_groups(completed.forest_since(first).groups())
    return f"Since round {first} no completed exchange has joined {groups}"
