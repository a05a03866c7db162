"""Clarabel at any scale.

Its tolerances are absolute below 1 and its own scaling stops at 10⁴, so it is reliable only in
units where the answer is about 1. Guess such units, and correct them from each answer until one
can be polished or agrees with its units.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.cones import Cone, Program
from asyncfdgm.costs.solvers.polish import polish
from asyncfdgm.costs.solvers.work import WORK, hessian_passes

INFEASIBLE = "the constraints have no common point"
UNBOUNDED = "the model is unbounded below"


@dataclass(frozen=True, eq=False)
class Optimum:
    """`exact` says that the optimality conditions were checked, and hold to round-off."""

    z: Array
    duals: Array
    value: float
    exact: bool


@np.errstate(all="ignore")
def minimise(program: Program) -> Optimum | str:
    """Return the optimum, or why there is none."""
    first = sizes = program.typical_sizes()
    best, doubt, solved, cause = None, np.inf, 0, ""
    restarts = iter([1e4, 1e-4, 1e8, 1e-8, 1e16])
    for _ in range(16):
        scaled, back = program.scaled(sizes)
        status, z, s, y = _clarabel(scaled)
        if "PrimalInfeasible" in status and _proves_empty(scaled, y):
            return INFEASIBLE
        if "DualInfeasible" in status and _proves_unbounded(scaled, z, s):
            return UNBOUNDED
        if "Infeasible" in status:
            # An optimum far beyond the units looks the same as none.
            cause = cause or f"Clarabel stopped with the status {status}"
            sizes = sizes * 1e6
            continue
        if exact := polish(scaled, z, s, y):
            return _optimum(program, sizes * exact[0], back @ exact[1], True)
        change, mismatch = _resize(scaled, z, y)
        solved += "Solved" in status
        if "Solved" not in status:
            cause = cause or f"Clarabel stopped with the status {status}"
        elif mismatch < doubt:
            best, doubt = _optimum(program, sizes * z, back @ y, False), mismatch
        # An optimum at the origin never agrees with its units, however small they get.
        if best and (doubt < 30 or solved == 4):
            return best
        if 30 <= mismatch < np.inf:
            sizes = sizes * change
        elif factor := next(restarts, None):
            sizes = first * factor
        else:
            break
    if best and (doubt < 1e3 or solved > 1):
        return best
    return cause or "Clarabel's answers depend on the units"


def _optimum(program: Program, z: Array, duals: Array, exact: bool) -> Optimum:
    return Optimum(z, duals, float(z @ (program.P @ z) / 2 + program.q @ z), exact)


def _resize(program: Program, z: Array, y: Array) -> tuple[Array, float]:
    """Return better units for z, and by what factor the present ones are off."""
    n, A = program.dimension, abs(program.A)
    z = np.maximum(np.abs(z), 1e-10)
    pull = abs(program.P) @ z + np.abs(program.q) + A.T @ np.abs(y)
    energy = np.max(z * pull)
    # An entry near 0 has no size of its own. It gets the one at which it would begin to matter.
    room = np.minimum(energy / pull, np.sqrt(energy / program.P.diagonal()))
    sizes = z.copy()
    sizes[:n] = z[:n].max()
    sizes = np.maximum(z, np.fmin(sizes, room))
    reach = 1 / (A.T @ (1 / program.row_sizes(sizes)))
    sizes[n:] = np.maximum(z, np.fmin(np.fmin(reach, room), 1e10))[n:]
    return sizes, float(np.max([1 / energy, z.max(), 1 / z[:n].max()]))


def _proves_empty(program: Program, y: Array) -> bool:
    """Whether the rows, weighted by y, cancel in every variable and leave a negative slack."""
    y = _without_noise(y, np.abs(y).max())
    left, terms = np.abs(program.A.T @ y), abs(program.A).T @ np.abs(y)
    gap = -(program.b @ y) / (np.abs(program.b) @ np.abs(y))
    return bool(gap > 1e-13 and (left <= 1e-6 * terms).all())


def _proves_unbounded(program: Program, z: Array, s: Array) -> bool:
    """Whether the objective falls in the direction z, which has no curvature and no obstacle."""
    z, s = (_without_noise(v, np.abs(z).max()) for v in (z, s))
    flat = np.abs(program.P @ z) <= 1e-13 * (abs(program.P) @ np.abs(z))
    change = program.A @ z
    miss = np.where(program.kinds == "nonneg", change, np.abs(change + s))
    free = miss <= 1e-6 * (abs(program.A) @ np.abs(z))
    return bool(program.q @ z < 0 and flat.all() and free.all())


def _without_noise(v: Array, size: float) -> Array:
    return np.where(np.abs(v) > 1e-7 * size, v, 0.0)


def _clarabel(program: Program) -> tuple[str, Array, Array, Array]:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        setattr(settings, name, 1e-13)
        # "AlmostSolved" then means that it met its usual tolerance and not ours.
        setattr(settings, f"reduced_{name}", 1e-8)
    triu: Any = sp.triu if sp.issparse(program.P) else np.triu
    cones = [_native(cone) for cone in program.cones]
    solver = clarabel.DefaultSolver(
        sp.csc_array(triu(program.P)),
        program.q,
        sp.csc_array(program.A),
        program.b,
        cones,
        settings,
    )
    try:
        found = solver.solve()
    except BaseException as error:
        # A panic in Rust is not an Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return "Panic", program.q * np.nan, program.b * np.nan, program.b * np.nan
    WORK.get().passes += found.iterations * hessian_passes(program.dimension)
    return str(found.status), np.array(found.x), np.array(found.s), np.array(found.z)


def _native(cone: Cone) -> Any:
    name, arguments = {
        "zero": ("Zero", [cone.rows]),
        "nonneg": ("Nonnegative", [cone.rows]),
        "soc": ("SecondOrder", [cone.rows]),
        "psd": ("PSDTriangle", [cone.argument]),
        "exp": ("Exponential", []),
        "power": ("Power", [cone.argument]),
    }[cone.kind]
    return getattr(clarabel, f"{name}ConeT")(*arguments)
