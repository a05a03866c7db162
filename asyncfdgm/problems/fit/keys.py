"""The keys of a model that is fitted to a table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from asyncfdgm.base.errors import blaming
from asyncfdgm.base.parsing import as_table, build, build_one_of, convert, each, reader_of
from asyncfdgm.base.wording import counted
from asyncfdgm.costs import Ball, Box, Constraint, Halfspace
from asyncfdgm.files.named import Files
from asyncfdgm.problems.fit.building import fit_to, sliding_fit, warn_of_ids
from asyncfdgm.problems.fit.hosting import FitHosting
from asyncfdgm.problems.fit.settings import FitSettings
from asyncfdgm.problems.fit.tables import read_data, read_test, training_and_test
from asyncfdgm.problems.keys import Name, Notes, ProblemKeys, Site
from asyncfdgm.problems.problem import Problem

_CONSTRAINTS: dict[str, Any] = {
    "ball": partial(Ball, center=0.0),
    "box": Box,
    "halfspace": Halfspace,
}
_VECTORS = dict.fromkeys(("center", "lower", "upper", "normal"), reader_of(float | list[float]))
_NUMBERS = dict.fromkeys(("radius", "offset"), reader_of(float))


@dataclass(frozen=True, kw_only=True)
class FitKeys(FitSettings, ProblemKeys, key="data"):
    @classmethod
    def read(cls, table: dict[str, Any]) -> Self:
        return build(cls, table, "problem", constraint=each(_constraint))

    def holders(self, files: Files) -> list[str]:
        return files.once(read_data, self.for_reading()).holder_names

    def hosting(self) -> FitHosting:
        return FitHosting(self)

    def conditions(self) -> Iterator[tuple[str, object, str]]:
        yield "delta", self.loss == "huber", 'loss = "huber"'
        yield "concentration", self.split == "dirichlet", 'split = "dirichlet"'
        yield "split", self.node_column is None, "rows to deal: node_column is set"

    def build(self, site: Site) -> tuple[Problem, Notes]:
        table, test = training_and_test(self, site.files, site.seed)
        held = [f"Held out {len(test.target)} rows for the test."] if test else []
        notes: Notes = {}
        if isinstance(self.test, str):
            test = site.files.once(read_test, replace(self.for_reading(), test=self.test))
            notes[self.test] = (*test.notes, f"The test file, with {len(test.target)} rows.")
        with blaming(site.path):
            fit = (sliding_fit if self.window else fit_to)(self, site, table, test)
        warn_of_ids(self.data, table)
        if self.window:
            held.append(f"{counted(fit.periods, 'period')} of {self.window:,} rows. In the first:")
        sizes = sorted(cost.samples for cost in fit.costs.values())
        dealt = f"Rows a node: at least {sizes[0]}, at most {sizes[-1]}."
        return fit, notes | {self.data: (*table.notes, *held, dealt)}


def _constraint(table: object, key: str) -> tuple[Name | None, Constraint]:
    given = dict(as_table(table, key))
    node = convert(given.pop("node", None), Name | None, f"{key}.node")
    return node, build_one_of(_CONSTRAINTS, "kind", given, key, **_VECTORS, **_NUMBERS)
