"""The one rule for a run that comes to rest away from its goal, and the likely cause."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.precision import FORMATS
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.methods import AdaptiveAdmm, Admm, GuardedAdmm
from asyncfdgm.methods.admm.plain import SILENT_ROUNDS
from asyncfdgm.methods.dual.core import DualMethod
from asyncfdgm.methods.primal import defence_of
from asyncfdgm.network.connectivity import Window
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.problems.problem import Judge

FEWEST_ROUNDS = 20
"""A shorter run has not shown its pace."""
LEAST_PROGRESS = 0.85
"""An error that falls as 1/round drops to 0.71 from the third quarter of a run to the last."""


class RestWatch:
    """Follows the error or, lacking one, the judge's bound at ever wider intervals."""

    def __init__(self) -> None:
        self._bounds: dict[int, float] = {}
        self._due = FEWEST_ROUNDS // 2.0

    def watch(self, judge: Judge, rounds: int) -> None:
        if rounds >= self._due:
            self._bounds[rounds], self._due = judge.remaining(), 1.1 * rounds

    def note(
        self, result: RunRecord, judge: Judge, experiment: Experiment, completed: Window
    ) -> str | None:
        """`completed` holds the links whose exchanges completed."""
        if result.status != "round_limit" or result.rounds < FEWEST_ROUNDS:
            return None
        rounds, levels = result.history["round"], result.history["error"]
        if result.error is None:
            bounds = self._bounds | {result.rounds: judge.remaining()}
            rounds, levels = np.array(list(bounds)), np.array(list(bounds.values())) ** 2
        since = _resting_since(rounds, levels, _last_change(result, experiment), completed)
        if since is None or not judge.is_away(experiment.tolerance):
            return None
        level = float(np.median(levels[rounds > since]))
        measure = f"the error has stayed near {level:.2g}"
        if result.error is None:
            measure = f"the bound on its distance has stayed near {level**0.5:.2g}"
        # Nodes that have never moved were not led astray by any fault.
        ever_apart = result.history["disagreement"].max() > level / 10
        moved = ever_apart or levels.max() > 1.1 * levels.min()
        faults = _causes(result, experiment, completed, since, level) if moved else iter(())
        cause = judge.excuse() or next(faults, _of_settings(experiment))
        rest = f"The run has come to rest away from the optimum: {measure} since round {since}."
        return f"{rest} {cause}"


def _last_change(result: RunRecord, experiment: Experiment) -> int:
    """A leave or a restart sets the nodes back, and the end of an outage lets them go on."""
    rounds = [each.round for each in result.node_events if each.event != "pause"]
    for event in experiment.faults.events:
        end = event.last_round if isinstance(event, Outage) else getattr(event, "until", None)
        rounds += [end] if end is not None and end < result.rounds else []
    return max(rounds, default=0)


def _resting_since(
    rounds: NDArray[np.int64], levels: Array, start: int, completed: Window
) -> int | None:
    """Rest is a latter half with no real progress, or an end that is flat."""
    if (span := int(rounds[-1]) - start) < FEWEST_ROUNDS:
        return None

    def between(first: float, last: float) -> Array:
        return levels[(rounds > start + first * span) & (rounds <= start + last * span)]

    earlier, later, end = between(0.5, 0.75), between(0.75, 1), between(0.85, 1)
    before = float(np.median(earlier)) if len(earlier) else 0.0
    just_left = between(0.95, 1).max() < before / 10 or levels[-1] < before / 1000
    if LEAST_PROGRESS * before < np.median(later) < 2 * before and not just_left:
        since = start + span // 2
    elif len(end) > 1 and end.max() < 1.01 * end.min():
        since = start + int(0.85 * span)
    else:
        return None
    # Nodes also stand still while their links are down, as in a trace's night.
    return since if completed.connected_since(max(since, start + 3 * span // 4)) else None


def _causes(
    result: RunRecord, experiment: Experiment, completed: Window, since: int, level: float
) -> Iterator[str]:
    """What happened in this run that its method may not survive, the likeliest first."""
    method, protocol, name = experiment.method, experiment.protocol, experiment.method.name
    dual, incomplete = isinstance(method, DualMethod), result.connectivity.incomplete
    agreed = result.disagreement < level / 10  # as they are when a fault has biased the average
    if blamed := blame_wrong_values(experiment):
        yield blamed
    if result.suspects and not experiment.faults.lies:
        yield "The likely cause is the links that were cut."
    if dual and incomplete and not protocol.ledger:
        yield "The likely cause is ledger = false, with which a lost Commit is never made good."
    if method.needs_static_links and experiment.links_change and not agreed:
        yield f"The likely cause is that the links change, and {name} needs static ones."
    if agreed and not (dual or isinstance(method, Admm | AdaptiveAdmm)):
        others = "The dual methods and ADMM survive that."
        if protocol.pacing.runs_free:
            yield (
                "The likely cause is running free, in which a method that averages gives fast and "
                f"slow nodes unequal weight. {others}"
            )
        if incomplete:
            key = protocol.pacing.resends_key
            yield (
                f"The likely cause is that {incomplete:,} exchanges did not complete: a message "
                f"that is lost in one direction biases {name}. Raise protocol.{key}, or use a dual "
                "method or ADMM."
            )
        for change in result.node_events:
            if change.event in ("leave", "restart") and not method.needs_lockstep:
                yield (
                    f"The likely cause is the {change.event} of node {change.node!r} in round "
                    f"{change.round}, which took its part of {name}'s state with it. {others}"
                )
    if dual:
        harmed, how = incomplete and agreed, "Its last step may have reached only one end."
    else:
        harmed = not (method.fragile or method.needs_lockstep)
        how = f"What {name} holds for it may still pull."
        if isinstance(method, Admm):
            how += f" It forgets such a link after {SILENT_ROUNDS} rounds, so run more."
    for u, v in experiment.schedule.links if harmed else ():
        last = completed.last_up.get((u, v), -1)
        if last < since // 2 and u in result.nodes and v in result.nodes:
            yield (
                f"The likely cause is link {u}-{v}, which has carried nothing from round "
                f"{last + 1} on. {how}"
            )


def blame_wrong_values(experiment: Experiment) -> str | None:
    """They keep nearly every method from the optimum, so they are the first suspect."""
    method, bits = experiment.method, experiment.faults.bits
    guarded = isinstance(method, GuardedAdmm)
    defence = defence_of(method)
    match experiment.faults.wrong_values:
        case ["lies", *_] if guarded:
            return (
                "The likely cause is a lie that passes for honest data, or an honest node most of "
                "whose neighbours lie. A smaller method.cap catches smaller lies."
            )
        case _ if defence:
            return f'The likely cause is aggregate = "{defence[0]}", which only gets near.'
        case ["lies" | "corruption" as cause, *_] if not guarded:
            return f"The likely cause is the {cause}, which admm-guarded can survive."
        case causes if "noise" in causes:
            return "The likely cause is the noise, which no method removes whole."
        case [*_, "rounding"] if bits:
            digits, _, largest = FORMATS[bits]
            return (
                f"The likely cause is rounding to {bits} bits. That keeps {digits} significant "
                f"bits of numbers up to {largest:.3g}."
            )
    return None


def _of_settings(experiment: Experiment) -> str:
    return (
        f"The likely cause is the settings of {experiment.method.name}: a step or penalty that "
        "hardly lets the nodes move, or a constant step that only gets near."
    )
