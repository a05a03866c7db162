"""Plain sentences on what went wrong in a run."""

from collections.abc import Iterator, Sequence

import numpy as np

from asyncfdgm.emulation.experiment import Experiment
from asyncfdgm.emulation.record import RunRecord
from asyncfdgm.emulation.timeline import LinkState
from asyncfdgm.faults.events import Outage
from asyncfdgm.faults.settings import LostMessage
from asyncfdgm.methods import AdaptiveAdmm, Admm
from asyncfdgm.network.connectivity import Window
from asyncfdgm.network.graphs import describe_groups
from asyncfdgm.network.manager import LinkManager


def diagnose(
    result: RunRecord, experiment: Experiment, manager: LinkManager, completed: Window
) -> Iterator[str]:
    """`completed` holds the links whose exchanges completed."""
    protocol, incomplete = experiment.protocol, result.connectivity.incomplete
    remedy = "a smaller step"
    if isinstance(experiment.method, Admm | AdaptiveAdmm):
        remedy = "standardised features or a larger l2"
    if result.status == "diverged":
        yield f"An iterate was no longer finite after round {result.rounds}. Try {remedy}."
    if result.status == "round_limit" and result.rounds:
        yield from _why_apart(result, experiment, manager, completed)
        yield from _growth(result, remedy)
        if experiment.limit < experiment.rounds:
            yield f"The schedule ended after {result.rounds} rounds. Set repeat = true to go on."
    if result.status == "round_limit" and isinstance(experiment.method, Admm) and _cut_off(result):
        yield (
            "admm settles on a wrong answer while a link stays down, since its last message "
            "goes on pulling. admm-adaptive and the dual methods do not."
        )
    if protocol.sync == "free":
        yield from _of_running_free(result, experiment)
    if incomplete and not protocol.ledger and result.lower_bound is not None:
        yield (
            f"With ledger = false, lost commits left Σw at {result.history['imbalance'][-1]:.2g} "
            "in place of 0. The nodes can agree on a wrong answer."
        )
    if manager.violations:
        yield (
            f"B-connectivity with B = {experiment.schedule.B} failed in {manager.violations} "
            f"windows. The first: {manager.first_violation}."
        )
    starts = [e.first_round if isinstance(e, Outage) else e.round for e in experiment.faults.events]
    if unreached := [start for start in starts if start >= result.rounds]:
        yield (
            f"The run ended before {len(unreached)} of its scripted faults, the first due in round "
            f"{min(unreached)}. To see them, set tolerance = 0 and enough rounds."
        )
    if result.error is None:
        yield (
            "There is no centralised optimum to compare with: the run went by the nodes' "
            "disagreement and their gradients. With l2 = 0 there may be no single minimiser."
        )


def never_sent(scripted: Sequence[LostMessage]) -> Iterator[str]:
    for lost in scripted[:1]:
        yield (
            f"{len(scripted)} of the scripted losses had no effect. The first: {lost.u} sent "
            f"{lost.v} no such {lost.message} in round {lost.round}. The event log shows what was "
            "sent. A State or Commit comes from the name that sorts first."
        )


def _cut_off(result: RunRecord) -> bool:
    """Whether a link between nodes that are still there had failed all through the latter half."""
    line = result.timeline
    down = np.bitwise_and.reduce(line.states[len(line.states) // 2 :]) & LinkState.FAILED
    ends = (line.links[column] for column in np.flatnonzero(down))
    return result.rounds > 0 and any(u in result.nodes and v in result.nodes for u, v in ends)


def _of_running_free(result: RunRecord, experiment: Experiment) -> Iterator[str]:
    if not experiment.faults.compute:
        yield (
            f"faults.compute is not set, so a step took one tick ({experiment.protocol.tick:g} s). "
            "Set it to compare virtual time with the barrier's."
        )
    agreed = result.status == "round_limit" and result.disagreement < (result.error or 0) / 10
    if (
        agreed
        and len(result.nodes) > 1
        and result.lower_bound is None
        and not isinstance(experiment.method, Admm | AdaptiveAdmm)
    ):
        yield (
            "The nodes agree, but not on the optimum. Without the barrier, a method that averages "
            "gives fast and slow nodes unequal weight. A run behind the barrier shows whether "
            "that is the cause."
        )


def _growth(result: RunRecord, remedy: str) -> Iterator[str]:
    """A leave or a restart sets the nodes back, so only the rounds well after it count."""
    measure = "disagreement" if result.error is None else "error"
    first = max((e.round + 20 for e in result.node_events if e.event != "pause"), default=0)
    if not len(levels := result.history[measure][first:]):
        return
    lowest, last = int(levels.argmin()), levels[-1]
    if last > max(min(2 * levels[0], 100 * levels[lowest]), 1e-20 * result.x.dot(result.x)):
        yield (
            f"The {measure} grew from {levels[lowest]:.2g} in round {first + lowest + 1} to "
            f"{last:.2g}. If it goes on growing with more rounds, try {remedy}."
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
    if experiment.protocol.sync == "free":
        return (
            f". An exchange must fit in the time that its link is up, and a step in the run, so a "
            f"tick of {experiment.protocol.tick:g} s may be too short"
        )
    if experiment.protocol.sync != "deadline":
        return ""
    if (needed := 1.5 * faults.round_trip()) < deadline:
        narrow = faults.bandwidth or any(each.bandwidth for each in faults.links)
        return f". The deadline of {deadline:g} s may be too short for the bandwidth" * bool(narrow)
    causes = "delays and compute times" if faults.step_times[1:] or faults.compute else "delays"
    return (
        f". The deadline of {deadline:g} s is too short for the {causes}, with which an exchange "
        f"can take {needed:.2g} s"
    )
