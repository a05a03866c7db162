"""The minimiser of the sum of all nodes' costs, which a run's error is measured against."""

import bisect
import contextlib
import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.progress import advance, working
from asyncfdgm.base.seeds import stream
from asyncfdgm.costs.composite import Composite
from asyncfdgm.costs.constraints import Constraint
from asyncfdgm.costs.cost import Cost, Solution
from asyncfdgm.costs.custom import Custom
from asyncfdgm.costs.cvxpy_cost import CvxpyCost
from asyncfdgm.costs.region import Region
from asyncfdgm.costs.softmax import Softmax, with_common_classes
from asyncfdgm.costs.solvers.curvature import Curvature, Summed
from asyncfdgm.costs.solvers.linear import DENSE, Inverse
from asyncfdgm.costs.solvers.polyhedral import EmptyError
from asyncfdgm.costs.solvers.work import WORK, Work

MOST_PASSES, MOST_PASSES_EACH = 50_000, 2_000
"""The search gives up after this many gradients of users' functions in all, and on average."""


class _TooDearError(Exception):
    pass


def optimum(costs: Iterable[Cost] | Mapping[Any, Cost]) -> Array | None:
    """Minimise the sum of the costs under all their constraints.

    Args:
        costs: A list of costs, or a mapping from the nodes' names, which messages then use.

    Returns:
        The minimiser, or None if it is not unique or cannot be found reliably.
    """
    if not isinstance(costs, Iterable):
        raise InputError(
            f"optimum takes a list or a dictionary of costs, not {type(costs).__name__}."
        )
    return optimum_near(costs, None)


def optimum_near(costs: Iterable[Cost] | Mapping[Any, Cost], near: Array | None) -> Array | None:
    """The same, with the search starting from a point."""
    named = with_common_classes(costs if isinstance(costs, Mapping) else dict(enumerate(costs)))
    _check_features(named)
    if not all(cost.convex for cost in named.values()):
        return None
    composite = {name: cost for name, cost in named.items() if isinstance(cost, Composite)}
    if composite:
        try:
            total = _Sum(list(composite.values()))
        except EmptyError:
            raise EmptyError(_describe_conflict(composite)) from None
        if len(composite) == len(named):
            with contextlib.suppress(_TooDearError), total.on_budget():
                return _minimise(total, near)
        return None
    modelled = [cost for cost in named.values() if isinstance(cost, CvxpyCost)]
    if len(modelled) == len(named) and any(cost.modulus for cost in modelled):
        return CvxpyCost.pooled(modelled)
    return None


def feasible_near(costs: Sequence[Cost], x: Array) -> Array:
    """A point near x that meets all the constraints, if one is easily had."""
    pieces = [piece for c in costs if isinstance(c, Composite) for piece in c.region.pieces]
    if len(x) <= 1000:  # the exact projection factors a matrix
        with contextlib.suppress(EmptyError):
            x = Region(len(x), pieces).project(x)
    for cost in costs:
        x = cost.project(x)
    return x


def nearest_minimiser(costs: Sequence[Cost], x: Array) -> tuple[Array, Array] | None:
    """Of the sum's many minimisers, about the one nearest to x, if the costs can be pooled.

    It is one very long proximal step, in units in which each entry's curvature is 1. Those
    curvatures are returned too. If there is no minimiser, the step ends far from x.
    """
    pooled = [c for c in costs if isinstance(c, Composite) and c.has_hessian]
    if len(pooled) < len(costs):
        return None
    total = _Sum(pooled)
    bends = total.curvature(x).diagonal()
    pull = sum(np.linalg.norm(cost.gradient(x)) for cost in costs) / (np.linalg.norm(x) or 1.0)
    least = float(bends[bends > 0].min() if bends.any() else pull or 1.0)
    bends, share = np.maximum(bends, least), math.sqrt(total.precision)
    ridge = np.diag(share * bends) if len(x) <= DENSE else share * least
    with contextlib.suppress(_TooDearError), total.on_budget():
        found = total.solve(np.dot(ridge, x), Solution(total.project(x), 0.0), ridge)
        return (found.x, bends) if found.converged else None
    return None


class _Sum(Composite):
    _most_passes = math.inf

    def __init__(self, costs: list[Composite]) -> None:
        super().__init__(
            costs[0].dimension,
            sum(cost.modulus for cost in costs),
            sum((cost.l1 for cost in costs), np.zeros(())),
            [piece for cost in costs for piece in cost.region.pieces],
        )
        self._steps = itertools.count(1)
        self.precision = max(cost.precision for cost in costs)
        groups: defaultdict[Hashable, list[Composite]] = defaultdict(list)
        for cost in costs:
            groups[cost.kind].append(cost)
        self._parts = [part for group in groups.values() for part in group[0].merge(group)]
        self._is_written = any(part._is_written for part in self._parts)
        self.is_flat = self.smooth and all(isinstance(part, Softmax) for part in self._parts)
        """Whether some direction is known to change nothing but the term of the modulus."""
        self.projections = [c.projection for c in costs if isinstance(c, Custom) and c.projection]

    @contextlib.contextmanager
    def on_budget(self) -> Iterator[None]:
        if self._is_written:  # the built-in costs' own solvers have limits enough
            self._most_passes = max(MOST_PASSES, MOST_PASSES_EACH * len(self._parts))
        outer = WORK.set(Work())
        try:
            yield
        finally:
            WORK.reset(outer)

    def smooth_value(self, x: Array) -> float:
        return sum(part.smooth_value(x) for part in self._parts)

    def smooth_gradient(self, x: Array) -> Array:
        advance("centralised optimum", next(self._steps))
        if WORK.get().passes > self._most_passes:
            raise _TooDearError
        return np.asarray(sum(part.smooth_gradient(x) for part in self._parts))

    def hessian(self, x: Array) -> Array:
        return np.asarray(sum(part.hessian(x) for part in self._parts))

    def curvature(self, x: Array) -> Curvature:
        parts = [part.curvature(x) for part in self._parts]
        return parts[0] if len(parts) == 1 else Summed(parts)

    def inverse_hessian(self, x: Array, shift: float) -> Inverse:
        if len(self._parts) == 1:
            return self._parts[0].inverse_hessian(x, shift)
        if self.inverse_price:
            return super().inverse_hessian(x, shift)
        return self.curvature(x).inverse(self.modulus + shift)

    @property
    def inverse_price(self) -> float:
        if len(self._parts) > 1 and self.dimension > min(1000, self.most_factored):
            return 0
        return max(part.inverse_price for part in self._parts)

    @property
    def most_factored(self) -> int:
        return min(part.most_factored for part in self._parts)


