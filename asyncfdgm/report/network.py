"""The part of a run's network that a page can show, with a place for each node."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base.drawing.places import places_of, surroundings
from asyncfdgm.base.drawing.style import BLUE, GREEN, ORANGE, VERMILION, shortened
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.engine.timeline import LinkState

MOST_LINKS = 900
MOST_TIMELINE_LINKS = 48

LOOKS = {
    "down": "#d9dee4",
    "live": BLUE,
    "incomplete": ORANGE,
    "repaired": GREEN,
    "failed": VERMILION,
}
"""How a link can look in a frame. Of several that apply, the last is shown."""
_STATES = (LinkState.LIVE, LinkState.MISSED, LinkState.REPAIRED, LinkState.FAILED)


@dataclass(frozen=True, eq=False)
class Picture:
    nodes: list[str]
    places: list[tuple[float, float]]
    links: list[tuple[int, int]]
    """The ends of each link, as positions in `nodes`."""
    looks: NDArray[np.uint8]
    """Frames by links: a position in `LOOKS`."""
    distances: NDArray[np.float32]
    """Frames by nodes."""
    listed: list[int]
    """The links that get a row in the timeline."""
    directed: bool

    @classmethod
    def of(cls, result: RunRecord) -> "Picture":
        """A large network is cut down to the surroundings of its troubles."""
        line = result.timeline
        looks = np.zeros_like(line.states)
        for look, state in enumerate(_STATES, 1):
            looks[line.states & state.value > 0] = look
        worst = looks.max(axis=0, initial=0)
        troubled = np.argsort(-worst.astype(int), kind="stable").tolist()
        starts = [event.node for event in result.node_events]
        starts += [line.links[column][0] for column in troubled[:1]]
        rows = surroundings(line.nodes, line.links, starts)
        position = {line.nodes[row]: index for index, row in enumerate(rows)}
        inside = [column for column in troubled if position.keys() >= set(line.links[column])]
        listed = set(inside[:MOST_TIMELINE_LINKS])
        order = list if line.directed else sorted
        ends = {c: order(position[name] for name in line.links[c]) for c in inside[:MOST_LINKS]}
        columns = sorted(ends, key=ends.__getitem__)
        links = [(ends[column][0], ends[column][1]) for column in columns]
        return cls(
            nodes=list(position),
            places=places_of(len(position), links),
            links=links,
            looks=looks[:, columns],
            distances=line.distances[:, rows],
            listed=[index for index, column in enumerate(columns) if column in listed],
            directed=line.directed,
        )

    def link_name(self, index: int) -> str:
        dash = " → " if self.directed else " – "
        return dash.join(shortened(self.nodes[end], 16) for end in self.links[index])

    def path(self, index: int, radius: float) -> str:
        """A link in SVG. An arrow keeps to its right, clear of any that points back."""
        start, end = (complex(*self.places[each]) for each in self.links[index])
        points = [start, end]
        if self.directed:
            ahead = (end - start) / (abs(end - start) or 1)
            tip = end + ahead * (3j - radius - 2)
            points = [start + 3j * ahead, tip, tip + ahead * (4j - 9), tip, tip + ahead * (-4j - 9)]
        return "M" + "L".join(f"{point.real:.1f} {point.imag:.1f}" for point in points)
