"""Takes in the nodes' reports. Nothing flows from here back to a node."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.engine.record import Cut
from asyncfdgm.methods.base import Profile
from asyncfdgm.network.faults.events import Cast
from asyncfdgm.problems.problem import Problem
from asyncfdgm.protocol.messages import Report


class Observer:
    """Keeps the honest `nodes` up to date for the problem's `judge`, and adds up all nodes' work.

    `slope` gives a node's subgradient at its `x`.
    """

    unsaved = ("_profiles", "posed")

    def __init__(
        self,
        problem: Problem,
        profiles: Mapping[str, Profile],
        slope: Callable[[str], Array],
        cast: Cast,
    ) -> None:
        self.whole, self.period, self.posed = problem, 0, problem.at(0)
        """`posed` is the problem of this period, for all nodes."""
        self.problem = self.posed.among(cast.present)
        """The problem as it stands: that of this period, among the nodes that are present."""
        self.nodes = problem.iterates(profiles, slope)
        self.nodes.seat(profiles, cast.honest, self.problem.scale)
        self.judge = self.problem.judge(self.nodes)
        self.judge.aim()
        self.imbalance = math.nan
        self.oracle_calls = self.gradient_calls = self.candidates = self.accepted = 0
        self.gradient_passes = 0.0
        self._profiles, self._shares = profiles, _shares(profiles)
        self._latest: dict[str, Report] = {}

    def restage(self, period: int, cast: Cast) -> bool:
        """Turn to another period or cast. Say whether the nodes' costs change with it."""
        before, near = self.problem, None
        if new_period := period != self.period:
            self.period, self.posed, near = period, self.whole.at(period), self.judge.optimum
            self._profiles = self.posed.profiles
            self._shares = _shares(self._profiles)
        self.problem = self.posed.among(cast.present)
        self.nodes.seat(self._profiles, cast.honest, self.problem.scale)
        self._place(self._latest)
        if self.problem is not before:
            self.judge = self.problem.judge(self.nodes)
        self.judge.aim(near)
        return new_period or self.problem is not before

    def observe(self, reports: Mapping[str, Report]) -> None:
        """Take in the nodes that reported. The others have not moved."""
        self._latest.update(reports)
        self._place(reports)
        self.count(reports)
        self.imbalance = self.nodes.take_stock()
        self.judge.measure()

    def count(self, reports: Mapping[str, Report]) -> None:
        """Add up the work in these reports."""
        shares, calls, gradients, passes = self._shares, 0, 0, []
        for name, report in reports.items():
            calls += report.oracle_calls
            gradients += report.gradient_calls
            passes.append(shares[name] * report.passes)
            if report.candidates or report.accepted:
                self.candidates += report.candidates
                self.accepted += report.accepted
        self.oracle_calls += calls
        self.gradient_calls += gradients
        self.gradient_passes += math.fsum(passes)  # the same in whatever order the reports came

    def _place(self, reports: Mapping[str, Report]) -> None:
        nodes, x, rows = self.nodes, self.nodes.x, self.nodes.row
        padded = bool(self.whole.variables)
        for name, report in reports.items():
            if (row := rows.get(name)) is None:
                continue
            x[(row, slice(len(report.x))) if padded else row] = report.x
            if report.decision is not None or nodes.decisions:
                nodes.decisions[name] = report.decision
            if report.w is not None:
                if nodes.w is None:
                    nodes.w = np.zeros_like(x)
                nodes.w[row, : len(report.w)], nodes.conjugates[row] = report.w, report.conjugate


def _shares(profiles: Mapping[str, Profile]) -> dict[str, float]:
    """Each node's part of the data."""
    rows = sum(each.samples for each in profiles.values())
    return {n: each.samples / rows if rows else 1 / len(profiles) for n, each in profiles.items()}


class Suspicions:
    """Only honest nodes are heard, since a liar's word on its neighbours is worth nothing."""

    def __init__(self) -> None:
        self.cuts: list[Cut] = []
        self._standing: dict[str, dict[str, int]] = {}
        """For each accuser, the place in `cuts` of each neighbour that it still has cut off."""

    def record(self, index: int, reports: Mapping[str, Report], honest: Collection[str]) -> None:
        accusers = {name for name, report in reports.items() if report.suspects}
        for name in sorted(accusers.union(self._standing)):
            if name in honest and name not in reports:
                continue
            accused = reports[name].suspects if name in honest else ()
            standing = self._standing.pop(name, {})
            for peer in standing.keys() - set(accused):
                place = standing.pop(peer)
                self.cuts[place] = replace(self.cuts[place], until=index)
            for peer in accused:
                if peer not in standing:
                    standing[peer] = len(self.cuts)
                    self.cuts.append(Cut(peer, name, index))
            if standing:
                self._standing[name] = standing

    def of(self, name: str) -> tuple[str, ...]:
        """The neighbours that a node still has cut off."""
        return tuple(self._standing.get(name, ()))

    def suspects(self, nodes: Collection[str]) -> list[str]:
        """Those of the nodes that some neighbour still has cut off."""
        accused = {peer for standing in self._standing.values() for peer in standing}
        return [name for name in nodes if name in accused]
