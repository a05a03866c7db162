"""The keys of a problem that a registered function makes, here or on other hosts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, blaming
from asyncfdgm.base.origins import describe_failure
from asyncfdgm.base.parsing import build
from asyncfdgm.problems.consensus.model import LinearForm, explain_linear, model_of
from asyncfdgm.problems.consensus.problem import Consensus
from asyncfdgm.problems.keys import Hosting, Notes, ProblemKeys, Site
from asyncfdgm.problems.problem import Problem

_Outline: TypeAlias = list[LinearForm | None] | str
"""The models of a worker's costs, or the name of the other sort of problem that was made."""


class CostHosting(Hosting):
    private, outline_type = True, _Outline

    def outline(self, built: Problem, nodes: Sequence[str]) -> _Outline:
        if not isinstance(built, Consensus):
            return type(built).__name__
        return [model_of(built.costs[name]) for name in nodes]

    def problem(self, outlines: Sequence[_Outline]) -> Problem:
        models: list[LinearForm | None] = []
        for outline in outlines:
            if isinstance(outline, str):
                raise InputError(
                    f"The coordinator cannot judge a {outline} problem whose costs are on other "
                    "hosts. Use `asyncfdgm cluster`, or `asyncfdgm run`."
                )
            models += outline
        if len(sets := {each.classes for each in models if each and each.by_class}) > 1:
            first, second, *_ = sets
            raise InputError(
                f"Some nodes' softmax has the classes {first}, and others' {second}. Across hosts, "
                "give every Softmax the same `classes`."
            )
        return _Hosted(models)


class _Hosted(Consensus):
    def __init__(self, models: Sequence[LinearForm | None]) -> None:
        super().__init__({})
        self._models = models

    def describe(self, x: Array | None) -> dict[str, Any]:
        return explain_linear(self._models, x)


@dataclass(frozen=True)
class CostKeys(ProblemKeys, key="costs"):
    """The function returns costs by node, or a whole problem of any kind."""

    costs: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def function(self) -> str:
        return self.costs

    def hosting(self) -> CostHosting:
        return CostHosting(self)

    def build(self, site: Site) -> tuple[Problem, Notes]:
        function = partial(site.registered(self.costs), list(site.nodes), site.seed)
        with blaming(f"{site.path}: problem.costs = {self.costs!r}"):
            try:
                made = build(function, self.options, "problem.options")
                return made if isinstance(made, Problem) else Consensus(made), {}
            except (InputError, MemoryError):
                raise
            except Exception as error:
                raise InputError(describe_failure(error)) from error
