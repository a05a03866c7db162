"""A shared resource as it is shown: its prices, and each node's decision."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.network.graphs import ByName
from asyncfdgm.problems.view import Fact, Listing, View


class CoupledView(View, kind="coupled"):
    error_means = (
        "The square of the largest relative error in the cost, the limits and the agreement on "
        "prices"
    )

    @staticmethod
    def restored(answer: dict[str, Any]) -> dict[str, Any]:
        decided = (answer["decisions"] or {}).items()
        return answer | {"decisions": ByName((n, np.array(p, float)) for n, p in decided) or None}

    def facts(self) -> Iterator[Fact]:
        yield from super().facts()
        yield Fact("prices", _first_few(self.result.x))

    def tables(self) -> Iterator[Listing]:
        if decisions := self.answer["decisions"]:
            rows = [(name, _first_few(p)) for name, p in decisions.items()]
            yield Listing("decisions", ("node", "its variable"), rows)


def _first_few(values: Array) -> str:
    return ", ".join(f"{each:.6g}" for each in values[:6]) + ", ..." * (len(values) > 6)
