"""The sets to which a node may confine x."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import ddot, dnrm2

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import arguments


class Constraint(ABC):
    """A ball, a box or a halfspace. Wherever one takes a vector, a number is a constant vector."""

    columns: arguments.Names = None
    """The labels of its vectors, if they were pandas series."""

    @abstractmethod
    def sized(self, dimension: int) -> "Constraint":
        """Return the same set, written with vectors of this dimension."""

    @abstractmethod
    def moved(self, by: Array) -> "Constraint":
        """Return the set with this vector added to each of its points."""

    @abstractmethod
    def excess(self, x: Array) -> float:
        """Return the distance from x to the sized set, or at most zero inside it."""

    @abstractmethod
    def project(self, x: Array) -> Array:
        """Return the point of the sized set nearest to an x outside it."""

    def __repr__(self) -> str:
        numbers = {name: value for name, value in vars(self).items() if name != "columns"}
        fields = (f"{name}={np.asarray(value).tolist()}" for name, value in numbers.items())
        return f"{type(self).__name__}({', '.join(fields)})"


class Ball(Constraint):
    """‖x − center‖ ≤ radius.

    Args:
        center: A vector, or one number for all entries.
        radius: Zero or more.
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center = arguments.array("center", center, 0, 1)
        self.radius = arguments.nonnegative("radius", radius)
        self.columns = arguments.row_names(center)

    def sized(self, dimension: int) -> Constraint:
        center = arguments.stretch("The ball's center", self.center, dimension)
        # A single point has no surface to push back from, but its coordinates have bounds.
        return Ball(center, self.radius) if self.radius else Box(center, center)

    def moved(self, by: Array) -> Constraint:
        return Ball(self.center + by, self.radius)

    def excess(self, x: Array) -> float:
        return float(dnrm2(x - self.center) - self.radius)

    def project(self, x: Array) -> Array:
        arm = x - self.center
        return self.center + arm * float(self.radius / dnrm2(arm))


class Box(Constraint):
    """lower ≤ x ≤ upper, entry by entry.

    Args:
        lower: A vector, or one number for all entries. It may be `-inf`.
        upper: A vector, or one number for all entries. It may be `inf`.
    """

    def __init__(self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> None:
        self.lower = arguments.array("lower", lower, 0, 1, infinite=True)
        self.upper = arguments.array("upper", upper, 0, 1, infinite=True)
        self.columns = arguments.row_names(lower) or arguments.row_names(upper)
        arguments.check_order("upper", arguments.row_names(upper), "lower", self.columns)
        if self.lower.ndim and self.upper.ndim and len(self.lower) != len(self.upper):
            raise InputError(
                f"The box has {len(self.lower)} lower bounds and {len(self.upper)} upper bounds. "
                "Give as many of each."
            )
        empty = (self.lower > self.upper) | (self.lower == math.inf) | (self.upper == -math.inf)
        if empty.any():
            place = f" at entry {empty.argmax()}" if empty.ndim else ""
            raise InputError(f"The box is empty: no number lies between lower and upper{place}.")

    def sized(self, dimension: int) -> Constraint:
        return Box(
            arguments.stretch("The box's lower", self.lower, dimension),
            arguments.stretch("The box's upper", self.upper, dimension),
        )

    def moved(self, by: Array) -> Constraint:
        return Box(self.lower + by, self.upper + by)

    def excess(self, x: Array) -> float:
        return float(dnrm2(x - self.project(x)))

    def project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)


class Halfspace(Constraint):
    """normal·x ≤ offset.

    Args:
        normal: A vector other than 0, or one number for all entries.
        offset: A number.
    """

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        self.normal = arguments.array("normal", normal, 0, 1)
        self.offset = float(arguments.array("offset", offset, 0))
        self.columns = arguments.row_names(normal)
        if not self.normal.any():
            raise InputError("The halfspace's normal is zero. Give it a direction.")

    def sized(self, dimension: int) -> Constraint:
        normal = arguments.stretch("The halfspace's normal", self.normal, dimension)
        length = dnrm2(normal)
        return Halfspace(normal / length, self.offset / length)

    def moved(self, by: Array) -> Constraint:
        return Halfspace(self.normal, self.offset + np.sum(self.normal * by))

    def excess(self, x: Array) -> float:
        return float(ddot(self.normal, x) - self.offset)

    def project(self, x: Array) -> Array:
        return x - self.excess(x) * self.normal
