"""The centralised solution of a shared-resource problem, by Clarabel."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from asyncfdgm.base.arrays import Array, Mask
from asyncfdgm.base.progress import working
from asyncfdgm.costs import CvxpyCost, Quadratic, Squared
from asyncfdgm.costs.composite import Composite
from asyncfdgm.costs.priced import Priced, excess_of
from asyncfdgm.costs.solvers import conic
from asyncfdgm.costs.solvers.cones import Cone, Program, assemble, couple, row_prices

ROUND_OFF = 1e-9
_NEWTON_STEPS = 60
_NEW_ROWS = 100
"""The most rows that one pass takes in. A grid has thousands, of which few bind."""


class Reference(NamedTuple):
    decisions: list[Array]
    prices: Array
    objective: float
    noise: float
    """The share of the largest of its numbers below which another may really be 0."""


@working("centralised optimum")
def solve(nodes: Sequence[Priced], near: Array | None = None) -> Reference | str:
    """Return the optimum, or why there is none. Curved costs take Newton steps.

    `near` holds the prices of a similar problem, which tell the rows that are likely to bind.
    """
    decisions = [
        node.own.project(np.zeros(node.decides)) if node.own else np.zeros(0) for node in nodes
    ]
    exact = all(isinstance(node.own, Quadratic | Squared | CvxpyCost | None) for node in nodes)
    best: Reference | None = None
    for _ in range(_NEWTON_STEPS):
        found = _solve_models(nodes, [*map(_model, nodes, decisions)], near)
        if isinstance(found, str):
            return found
        if not math.isfinite(found.objective):
            return "a cost is infinite at the solver's answer"
        if exact:
            return found
        for _ in range(50):
            if best is None or found.objective <= best.objective + 1e-14 * abs(best.objective):
                break
            halfway = [(old + new) / 2 for old, new in zip(decisions, found.decisions, strict=True)]
            found = _priced(nodes, halfway, found.prices, found.noise)
        moved = np.concatenate(found.decisions) - np.concatenate(decisions)
        if best and np.linalg.norm(moved) <= 1e-7 * np.linalg.norm(np.concatenate(decisions)):
            return found
        best, decisions = found, found.decisions
    return "Newton's steps did not settle"


def least_excess(nodes: Sequence[Priced]) -> Array | None:
    """By how much each row is missed where their total is least, whatever it costs."""
    free = [_model(node, np.zeros(node.decides)) for node in nodes]
    free = [each and replace(each, P=0 * each.P, q=0 * each.q) for each in free]
    lower, upper = bounds(nodes)
    both = sparse.hstack([sparse.eye_array(len(lower)), -sparse.eye_array(len(lower))], "csr")
    count = both.shape[1]
    zero, cones = sparse.csr_array((count, count)), (Cone("nonneg", count),)
    slack = assemble(zero, np.ones(count), -sparse.eye_array(count), np.zeros(count), cones, count)
    kept = [(each, node.matrix) for each, node in zip(free, nodes, strict=True) if each]
    programs, matrices = zip((slack, -both), *kept, strict=True)
    found = conic.minimise(couple(programs, matrices, lower, upper))
    return None if isinstance(found, str) else np.asarray(both @ found.z[:count])


def bounds(nodes: Sequence[Priced]) -> tuple[Array, Array]:
    """Those on the nodes' total use."""
    return np.sum([n.lower for n in nodes], axis=0), np.sum([n.upper for n in nodes], axis=0)


def _solve_models(
    nodes: Sequence[Priced], models: Sequence[Program | None], near: Array | None
) -> Reference | str:
    """Take in the inequalities as they turn out to be broken."""
    lower, upper = bounds(nodes)
    rows: Mask = lower == upper
    if near is not None:
        rows |= np.abs(near) > ROUND_OFF * np.abs(near).max()
    programs, matrix = [each for each in models if each], np.hstack([n.matrix for n in nodes])
    starts = np.cumsum([0, *(len(each.q) if each else 0 for each in models)])
    while True:
        matrices = [node.matrix[rows] for node in nodes if node.own]
        found = _minimise(couple(programs, matrices, lower[rows], upper[rows]))
        if isinstance(found, str):
            if rows.all() or found == conic.INFEASIBLE:
                return found
            rows[:] = True
            continue
        decisions = [found.z[at : at + n.decides] for n, at in zip(nodes, starts, strict=False)]
        used = matrix @ (whole := np.concatenate(decisions))
        missed, sizes = np.abs(excess_of(used, lower, upper)), np.abs(matrix) @ np.abs(whole)
        if np.any(missed[rows] > 1e-5 * max(sizes.max(), ROUND_OFF)):
            return "the solver's answer misses total"
        broken = np.flatnonzero(~rows & (missed > ROUND_OFF * sizes))
        if not len(broken):
            prices = np.zeros(len(rows))
            prices[rows] = row_prices(found.duals, lower[rows], upper[rows])
            return _priced(nodes, decisions, prices, 1e-11 if found.exact else 1e-6)
        rows[broken[np.argsort(-missed[broken])[:_NEW_ROWS]]] = True


def _minimise(program: Program) -> conic.Optimum | str:
    """Where a cost falls ever more slowly, as -log does, Clarabel calls some huge point solved."""
    found = conic.minimise(program)
    if isinstance(found, str) or found.exact:
        return found
    ran_off = np.abs(found.z).max() > 1e11 * program.typical_sizes().max()
    return conic.UNBOUNDED if ran_off else found


def _priced(
    nodes: Sequence[Priced], decisions: list[Array], prices: Array, noise: float
) -> Reference:
    return Reference(decisions, prices, sum(map(Priced.cost_of, nodes, decisions)), noise)


def model_at(own: Composite | CvxpyCost, p: Array) -> Program:
    """A node's own problem, with a smooth cost's quadratic model at `p` in its place."""
    if not isinstance(own, Composite):
        return own.program()
    hessian = own.hessian(p)
    if not isinstance(own, Quadratic | Squared):  # a flat stretch would let the model run away
        hessian = hessian + 1e-6 * (own.mean_curvature or 1.0) * np.eye(len(p))
    return own.region.program(hessian, own.smooth_gradient(p) - hessian @ p, own.l1)


def _model(node: Priced, p: Array) -> Program | None:
    return model_at(node.own, p) if node.own else None
