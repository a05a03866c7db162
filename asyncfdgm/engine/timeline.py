"""Each link's state and each node's error over a run, in a fixed amount of memory."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntFlag
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base.arrays import Array
from asyncfdgm.network.graphs import Link
from asyncfdgm.network.manager import RoundPlan
from asyncfdgm.network.schedule import Links, Schedule
from asyncfdgm.problems.iterates import Iterates

MAX_FRAMES = 2048
MAX_CELLS = 500_000
FOLLOWED_ENTRIES, FOLLOWED_NODES = 12, 8


class LinkState(IntFlag):
    LIVE = 1
    FAILED = 2
    REPAIRED = 4
    MISSED = 8
    """Up, but its exchange did not complete."""


class Course(NamedTuple):
    """How some entries of `x` moved in a problem that changes, at the end of each frame."""

    entries: NDArray[np.intp]
    optimum: NDArray[np.float32]
    """Frames by entries."""
    values: NDArray[np.float32]
    """Frames by some nodes by entries."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Frame `k` covers the `stride` rounds from `k·stride` on."""

    nodes: tuple[str, ...]
    links: Links
    stride: int
    states: NDArray[np.uint8]
    """Frames by links: every `LinkState` that the link had in the frame."""
    distances: NDArray[np.float32]
    """Frames by nodes, at the frame's end: the squared distance to the optimum, or to the mean
    iterate if there is none. NaN while a node is absent or lies."""
    course: Course | None = None
    directed: bool = False

    def outages(self) -> NDArray[np.intp]:
        """The first round and the end of each stretch of frames in which some link had failed."""
        failed = (self.states & LinkState.FAILED.value).any(axis=1)
        return self.stride * np.flatnonzero(np.diff(np.r_[False, failed, False])).reshape(-1, 2)


class Recorder:
    """Fills a timeline, merging neighbouring frames whenever it is full."""

    def __init__(self, schedule: Schedule) -> None:
        self._nodes, self._links, self._directed = schedule.nodes, schedule.links, schedule.directed
        self._column = {link: column for column, link in enumerate(schedule.links)}
        frames = min(MAX_FRAMES, max(8, MAX_CELLS // (len(self._nodes) + len(self._links))))
        self._states = np.zeros((frames // 2 * 2, len(self._links)), dtype=np.uint8)
        self._distances = np.full((len(self._states), len(self._nodes)), np.nan, dtype=np.float32)
        self._course: Course | None = None
        self._stride = 1
        self._frames = 0
        self._shown: tuple[object, ...] = ()
        self._row = np.zeros(len(self._links), dtype=np.uint8)

    def record(
        self, plan: RoundPlan, missed: Iterable[Link], rows: NDArray[np.intp], distances: Array
    ) -> None:
        """Add a round. `distances` belong to the nodes at the positions `rows`."""
        if plan.round == self._stride * len(self._states):
            self._merge()
        if (shown := (plan.links, plan.failed, plan.repaired, missed)) != self._shown:
            self._shown, self._row = shown, np.zeros_like(self._row)
            for state, links in zip(LinkState, (*shown[:3], missed), strict=True):
                if links:
                    self._row[[self._column[link] for link in links]] |= state.value
        frame = plan.round // self._stride
        self._frames = frame + 1
        self._states[frame] |= self._row
        if plan.cast:
            self._distances[frame] = np.nan
        self._distances[frame, rows] = distances

    def follow(self, index: int, nodes: Iterates, optimum: Array | None) -> None:
        """Add to the round just recorded the entries that were the largest at first."""
        if (course := self._course) is None:
            sizes = np.abs(nodes.answer() if optimum is None else optimum)
            entries = np.sort(np.argsort(-sizes, kind="stable")[:FOLLOWED_ENTRIES])
            shape = len(self._states), min(len(self._nodes), FOLLOWED_NODES), len(entries)
            values = np.full(shape, np.nan, np.float32)
            course = self._course = Course(entries, values[:, 0].copy(), values)
        frame = index // self._stride
        course.optimum[frame] = np.nan if optimum is None else optimum[course.entries]
        count = course.values.shape[1]
        for place in range(count):
            row = nodes.row.get(self._nodes[place * len(self._nodes) // count])
            course.values[frame, place] = np.nan if row is None else nodes.view(row, course.entries)

    def timeline(self) -> Timeline:
        states, distances = self._states[: self._frames], self._distances[: self._frames]
        if course := self._course:
            course = Course(course.entries, *(each[: self._frames].copy() for each in course[1:]))
        layout = self._nodes, self._links, self._stride
        return Timeline(*layout, states.copy(), distances.copy(), course, self._directed)

    def _merge(self) -> None:
        half = len(self._states) // 2
        self._states[:half] = self._states[::2] | self._states[1::2]
        self._states[half:] = 0
        for ends in (self._distances, *(self._course[1:] if self._course else ())):
            ends[:half], ends[half:] = ends[1::2], np.nan
        self._stride *= 2
