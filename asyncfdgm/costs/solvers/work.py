"""What a node spends on its cost, in passes: one pass is one gradient over all its data.

The tally belongs to the task that runs the node, and not to the cost. So nodes and runs can share
a cost, and what the observer asks of it counts for nobody.

The package's own costs add to `WORK.get()` where they touch their data, or use `metered`. A user's
subclass cannot be asked to, so `Cost` applies `metered` to its members.
"""

import functools
import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

VALUE = 0.5
"""A value multiplies by the data once, and a gradient twice."""


class Work:
    """`solves` and `gradients` are calls of the `watched` cost, not counting calls inside them."""

    watched: object = None
    passes = 0.0
    solves = gradients = full_gradients = 0
    slack = 0.0
    """The share of its move by which a dear solve of a smooth cost may stop short.

    With any slack, a cheap solve saves its last two digits.
    """

    def count_solve(self, cost: object, passes: float, solves: int, gradients: int) -> None:
        """Close a solve that began at these counts. Even a closed form takes one pass."""
        self.solves, self.gradients = solves + (cost is self.watched), gradients
        if self.passes < passes + 1:
            self.passes = passes + 1


WORK = ContextVar("work", default=Work())  # noqa: B039 (a tally for nobody)


def hessian_passes(width: float) -> float:
    """The multiplications of a Hessian, for rows with this many entries, in those of a gradient.

    Whole quarters add up exactly, in whichever order messages come.
    """
    return 1 + math.ceil(width) / 4


_PRICES = {"value": VALUE, "gradient": 1.0, "smooth_gradient": 1.0}
_BATCHED = ("batch_gradient", "smooth_batch_gradient")
METERED = frozenset({*_PRICES, *_BATCHED, "lagrangian_hessian", "solve"})


def _call(name: str, cost: Any, bound: Callable[..., Any], /, *given: Any, **options: Any) -> Any:
    """Call a member of a cost. Its price replaces whatever it spends inside, except in a solve."""
    work = WORK.get()
    passes, solves, gradients = work.passes, work.solves, work.gradients
    full = work.full_gradients
    work.full_gradients += name == "gradient"
    result = bound(*given, **options)
    if name == "solve":
        work.count_solve(cost, passes, solves, gradients)
        return result
    if name in _BATCHED:
        rows = options["rows"] if "rows" in options else [*given, *options.values()][1]
        fell_back = work.full_gradients > full
        passes += 1.0 if fell_back else _share(rows, cost.samples)
    elif name == "lagrangian_hessian":
        passes += 0.0 if result is None else hessian_passes(cost.dimension)
    else:
        passes += _PRICES[name]
    gradients += cost is work.watched and name in ("gradient", "batch_gradient")
    work.passes, work.solves, work.gradients = passes, solves, gradients
    return result


def _share(rows: Any, samples: int) -> float:
    """The part of the data that these row numbers, this mask or this slice picks out."""
    if not samples:
        return 1.0
    if isinstance(rows, slice):
        return len(range(samples)[rows]) / samples
    picked = np.asarray(rows)
    return int(picked.sum() if picked.dtype == bool else picked.size) / samples


def metered(function: Function, name: str = "") -> Function:
    """Count the calls of a cost's method, whose name is one of `METERED`."""

    @functools.wraps(function)
    def counted(cost: Any, /, *given: Any, **options: Any) -> Any:
        bound = function.__get__(cost, type(cost)) if hasattr(function, "__get__") else function
        return _call(name or function.__name__, cost, bound, *given, **options)

    return cast(Function, counted)
