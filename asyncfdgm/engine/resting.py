"""The one rule for a run that comes to rest away from its goal."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base.arrays import Array
from asyncfdgm.engine import causes
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.network.connectivity import Window
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.problems.problem import Judge

FEWEST_ROUNDS = 20
"""A shorter run has not shown its pace."""
LEAST_PROGRESS = 0.85
"""An error that falls as 1/round drops to 0.71 from the third quarter of a run to the last."""
PARTS, STEADY = 6, 0.85
"""A run is only slow if its error falls from part to part, at the end by this share of the pace
two parts earlier. An error that nears a floor as 1/round keeps 0.67 of its pace."""
FROZEN = 1e-3
"""An error that falls by less than this share, however steadily, stands still."""


class RestWatch:
    """Follows the error or, lacking one, the judge's bound at ever wider intervals."""

    def __init__(self) -> None:
        self._bounds: dict[int, float] = {}
        self._due = FEWEST_ROUNDS // 2.0

    def watch(self, judge: Judge, rounds: int) -> None:
        if rounds >= self._due:
            self._bounds[rounds], self._due = judge.remaining(), 1.1 * rounds

    def note(
        self,
        result: RunRecord,
        judge: Judge,
        experiment: Experiment,
        completed: Window,
    ) -> str | None:
        """`completed` holds the links whose exchanges completed."""
        if result.status != "round_limit" or result.rounds < FEWEST_ROUNDS:
            return None
        rounds, levels = result.history["round"], result.history["error"]
        if result.error is None:
            bounds = self._bounds | {result.rounds: judge.remaining()}
            rounds, levels = np.array(list(bounds)), np.array(list(bounds.values())) ** 2
        since = _resting_since(rounds, levels, _last_change(result, experiment), completed)
        if not judge.is_away(experiment.tolerance):
            return None
        if since is None:
            late = rounds > (_last_change(result, experiment) + result.rounds) / 2
            return _outlook(_mean_pace(rounds[late], levels[late]), levels[-1], experiment)
        if pace := _steady_pace(rounds[rounds > since], levels[rounds > since]):
            return _outlook(pace, levels[-1], experiment)
        level = float(np.median(levels[rounds > since]))
        measure = f"the error has stayed near {level:.2g}"
        if result.error is None:
            measure = f"the bound on its distance has stayed near {level**0.5:.2g}"
        rest = f"The run has come to rest away from the optimum: {measure} since round {since}."
        # Nodes that have never moved were not led astray by any fault.
        ever_apart = result.history["disagreement"].max() > level / 10
        moved = ever_apart or levels.max() > 1.1 * levels.min()
        faults = _causes(result, experiment, completed, since, level) if moved else iter(())
        settings = (
            f"The likely cause is the settings of {experiment.method.name}: a step or penalty that "
            "hardly lets the nodes move, or a constant step that only gets near."
        )
        return f"{rest} {judge.excuse() or next(faults, settings)}"


def _causes(
    result: RunRecord, experiment: Experiment, completed: Window, since: int, level: float
) -> Iterator[str]:
    agreed = result.disagreement < level / 10  # as they are when a fault has biased the average
    if blamed := causes.of_wrong_values(experiment):
        yield blamed
    if result.suspects and not experiment.faults.lies:
        yield "The likely cause is the links that were cut."
    yield from causes.of_faults(result, experiment, biased=agreed)
    if agreed or not experiment.method.keeps_ledger:  # whose live links always come to agree
        yield from causes.of_silent_links(result, experiment, completed, since // 2)


def _outlook(pace: float, level: float, experiment: Experiment) -> str | None:
    """How much longer a run would take whose error's logarithm falls by `pace` a round."""
    if pace <= 0 or not 0 < experiment.tolerance < level:
        return None
    more = float(f"{np.log(level / experiment.tolerance) / pace:.2g}")
    about = "about" if experiment.method.converges == "linearly" else "far more than"
    faster = f" {name} mostly takes fewer." if (name := experiment.method.faster) else ""
    return (
        f"The run is still on its way, and needs {about} {max(more, 1):,.0f} more rounds.{faster}"
    )


def _mean_pace(rounds: NDArray[np.int64], levels: Array) -> float:
    """The logarithm's fall per round, or 0 unless it falls from each third to the next."""
    if len(rounds) < 3 or not np.all((levels > 0) & (levels < np.inf)):
        return 0.0
    middles, heights = (
        [part.mean() for part in np.array_split(each, 3)] for each in (rounds, np.log(levels))
    )
    paces = -np.diff(heights) / np.diff(middles)
    return float(paces[-1]) if paces.min() > 0 else 0.0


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


def _steady_pace(rounds: NDArray[np.int64], levels: Array) -> float | None:
    """The logarithm's fall per round, if it keeps on. That of a run near its floor dies away."""
    if len(rounds) < PARTS or levels.min() <= 0:
        return None
    middles, heights = (
        [part.mean() for part in np.array_split(each, PARTS)] for each in (rounds, np.log(levels))
    )
    paces = -np.diff(heights) / np.diff(middles)
    keeps_on = paces.min() > 0 and paces[-1] > STEADY * paces[-3]
    return float(paces[-1]) if keeps_on and heights[0] - heights[-1] > FROZEN else None
