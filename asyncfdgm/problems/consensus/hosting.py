"""Costs that a function makes on other hosts, as a coordinator knows them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.problems.consensus.model import LinearForm, explain_linear, model_of
from asyncfdgm.problems.consensus.problem import Consensus
from asyncfdgm.problems.keys import Hosting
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
