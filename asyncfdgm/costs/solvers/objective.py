"""What the solvers ask of the function that they minimise."""

from typing import Protocol

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs.solvers.linear import Inverse


class GaveUp(Exception):
    """A solver found no answer. The message says why."""


class Smooth(Protocol):
    """A smooth convex function."""

    modulus: float
    precision: float
    """The relative round-off of `smooth_gradient`."""

    def smooth_gradient(self, x: Array) -> Array: ...

    def inverse_hessian(self, x: Array, shift: float) -> Inverse: ...

    @property
    def inverse_price(self) -> float:
        """How many steps with an old inverse take as long as making a new one."""


class Objective(Smooth, Protocol):
    """A smooth part plus l1·|x|."""

    l1: Array
    kinked: bool
    """Whether any of `l1` is above 0."""

    def value(self, x: Array) -> float: ...

    def hessian(self, x: Array) -> Array: ...
