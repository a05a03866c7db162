"""Balls and halfspaces at any width: a search for their multipliers around a plainer solver."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from scipy.linalg.blas import dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.constraints import Ball, Halfspace
from asyncfdgm.costs.solvers.linear import EPS
from asyncfdgm.costs.solvers.objective import GaveUp

MOST_BINDING = 2
"""The searches are nested, so each further piece takes a dozen times as long."""

Piece: TypeAlias = Ball | Halfspace
Solver: TypeAlias = Callable[[Array, float], Array]
"""The minimiser for a `w` and a ridge. It raises `GaveUp` if it finds none."""


def minimise(
    solve: Solver, pieces: Sequence[Piece], w: Array, ridge: float, modulus: float
) -> tuple[Array, float]:
    """Return the minimiser that meets all the pieces, and the sum of the balls' multipliers."""
    binding: list[Piece] = []
    while True:
        x, pull = _under(binding, solve, w, ridge, modulus)
        missed = [each for each in pieces if each not in binding and _misses(each, x)]
        if not missed:
            return x, pull
        if len(binding) == MOST_BINDING:
            raise GaveUp(f"more than {MOST_BINDING} balls or halfspaces bind")
        binding.insert(0, max(missed, key=lambda each: each.excess(x)))


def _misses(piece: Piece, x: Array) -> bool:
    """An equality is two halfspaces, of which round-off misses one."""
    return bool(piece.excess(x) > 1e3 * EPS * dnrm2(x))


def _under(
    pieces: Sequence[Piece], solve: Solver, w: Array, ridge: float, modulus: float
) -> tuple[Array, float]:
    from scipy.optimize import brentq  # slow to import

    if not pieces:
        return solve(w, ridge), 0.0
    piece, *others = pieces
    x, pull = _under(others, solve, w, ridge, modulus)
    if (excess := piece.excess(x)) <= 0:
        return x, pull
    known: dict[float, float] = {}

    def gap(multiplier: float) -> float:
        """It is nearly linear in the multiplier."""
        nonlocal x, pull
        if isinstance(piece, Halfspace):
            x, pull = _under(others, solve, w - multiplier * piece.normal, ridge, modulus)
            return piece.excess(x)
        x, pull = _under(others, solve, w + multiplier * piece.center, ridge + multiplier, modulus)
        pull += multiplier
        return float(1 / piece.radius - 1 / max(dnrm2(x - piece.center), 1e-300))

    def remembered(multiplier: float) -> float:
        if multiplier not in known:
            known[multiplier] = gap(multiplier)
        return known[multiplier]

    # This multiplier would do for a cost with no curvature but its modulus.
    weak, strong = 0.0, (modulus + ridge) * excess / getattr(piece, "radius", 1.0)
    for _ in range(40):
        if remembered(strong) <= 0:
            break
        weak, strong = strong, 10 * strong
    try:
        gap(brentq(remembered, weak, strong, xtol=EPS * strong, rtol=1e-14))
    except (RuntimeError, ValueError):
        raise GaveUp("the search for a constraint's multiplier failed") from None
    return x, pull
