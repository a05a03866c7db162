"""How long the nodes' steps take."""

from collections.abc import Iterable

import numpy as np

from asyncfdgm.base.seeds import stream
from asyncfdgm.network.faults.channels import as_delay
from asyncfdgm.network.faults.events import Slow, active
from asyncfdgm.network.faults.settings import Faults


class ComputeTimes:
    """Each node draws from a stream of its own, so a straggler leaves the others' times alone."""

    unsaved = ("_usual", "_slow")

    def __init__(self, faults: Faults, seed: int) -> None:
        self._usual, self._seed = as_delay(faults.compute), seed
        self._all = bool(faults.compute)
        self._slow: dict[str, list[Slow]] = {}
        for event in faults.events:
            if isinstance(event, Slow):
                self._slow.setdefault(str(event.node), []).append(event)
        self._streams: dict[str, np.random.Generator] = {}

    def draw(self, name: str, index: int) -> float:
        """The seconds that a step takes which this node begins in this round."""
        model = self._usual
        for slow in self._slow.get(name, ()):
            if active(slow, index):
                model = as_delay(slow.compute)
        if name not in self._streams:
            self._streams[name] = stream(self._seed, "compute", name)
        return model.quantile(self._streams[name].random())

    def of_round(self, names: Iterable[str], index: int) -> dict[str, float]:
        """One step of each node that takes any time."""
        timed = names if self._all else self._slow
        return {name: seconds for name in timed if (seconds := self.draw(name, index))}
