"""What a scenario says of a table and of the model to fit."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, check_count, check_number
from asyncfdgm.base.fields import setting
from asyncfdgm.costs import Constraint
from asyncfdgm.files.labels import OtherLabels
from asyncfdgm.files.named import TextKeys
from asyncfdgm.problems.keys import Name, check_periods


@dataclass(frozen=True, kw_only=True)
class FitSettings(TextKeys):
    """Each host reads its own file its own way. The features and classes are then compared."""

    data: str = setting(local=True, file=True)
    loss: Literal["logistic", "softmax", "squared", "huber"] = "logistic"
    target: Name | None = None
    ignore: tuple[Name, ...] = setting((), local=True)
    missing: Literal["error", "drop"] = setting("error", local=True)
    node_column: Name | None = None
    weight_column: Name | None = None
    class_weight: Literal["balanced"] | dict[str, float] | None = None
    categorical: tuple[Name, ...] = ()
    labels: tuple[Name, ...] | None = setting(None, local=True)
    other_labels: OtherLabels = "error"
    features: int | None = setting(None, local=True)
    split: Literal["random", "contiguous", "dirichlet"] = "random"
    concentration: float | None = None
    l2: float = 0.01
    l1: float = 0.0
    delta: float | None = None
    standardize: bool = True
    intercept: bool = True
    center_target: bool | Literal["mean"] = True
    l1_on_intercept: bool = False
    constraint: tuple[tuple[Name | None, Constraint], ...] = ()
    """Each after the node that holds it, or None for all."""
    test: str | float | None = setting(None, local=True, file=True)
    encoding: str | None = setting(None, local=True)
    delimiter: str | None = setting(None, local=True)
    decimal: str | None = setting(None, local=True)
    header: bool | None = setting(None, local=True)
    sheet: str | None = setting(None, local=True)
    every: int | None = None
    window: int | None = None
    stride: int | None = None

    def __post_init__(self) -> None:
        check_periods(self.every, "window", self.window)
        if self.stride is not None and self.window is None:
            raise InputError("stride needs window, the rows of a period. Set that, or remove it.")
        for key, rows in {"window": self.window, "stride": self.stride}.items():
            check_count(key, 1 if rows is None else rows, least=1)
        check_number("l2", self.l2, least=0)
        check_number("l1", self.l1, least=0)
        if self.class_weight is not None and not self.classifies:
            raise InputError(
                "class_weight weighs classes, but this loss fits a quantity. Remove it."
            )
        if isinstance(self.class_weight, dict):
            for label, weight in self.class_weight.items():
                check_number(f"class_weight.{label}", weight, least=0)
        if isinstance(self.test, float) and not 0 < self.test < 1:
            raise InputError(f"test must be a file, or a share such as 0.2, not {self.test:g}.")

    @property
    def classifies(self) -> bool:
        return self.loss in ("logistic", "softmax")

    @property
    def centers_target(self) -> bool:
        return bool(self.center_target) and self.intercept and not self.classifies

    def center_of(self, target: Array) -> float:
        """The level towards which `l2` pulls the intercept.

        The Huber loss pulls back with at most `delta`, too little against a mean that outliers set.
        """
        if not (self.centers_target and len(target)):
            return 0.0
        mean = float(target.mean())
        if self.loss != "huber" or self.center_target == "mean":
            return mean
        median = float(np.median(target))
        return median if self.l2 * abs(mean - median) > (self.delta or 1.0) / 4 else mean

    def for_reading(self) -> Self:
        """Without the keys that have no say in how the data is read."""
        unread: Any = {"split": "random", "concentration": None, "delta": None, "constraint": ()}
        unread |= dict.fromkeys(("class_weight", "every", "window", "stride"))
        unread |= {"center_target": True, "l1_on_intercept": False}
        return replace(self, l2=0.0, l1=0.0, test=None, **unread)
