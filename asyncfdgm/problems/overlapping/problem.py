"""The problem in which entries of the same name are one variable, its judge and its view."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, RunError, blaming
from asyncfdgm.base.progress import working
from asyncfdgm.costs import Cost, CvxpyCost, Quadratic, Squared
from asyncfdgm.costs.composite import Composite
from asyncfdgm.costs.solvers import conic
from asyncfdgm.costs.solvers.cones import assemble
from asyncfdgm.methods import AdaptiveAdmm
from asyncfdgm.network.faults.events import Cast
from asyncfdgm.network.graphs import ByName
from asyncfdgm.problems.coupled.problem import by_node, usable
from asyncfdgm.problems.coupled.reference import model_at
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.overlapping.sharing import Copies, Variables
from asyncfdgm.problems.problem import Appraisal, Assessment, Judge, Problem, named_costs
from asyncfdgm.problems.view import Listing, View

NEWTON_STEPS = 60


class Overlapping(Problem):
    """Minimise the sum of the costs, where entries of the same name are one variable.

    Give it to `solve`. A link carries only the variables that both its ends hold. The result has
    each variable in `values`, and each node's own vector in `nodes`. See `docs/overlapping.md`.

    Args:
        costs: Each node's built-in cost or `CvxpyCost`, with its constraints, by the node's name.
        variables: By node, a name for each entry of its `x`. Names are compared as text.
    """

    costs: Mapping[str, Composite | CvxpyCost]
    variables: Variables
    kind = "overlapping"
    default_method = AdaptiveAdmm
    remedy = "variables in units of like size"

    def __init__(self, costs: Mapping[Any, Cost], variables: Mapping[Any, Iterable[Any]]) -> None:
        super().__init__({n: usable("Overlapping", n, c) for n, c in named_costs(costs).items()})
        if not self.costs:
            raise InputError("There are no costs. Give one for each node.")
        given = by_node("variables", variables, self.costs)
        self.variables = {node: _names(node, given[node], own) for node, own in self.costs.items()}
        numbers: dict[str, int] = {}
        self.places = {
            node: np.array([numbers.setdefault(name, len(numbers)) for name in own])
            for node, own in self.variables.items()
        }
        self._count = len(numbers)

    @cached_property
    def _optima(self) -> dict[tuple[str, ...], Array | str]:
        return {}

    def judge(self, nodes: Iterates) -> Judge:
        assert isinstance(nodes, Copies)
        return _Judge(nodes, self)

    def check(self, casts: Mapping[int, Cast]) -> None:
        for cast in casts.values():
            others = ", ".join(repr(name) for name in self.costs if name not in cast.honest)
            with blaming(others and f"Without node {others}"):
                if isinstance(found := self.optimum_of(cast.honest), str):
                    raise InputError(
                        f"No optimum can be found: {found}. Check that the constraints have a "
                        "common point, and that the costs cannot fall without end."
                    )

    def explain(self, nodes: Iterates | None) -> dict[str, Any]:
        if not isinstance(nodes, Copies):
            return {"values": None}
        found = zip(nodes.names, nodes.mean().tolist(), nodes.holders, strict=True)
        return {"values": ByName((name, value) for name, value, held in found if held)}

    def value(self, nodes: Collection[str], values: Array) -> float:
        return sum(self.costs[node].value(values[self.places[node]]) for node in nodes)

    def optimum_of(self, nodes: Collection[str]) -> Array | str:
        if (key := tuple(sorted(nodes))) not in self._optima:
            self._optima[key] = self.minimiser(key, np.zeros(self._count), 0.0)
        return self._optima[key]

    @working("centralised optimum")
    def minimiser(self, nodes: Collection[str], start: Array, tie: float) -> Array | str:
        """By Newton's steps, or why there is none. `tie` holds it near `start`, as a share."""
        exact = all(isinstance(self.costs[n], Quadratic | Squared | CvxpyCost) for n in nodes)
        values, best = start, np.inf
        for _ in range(NEWTON_STEPS):
            if isinstance(found := self._of_models(nodes, values, start, tie), str) or exact:
                return found
            while (value := self.value(nodes, found)) > best + 1e-14 * abs(best):
                found = (found + values) / 2
            if np.linalg.norm(found - values) <= 1e-9 * np.linalg.norm(found) or value == best:
                return found
            values, best = found, value
        return "Newton's steps did not settle"

    def _of_models(
        self, nodes: Collection[str], at: Array, center: Array, tie: float
    ) -> Array | str:
        """Each model's `x` is its variables. What else it has stays its own."""
        models = [model_at(self.costs[node], at[self.places[node]]) for node in nodes]
        columns, width = [], self._count
        for node, model in zip(nodes, models, strict=True):
            columns += [self.places[node], width + np.arange(len(model.q) - model.dimension)]
            width += len(model.q) - model.dimension
        spread = sparse.eye_array(width, format="csr")[np.concatenate(columns)]
        P, A = (sparse.block_diag([sparse.csr_array(getattr(m, k)) for m in models]) for k in "PA")
        q, b = (np.concatenate([getattr(model, key) for model in models]) for key in "qb")
        cones = tuple(cone for model in models for cone in model.cones)
        whole = assemble(spread.T @ P @ spread, q @ spread, A @ spread, b, cones, self._count)
        tie *= max(float(P.diagonal().mean()), dnrm2(q) / (dnrm2(center) or 1.0))
        found = conic.minimise(whole.tilted(tie * center, tie))
        return found if isinstance(found, str) else found.z[: self._count]


