"""A run of a problem that changes: it lasts for all its periods, and keeps how each ended."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from statistics import median
from typing import Any

from asyncfdgm.base.arrays import as_json
from asyncfdgm.base.errors import blaming
from asyncfdgm.base.wording import counted, listed
from asyncfdgm.engine.conductor import Conductor
from asyncfdgm.engine.record import RunRecord, Status
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.traffic import Traffic
from asyncfdgm.problems.problem import Appraisal


class Tracker(Conductor):
    """The conductor of such a run."""

    unsaved = (*Conductor.unsaved, "_before")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._ended: list[str] = []
        """The entries of `periods`, as JSON, which is small in memory and quick to save."""
        self._missed = False
        self._before: list[tuple[object, dict[str, Any]]] = []
        """The attributes with which the last period ended, until the next has had a round."""

    def result(
        self, traffic: Traffic, appraisals: Mapping[str, Appraisal] | None = None
    ) -> RunRecord:
        result, periods = super().result(traffic, appraisals), list(map(json.loads, self._ended))
        if result.status != "diverged":
            broken = [v for v in (result.violation, *(p["violation"] for p in periods)) if v]
            violation = max(broken, default=result.violation)
            result = replace(result, violation=violation, tracking_error=_tracking_error(periods))
        result = replace(result, periods=periods)
        return replace(result, notes=(*_of_periods(result), *result.notes))

    def salvage(self, error: Exception, traffic: Traffic) -> RunRecord | None:
        if not self._ended:
            return None
        for part, attributes in self._before:
            vars(part).update(attributes)
        self.rounds = len(self._history) // self._width  # a metric may have failed within a row
        del self._history[self.rounds * self._width :]
        self.status, self._has_answer = None, True
        try:
            result = self.result(traffic)
        except Exception:  # the user's function again
            self._has_answer = False
            result = self.result(traffic)
        stopped = f"The run stopped after {counted(len(self._ended), 'whole period')}. {error}"
        return replace(result, notes=(stopped, *result.notes))

    def _is_new_stage(self, plan: RoundPlan) -> bool:
        return bool(plan.cast) or plan.round // self.observer.whole.every != self.observer.period

    def _restage(self, index: int) -> bool:
        observer = self.observer
        self._before = [
            (each, {**vars(each)}) for each in (observer, observer.nodes, observer.judge)
        ]
        with blaming(f"Period {(period := index // observer.whole.every)}"):
            return observer.restage(period, self.manager.cast)

    def resume(self) -> None:
        self._before = []
        super().resume()

    def _follow(self, index: int) -> None:
        observer, nodes, judge = self.observer, self.observer.nodes, self.observer.judge
        self._before = []
        self._history.append(observer.period)
        self._recorder.follow(index, nodes, judge.optimum)
        if self.rounds % observer.whole.every or not math.isfinite(nodes.disagreement):
            return
        nodes.arrived = judge.has_arrived(self.rounds, self.experiment.tolerance)
        self._missed |= not nodes.arrived
        found, answer = judge.assess({}), observer.problem.explain(nodes)
        entry = {
            "period": observer.period,
            "round": self.rounds,
            "converged": bool(nodes.arrived),
            "error": judge.error,
            "disagreement": nodes.disagreement,
            "objective": found.objective,
            "violation": found.violation,
            "x": nodes.answer(),
            **{key: answer[key] for key in answer if key not in observer.problem.legend},
        }
        self._ended.append(as_json(entry))

    def _has_arrived(self) -> bool:
        return self.rounds >= self.experiment.limit and super()._has_arrived()

    def _verdict(self) -> Status | None:
        verdict, whole = super()._verdict(), self.observer.whole
        is_whole = len(self._ended) == whole.periods and not self._missed
        return "round_limit" if verdict == "converged" and not is_whole else verdict

    def _watch_for_rest(self) -> None:
        """The goal moves too often for the nodes to come to rest."""

    def _resting(self, result: RunRecord) -> None:
        return None


def _tracking_error(periods: list[dict[str, Any]]) -> float | None:
    """The first period starts from nothing, and so says nothing of tracking."""
    if all(each["error"] is None for each in periods[1:]):
        return None
    return float(median(p["disagreement" if p["error"] is None else "error"] for p in periods[1:]))


def _of_periods(result: RunRecord) -> Iterator[str]:
    periods, worst = result.periods, result.worst_period
    if result.status == "diverged" and result.rounds:
        yield f"The run diverged in period {result.history['period'][-1]}."
    if worst and (missed := [each["period"] for each in periods if not each["converged"]]):
        note = f"Of {counted(len(periods), 'period')}, {len(missed):,} did not reach the tolerance"
        note += f": {listed(missed)}. The worst is period {worst['period']}, which ended with "
        if worst["error"] is None:
            note += f"the disagreement {worst['disagreement']:.2g} and no known optimum."
        else:
            note += f"the error {worst['error']:.2g}."
        if result.tracking_error is not None:
            note += f" The median after the first is {result.tracking_error:.2g}."
        broken = max(periods, key=lambda each: each["violation"] or 0)
        if broken["violation"] and not broken["converged"]:
            note += f" Period {broken['period']} broke a limit by {broken['violation']:.3g}."
        yield note
    if 0 < len(lacking := [p["period"] for p in periods if p["error"] is None]) < len(periods):
        yield (
            f"No optimum was found for {counted(len(lacking), 'period')}: {listed(lacking)}. There "
            "the tracking error goes by the disagreement. With l2 = 0 there may be no minimiser."
        )
