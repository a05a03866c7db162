"""The shared-resource problem."""

import contextlib
import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, RunError, blaming, check_choice, suggest
from asyncfdgm.costs import Cost, CvxpyCost, arguments
from asyncfdgm.costs.composite import Composite
from asyncfdgm.costs.priced import Priced, excess_of
from asyncfdgm.costs.solvers.conic import INFEASIBLE, UNBOUNDED
from asyncfdgm.methods import AdaptiveAdmm
from asyncfdgm.network.faults.events import Cast
from asyncfdgm.network.graphs import ByName, node_names
from asyncfdgm.problems.coupled import reference
from asyncfdgm.problems.coupled.judge import CoupledJudge
from asyncfdgm.problems.coupled.reference import Reference
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Judge, Problem, named_costs

Sense: TypeAlias = Literal["==", "<=", ">="]


class Sharing(Problem):
    """Nodes whose costs are all `Priced`."""

    costs: Mapping[str, Priced]
    kind = "coupled"
    default_method = AdaptiveAdmm
    columns: tuple[str, ...] = ("objective", "violation")
    remedy = "more rounds, or another method such as fdgm-qn"
    common: tuple[Array, Array] | None = None
    """The part of the rows' lower and upper bounds that the nodes share in equal parts, if any."""
    instead_of_common = "Give total by name."
    """How a user does without `common`."""

    @cached_property
    def _references(self) -> dict[frozenset[str], Reference | str]:
        return {}

    def reference_of(self, names: Collection[str], near: Array | None = None) -> Reference | str:
        """The optimum of these nodes, with their decisions in the order of `costs`."""
        if (key := frozenset(names)) not in self._references:
            costs = [cost for name, cost in self.costs.items() if name in key]
            self._references[key] = reference.solve(costs, near)
        return self._references[key]

    def judge(self, nodes: Iterates) -> Judge:
        return CoupledJudge(nodes, self)

    def among(self, names: Collection[str]) -> Self:
        """Those who are present take over the absent nodes' parts of `common`."""
        if self.common is None or len(names) == len(self.costs):
            return self
        more = np.nan_to_num(self.common, posinf=0, neginf=0)
        lower, upper = more * (1 / len(names) - 1 / len(self.costs))
        fewer = copy.copy(self)
        fewer.costs = {name: copy.copy(cost) for name, cost in self.costs.items()}
        vars(fewer).pop("_references", None)
        for cost in fewer.costs.values():
            cost.lower, cost.upper = cost.lower + lower, cost.upper + upper
        return fewer

    def check(self, casts: Mapping[int, Cast]) -> None:
        for cast in casts.values():
            if self.common is not None and cast.honest != cast.present:
                raise InputError(
                    "A node cannot lie in this problem: it holds a part of the shared limits, so "
                    f"the honest nodes have no optimum of their own. {self.instead_of_common}"
                )
            others = ", ".join(repr(name) for name in self.costs if name not in cast.honest)
            with blaming(others and f"Without node {others}"):
                self.among(cast.present).check_among(cast.honest)

    def check_among(self, names: tuple[str, ...]) -> None:
        if not names or not isinstance(found := self.reference_of(names), str):
            return
        if found == UNBOUNDED:
            raise InputError("The cost can fall without end. Give the nodes' variables bounds.")
        self.refuse_shortfall(names)
        raise InputError(
            f"No optimum can be found: {found}. Check that every cost is finite where total is "
            "met, and that none can fall without end."
        )

    def refuse_shortfall(self, names: tuple[str, ...]) -> None:
        """Say by how much the limits cannot be kept, if they cannot."""
        nodes = [self.costs[name] for name in names]
        if (excess := reference.least_excess(nodes)) is None:
            return
        excess /= self.scale
        row, total = int(np.abs(excess).argmax()), float(np.abs(excess).sum())
        if total > 1e-7 or self.reference_of(names) == INFEASIBLE:
            raise InputError(
                f"No decisions meet total: at best its rows are missed by {total:.6g} in all. Row "
                f"{row} is then {abs(excess[row]):.6g} too {'high' if excess[row] > 0 else 'low'}. "
                "Change total, or loosen the nodes' constraints."
            )

    def decisions(self, nodes: Iterates) -> dict[str, Array]:
        """A method that solves nothing leaves a node its best decision at its prices."""
        return {
            name: self.costs[name].response(nodes.x[row]) if p is None else p
            for name, row in nodes.row.items()
            for p in [nodes.decisions.get(name)]
        }

    def breaches(self, used: Array, lower: Array, upper: Array) -> Array:
        """By how much each row is above or below its bounds, in the user's units."""
        return excess_of(used, lower, upper) / self.scale

    def units(self, sizes: Array) -> Array | float:
        """The breaches that count as 1 in the error, given how large each row's terms are."""
        return sizes / self.scale

    def explain(self, nodes: Iterates | None) -> dict[str, Any]:
        return {"decisions": ByName(self.decisions(nodes)) if nodes else None}


