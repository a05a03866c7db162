"""The consensus problem."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import Cost, arguments, central
from asyncfdgm.network.faults.events import Cast
from asyncfdgm.problems.consensus.judge import ConsensusJudge, StationaryJudge
from asyncfdgm.problems.consensus.model import explain_linear, model_of
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Judge, Metric, Problem


class Consensus(Problem):
    """Minimise the sum of the costs. A user's `optimum` takes the place of the centralised one."""

    kind = "consensus"
    legend = ("model",)

    def __init__(self, costs: Mapping[Any, Cost], optimum: Any = None) -> None:
        super().__init__(costs)
        self.given = None if optimum is None else arguments.array("optimum", optimum, 1)

    @cached_property
    def optimum(self) -> Array | None:
        """That of all the nodes."""
        if self.given is not None or not self.costs:
            return self.given
        return central.optimum(self.costs)

    def optimum_of(self, names: Collection[str], near: Array | None = None) -> Array | None:
        if self.given is None and (len(names) < len(self.costs) or near is not None):
            return central.optimum_near({name: self.costs[name] for name in names}, near)
        return None if self.optimum is None else self.optimum.copy()

    def judge(self, nodes: Iterates) -> Judge:
        convex = all(cost.convex for cost in self.costs.values())
        kind = ConsensusJudge if convex else StationaryJudge
        return kind(nodes, self.costs, self.optimum_of, given=self.given is not None)

    def check(self, casts: Mapping[int, Cast]) -> None:
        if self.given is None:
            self.optimum_of(self.costs)  # which refuses constraints that conflict
            return
        if len(self.given) != (dimension := next(iter(self.costs.values())).dimension):
            raise InputError(
                f"optimum has {len(self.given)} entries, but the costs' x has {dimension}. "
                "Give one for each."
            )
        if len(casts) > 1:
            raise InputError(
                "optimum cannot be combined with a Leave, a Join, or a Lie that begins late or "
                "ends: other nodes have another optimum. Remove one, or measure the distance from "
                "your point with metrics."
            )

    def explain(self, nodes: Iterates | None) -> dict[str, Any]:
        if nodes is None:
            return self.describe(None)
        return self.describe(x := nodes.answer()) | {"zeros": int(np.sum(x == 0))}

    def describe(self, x: Array | None) -> dict[str, Any]:
        """The model that `x` stands for."""
        return explain_linear([model_of(cost) for cost in self.costs.values()], x)

    def metrics(self) -> dict[str, Metric]:
        def objective(iterates: dict[str, Array]) -> float:
            x = mean_of(iterates)
            return sum(self.costs[name].value(x) for name in iterates)

        def violation(iterates: dict[str, Array]) -> float:
            x = mean_of(iterates)
            return max(self.costs[name].violation(x) for name in iterates)

        return {"objective": objective, "violation": violation}


def mean_of(iterates: Mapping[str, Array]) -> Array:
    mean: Array = np.mean(list(iterates.values()), axis=0)
    return mean
