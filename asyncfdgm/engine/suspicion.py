"""Who has cut whom off, and when."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from asyncfdgm.engine.record import Cut
from asyncfdgm.protocol.messages import Report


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