def _names(node: str, given: Any, cost: Cost) -> tuple[str, ...]:
    key = f"variables[{node!r}]"
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(
            f"{key} must list a name for each entry of x, in order, not {given!r:.60}."
        )
    if len(names := tuple(map(str, given))) != cost.dimension:
        raise InputError(f"{key} has {len(names)} names, but its x has {cost.dimension} entries.")
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"{key} has {name!r} twice. Give each entry its own name.")
    return names


class _Judge(Judge):
    """`error` is the nodes' mean squared distance from the optimum, each on its own entries."""

    unsaved = ("_problem",)
    nodes: Copies
    optimum: Array

    def __init__(self, nodes: Copies, problem: Overlapping) -> None:
        super().__init__(nodes)
        self._problem, self._due = problem, 0.0

    def aim(self, near: Array | None = None) -> None:
        if isinstance(found := self._problem.optimum_of(self.nodes.row), str):
            raise RunError(f"The nodes that take part have no optimum: {found}.")
        self.optimum, self._due = found, 0.0

    def measure(self) -> None:
        offsets = self.nodes.offsets(self.optimum)
        self.distances = np.vecdot(offsets, offsets)
        self.error = float(self.distances.mean())

    def has_arrived(self, rounds: int, tolerance: float) -> bool:
        nodes = self.nodes
        noise: float = max(1e-12, 100 * nodes.accuracy) ** 2
        floor = max(tolerance, noise * float(np.vdot(nodes.x, nodes.x)) / len(nodes.x))
        if (
            nodes.disagreement < floor <= self.level
            and rounds >= self._due
            and not nodes.moduli.all()
        ):
            self._due = 1.3 * rounds + 5
            self._turn_to_nearest()
        close = tolerance > 0 and self.level < floor
        return close and self._share() <= 10 * math.pow(tolerance, 3 / 8)

    def has_blown_up(self) -> bool:
        return self.level > 1e12 * max(1.0, float(self.optimum @ self.optimum))

    def assess(self, appraisals: Mapping[str, Appraisal]) -> Assessment:
        """Each node is taken at its own vector, which meets its constraints."""
        own, costs, mean = self.nodes.by_name(), self._problem.costs, self.nodes.mean()
        broken = (costs[name].violation(mean[self._problem.places[name]]) for name in own)
        return Assessment(sum(costs[name].value(x) for name, x in own.items()), max(broken))

    def _turn_to_nearest(self) -> None:
        """Of several minimisers, the nodes may be on their way to another than the solver's."""
        problem, names = self._problem, self.nodes.row
        if not isinstance(found := problem.minimiser(names, self.nodes.mean(), 1e-6), str):
            least = problem.value(names, self.optimum)
            if problem.value(names, found) <= least + 1e-12 * abs(least) + 1e-20:
                self.optimum = found
                self.measure()

    def _share(self) -> float:
        """The distance as a share of the optimum's size, by length and by the costs' curvature."""
        problem, squares = self._problem, np.zeros((2, 2))
        for name, x in self.nodes.by_name().items():
            best, cost = self.optimum[problem.places[name]], problem.costs[name]
            moves = np.column_stack([x - best, best])
            squares[0] += np.sum(moves * moves, axis=0)
            if isinstance(cost, Composite):
                squares[1] += np.sum(moves * cost.stiffness(best, moves), axis=0)
        # An optimum at 0 has no size to compare with.
        return max((abs(gap / size) ** 0.5 for gap, size in squares if size > 1e-24), default=0.0)


class OverlappingView(View, kind="overlapping"):
    error_means = "The nodes' mean squared distance from the optimum, each on its own variables"

    @staticmethod
    def restored(answer: dict[str, Any]) -> dict[str, Any]:
        return answer | {"values": answer["values"] and ByName(answer["values"])}

    def tables(self) -> Iterator[Listing]:
        if values := self.answer["values"]:
            yield Listing("values", ("variable", "value"), [*values.items()])

    def entry_name(self, entry: int) -> str:
        names = [*(self.answer["values"] or ())]
        return names[entry] if len(names) == len(self.result.x) else super().entry_name(entry)