class Coupled(Sharing):
    """Minimise Σ f_i(p_i), where Σ coupling[i]·p_i must meet `total`. Give it to `solve`.

    Each node has a variable `p_i` of its own size. The nodes agree on prices, which the result has
    in `x`: how the least cost changes with each entry of `total`. See `docs/resources.md`.

    Args:
        costs: Each node's built-in cost or `CvxpyCost`, with its constraints, by the node's name.
        coupling: Each node's matrix, by name, with a row for each entry of `total`. With one row
            it may be a vector.
        total: A vector, or each node's share of it by name. A number stands for a constant vector.
        sense: `"=="`, `"<="` or `">="`, or a list with one for each row.
    """

    def __init__(
        self,
        costs: Mapping[Any, Cost],
        coupling: Mapping[Any, Any],
        total: ArrayLike | Mapping[Any, ArrayLike],
        sense: Sense | Sequence[Sense] = "==",
    ) -> None:
        own = {name: usable("Coupled", name, cost) for name, cost in named_costs(costs).items()}
        if not own:
            raise InputError("There are no costs. Give one for each node.")
        matrices = _matrices(own, by_node("coupling", coupling, own))
        rows = len(next(iter(matrices.values())))
        if isinstance(total, Mapping):
            given = by_node("total", total, own).items()
            shares = {name: _vector(f"total[{name!r}]", share, rows) for name, share in given}
        else:
            whole = _vector("total", total, rows)
            shares = dict.fromkeys(own, whole / len(own))
        senses = [sense] * rows if isinstance(sense, str) else list(sense)
        if len(senses) != rows:
            raise InputError(f"sense has {len(senses)} entries, but coupling has {rows} rows.")
        for each in senses:
            check_choice("sense", each, ("==", "<=", ">="))
        below, above = (np.where(np.equal(senses, each), np.inf, 0) for each in ("<=", ">="))
        # Rows of one length make the run the same in whichever units each comes.
        lengths = np.sqrt(sum(np.vecdot(matrix, matrix) for matrix in matrices.values()))
        self.scale = scale = 1 / np.where(lengths > 0, lengths, 1.0)
        if not isinstance(total, Mapping):
            self.common = scale * whole, scale * whole
        nodes = {
            name: Priced(
                cost,
                scale[:, None] * matrices[name],
                scale * (shares[name] - below),
                scale * (shares[name] + above),
                0.0,
            )
            for name, cost in own.items()
        }
        give = _elasticity(nodes.values())
        for node in nodes.values():
            node.mean_curvature = give
        super().__init__(nodes)


def usable(kind: str, name: str, cost: Cost) -> Composite | CvxpyCost:
    if isinstance(cost, CvxpyCost) or (isinstance(cost, Composite) and cost.has_hessian):
        limits.DECISIONS.check(cost.dimension, f"The cost of node {name!r}")
        return cost
    raise InputError(
        f"{kind} cannot use the {type(cost).__name__} of node {name!r}. Use a loss, a Quadratic, "
        "a CvxpyCost, or a Custom cost with a Hessian and no projection."
    )


def by_node(key: str, given: Mapping[Any, Any], costs: Mapping[str, Cost]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must map each node's name to its part, as costs does.")
    named = dict(zip(node_names(given), given.values(), strict=True))
    for name in named.keys() - costs.keys():
        raise InputError(f"{key} has node {name!r}, which has no cost. {suggest(name, costs)}")
    for name in costs.keys() - named.keys():
        raise InputError(f"{key} lacks node {name!r}. Add it.")
    return named


def _matrices(costs: Mapping[str, Cost], given: Mapping[str, Any]) -> dict[str, Array]:
    found: dict[str, Array] = {}
    for name, cost in costs.items():
        key, raw = f"coupling[{name!r}]", given[name]
        if bool(issparse(raw)):
            limits.COUPLING.check(raw.shape[0] * cost.dimension, key)
            raw = raw.toarray()
        found[name] = matrix = np.atleast_2d(arguments.array(key, raw, 0, 1, 2))
        first = next(iter(found))
        if matrix.shape != (wanted := (len(found[first]) or 1, cost.dimension)):
            raise InputError(
                f"{key} has shape {matrix.shape}, not {wanted}. Give it a row for each entry of "
                "total, and a column for each entry of that node's variable."
            )
    return found


def _vector(key: str, given: Any, rows: int) -> Array:
    values = arguments.array(key, given, 0, 1)
    if values.ndim and len(values) != rows:
        raise InputError(f"{key} has {len(values)} entries, but coupling has {rows} rows.")
    return np.broadcast_to(values, rows).copy()


def _elasticity(nodes: Iterable[Priced]) -> float:
    """How much a node's use changes with the price, roughly. Methods start from this scale.

    It is the use with which a node would meet its share, over the marginal cost of that.
    """
    amounts: list[Any] = []
    prices: list[Any] = []
    slopes: list[float] = []
    for node in nodes:
        assert node.own is not None
        matrix, start = node.matrix, node.own.project(np.zeros(node.decides))
        excess = excess_of(matrix @ start, node.lower, node.upper)
        p = node.own.project(start - np.linalg.lstsq(matrix, excess)[0])
        amounts.append(max(np.linalg.norm(excess), np.linalg.norm(matrix @ p)))
        slopes += filter(None, [node.smoothness])
        with contextlib.suppress(RunError):  # on the edge of its domain
            prices.append(np.linalg.norm(np.linalg.lstsq(matrix.T, node.own.gradient(p))[0]))
    amount, price = np.mean(amounts), np.mean(prices or [0.0])
    return float(amount / price if amount and price else np.mean(slopes or [1.0]))
