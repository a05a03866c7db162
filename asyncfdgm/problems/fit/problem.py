"""The consensus problem of a table: one linear model for all the nodes' rows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array, plain
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import Cost
from asyncfdgm.files.samples import Table
from asyncfdgm.problems.consensus.problem import Consensus, mean_of
from asyncfdgm.problems.fit.dataset import Scaling, score
from asyncfdgm.problems.problem import Metric


class Fit(Consensus):
    """`scaling` leads from the table's units to those of the costs."""

    kind = "fit"

    def __init__(
        self, costs: Mapping[str, Cost], table: Table, test: Table | None, scaling: Scaling
    ) -> None:
        super().__init__(costs)
        self.table, self.test, self.scaling = table, test, scaling
        name = "accuracy" if table.classes else "rmse"
        self._scored = {name: table} | ({f"test_{name}": test} if test else {})

    def describe(self, x: Array | None) -> dict[str, Any]:
        table, fields = self.table, {}
        if x is not None:
            fields = self.scaling.model(x, table.columns, table.classes)
            fields |= {name: score(rows, self.scaling, x) for name, rows in self._scored.items()}
        return dict(plain(fields), samples=len(table.target), dropped_rows=table.dropped)

    def guess_from(self, saved: Mapping[str, Any]) -> Any:
        """Other rows were standardised otherwise, so go by the model in the data's own units."""
        if not (fits := saved.get("coefficients")) or not saved.get("samples"):
            return saved["x"]
        rows = [*fits.values()] if isinstance(next(iter(fits.values())), Mapping) else [fits]
        names = list(
            self.scaling.coefficients(np.zeros(len(self.table.names) + 1), self.table.names)
        )
        if strange := sorted((set(names) ^ rows[0].keys()) - {"intercept"}):
            raise InputError(
                f"Only one of that run and this problem has the feature {strange[0]!r}. Use the "
                "same columns, or give a vector."
            )
        slopes = [[row[name] for name in names[: len(self.table.names)]] for row in rows]
        constants = [row.get("intercept", 0.0) for row in rows]
        return self.scaling.x_of(np.array(slopes), np.array(constants))

    def metrics(self) -> dict[str, Metric]:
        def scored(rows: Table, iterates: dict[str, Array]) -> float:
            return score(rows, self.scaling, mean_of(iterates))

        return super().metrics() | {name: partial(scored, t) for name, t in self._scored.items()}