@working("centralised optimum")
def _minimise(total: _Sum, near: Array | None) -> Array | None:
    cost: Cost = total
    if total.projections:
        project = total.projections[0]
        if not total.smooth or not total.modulus or any(p != project for p in total.projections):
            return None
        cost = Custom(
            total.dimension, total.value, total.gradient, modulus=total.modulus, project=project
        )
    if not cost.modulus:
        hopeless = total.is_flat or (total.dimension > 10_000 and not total.kinked)
        return None if hopeless else _minimise_without_modulus(total, near)
    start = None if near is None else Solution(cost.project(near), 0.0)
    found = cost.solve(np.zeros(cost.dimension), start)
    return found.x if found.converged else None


def _minimise_without_modulus(total: _Sum, near: Array | None) -> Array | None:
    """Take proximal steps to a minimiser, then see whether they lead back from either side."""
    start = total.region.anchor
    curvature = float(total.curvature(start).diagonal().sum()) or 1.0
    first = total.solve(curvature * (start if near is None else near), ridge=curvature)
    # A length to judge steps by when the minimiser is at or near the origin.
    reach = float(np.linalg.norm(total.smooth_gradient(start))) / curvature or 1.0
    ridge = 1e-13 * curvature

    def descend(center: Array, found: Solution) -> Solution | None:
        for _ in range(30):
            found = total.solve(ridge * center, found, ridge)
            if not found.converged:
                break
            if np.linalg.norm(found.x - center) <= 1e-11 * (np.linalg.norm(center) + reach):
                return found
            center = found.x
        return None

    if (best := descend(start, first)) is None:
        return None
    # If there were a second minimiser, one of two opposite nudges would have a part towards it.
    size = np.linalg.norm(best.x) + reach
    nudge = size * stream(0, "uniqueness").standard_normal(total.dimension)
    for center in (best.x + nudge, best.x - nudge):
        back = descend(center, best)
        if back is None or np.linalg.norm(back.x - best.x) > 1e-8 * size:
            return None
    return best.x


def _check_features(named: Mapping[Any, Cost]) -> None:
    if not named:
        raise InputError("There are no costs. Give one for each node.")
    first = next(iter(named))
    for name, cost in named.items():
        if not isinstance(cost, Cost):
            raise InputError(f"Node {name!r} has {cost!r}, which is not a cost such as Logistic.")
        if cost.dimension != named[first].dimension:
            raise InputError(
                f"Node {first!r} has dimension {named[first].dimension} but node {name!r} has "
                f"{cost.dimension}. Give every node the same features."
            )
    labelled = {name: names for name, cost in named.items() if (names := cost.names_of_entries())}
    for name, columns in labelled.items():
        first, usual = next(iter(labelled.items()))
        if shifted := [c for c, u in zip(columns, usual, strict=True) if c != u and c in usual]:
            raise InputError(
                f"Node {name!r} has the column {shifted[0]!r} in another place than node "
                f"{first!r}. Give every node the same columns in the same order."
            )
        if columns != usual:
            own, other = next(pair for pair in zip(columns, usual, strict=True) if len({*pair}) > 1)
            message = f"Node {name!r} has the column {own!r} where node {first!r} has {other!r}."
            warnings.warn(f"{message} They count as one feature.", SettingsWarning, stacklevel=3)


def _describe_conflict(named: Mapping[Any, Composite]) -> str:
    """Name nodes whose constraints conflict, and would not without any one of them."""
    dimension = next(iter(named.values())).dimension
    suspects = [name for name, cost in named.items() if cost.region.pieces]
    culprits: list[Any] = []

    def conflict(count: int) -> bool:
        pieces: list[Constraint] = []
        for name in culprits + suspects[:count]:
            pieces += named[name].region.pieces
        try:
            Region(dimension, pieces)
        except EmptyError:
            return True
        return False

    # The last node of the shortest list that conflicts is needed for the conflict.
    while count := bisect.bisect_left(range(len(suspects)), True, key=conflict):
        culprits.insert(0, suspects[count - 1])
        del suspects[count - 1 :]
    return (
        f"The constraints of nodes {', '.join(map(repr, culprits))} have no common point, "
        "so the nodes can never agree. Loosen or remove one of them."
    )
