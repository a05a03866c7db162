"""The problem as a coordinator knows it, with the costs on other hosts."""

from collections.abc import Sequence
from typing import Any

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.problems.consensus.model import Model, explain_linear
from asyncfdgm.problems.consensus.problem import Consensus
from asyncfdgm.problems.fit.keys import FitKeys
from asyncfdgm.remote.handshake import Agreement
from asyncfdgm.run.storage.results import plain
from asyncfdgm.scenario.document import Scenario


class Hosted(Consensus):
    """`models` are the workers' word on costs that a function made."""

    def __init__(
        self, scenario: Scenario, agreement: Agreement, models: Sequence[Model | None]
    ) -> None:
        super().__init__({})
        self._keys, self._agreement, self._models = scenario.keys.problem, agreement, models
        self.kind = "fit" if isinstance(self._keys, FitKeys) else "consensus"
        if len(sets := {each.classes for each in models if each and each.by_class}) > 1:
            first, second, *_ = sets
            raise InputError(
                f"Some nodes' softmax has the classes {first}, and others' {second}. Across hosts, "
                "give every Softmax the same `classes`."
            )

    def describe(self, x: Array | None) -> dict[str, Any]:
        if not isinstance(self._keys, FitKeys):
            return explain_linear(self._models, x)
        shared, classes = self._agreement, self._agreement.joins[0].classes
        model = {} if x is None else shared.scaling.model(x, shared.columns, classes)
        return dict(plain(model), samples=shared.samples)

    def doubts(self) -> list[str]:
        if not isinstance(self._keys, FitKeys) or self._keys.test is None:
            return []
        return ["Held-out rows stay on their hosts, so there is no test score."]
