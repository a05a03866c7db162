"""What the nodes' own values and subgradients prove, with no centralised optimum."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs import Cost
from asyncfdgm.costs.central import feasible_near
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Appraisal, Assessment


def assess(
    nodes: Iterates, costs: Mapping[str, Cost], appraisals: Mapping[str, Appraisal]
) -> Assessment:
    """Judge the mean iterate, by the costs if they are at hand and else by the hosts' word."""
    z, iterates, lower = nodes.answer(), nodes.by_name(), _lower_bound(nodes)
    if costs:
        appraisals = appraise(costs, iterates, z)
    if not appraisals.keys() >= iterates.keys():
        return Assessment(None, None, _distance_bound(nodes, z, []), lower)
    found = [appraisals[name] for name in iterates]
    objective, violation = sum(a.value for a in found), max(a.violation for a in found)
    if costs and violation > 0:
        z = feasible_near([costs[name] for name in iterates], z)
        found = list(appraise(costs, iterates, z).values())
    return Assessment(objective, violation, _distance_bound(nodes, z, found), lower)


def appraise(
    costs: Mapping[str, Cost], iterates: Mapping[str, Array], point: Array
) -> dict[str, Appraisal]:
    return {
        name: Appraisal(
            costs[name].value(point), costs[name].violation(point), costs[name].value(x)
        )
        for name, x in iterates.items()
    }


def _distance_bound(nodes: Iterates, z: Array, found: Sequence[Appraisal]) -> float | None:
    """An upper bound on `√error`, from any feasible point `z`.

    Each cost lies above the parabola that its subgradient and its modulus make at the node's own
    iterate. Let their sum be least at `c`, and `gap` below the true sum at `z`. Strong convexity
    then puts the optimum within `√(gap/μ + ‖z − c‖²/4)` of the point halfway between `z` and `c`.
    """
    x, slopes, moduli = nodes.x, nodes.slopes(), nodes.moduli
    if not (modulus := float(moduli.sum())):
        return None
    noise, stiffness = 100 * nodes.accuracy, np.fmax(nodes.smoothness, moduli)
    squares, force = np.sum((z - x) ** 2, axis=1), float(np.linalg.norm(slopes, axis=1).sum())
    gaps = np.where(nodes.smooth, (nodes.smoothness - moduli) * squares / 2, np.nan)
    slack = noise * (force + stiffness @ np.linalg.norm(x, axis=1))  # round-off in the slopes
    if found:
        values, own = np.array([(each.value, each.own_value) for each in found]).T
        outside = max(each.violation for each in found)
        if not outside <= noise * (dnrm2(z) + math.sqrt(squares.max())):
            return None
        measured = values - own - np.vecdot(slopes, z - x) - moduli * squares / 2
        measured += noise * (np.abs(values) + np.abs(own) + stiffness * z.dot(z))
        gaps = np.fmin(gaps, measured + 100 * outside * force)
        slack += noise * np.sqrt(stiffness * np.abs(own)).sum()
    c = (moduli @ x - slopes.sum(axis=0)) / modulus
    radius = math.sqrt(np.maximum(gaps, 0).sum() / modulus + (z - c).dot(z - c) / 4)
    spread = math.sqrt(np.sum((x - (z + c) / 2) ** 2) / len(x))
    bound = float(spread + radius + slack / modulus)
    return bound if math.isfinite(bound) else None


def _lower_bound(nodes: Iterates) -> float | None:
    """A bound on the optimal value that holds even while the slopes do not add up to zero.

    With `s` its slope and `d` its conjugate, each cost lies above `s·z − d(s) + μ/2·‖z − x‖²`.
    This is the least value of their sum, which has none unless some cost is strongly convex.
    """
    if nodes.w is None or not (moduli := nodes.moduli).any():
        return None
    total = nodes.slopes().sum(axis=0)
    z = (moduli @ nodes.x - total) / moduli.sum()
    curvature = moduli @ np.sum((nodes.x - z) ** 2, axis=1) / 2
    return float(total @ z - nodes.conjugates.sum() + curvature)
