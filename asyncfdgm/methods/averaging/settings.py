"""The settings that the built-in averaging methods share."""

import warnings
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

from asyncfdgm.base.checks import check_choice, check_count, check_number
from asyncfdgm.base.errors import SettingsWarning
from asyncfdgm.base.fields import setting
from asyncfdgm.methods.averaging.aggregates import AGGREGATES
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.primal import Method


@dataclass(frozen=True)
class Averaging(Method):
    """A method that mixes one vector with its neighbours', and takes a step."""

    payload_fits = MethodSettings.payload_fits

    step: float | None = None
    aggregate: Literal["mean", "trimmed", "median", "clipped"] = setting(
        "mean", since="0.6.0", keyword=True
    )
    """`"mean"`, or against lying neighbours `"trimmed"`, `"median"` or `"clipped"`."""
    tolerate: int = setting(1, since="0.6.0", keyword=True)
    """The lying neighbours that `"trimmed"` and `"clipped"` allow for."""

    def __post_init__(self) -> None:
        if self.step is not None:
            check_number("step", self.step, above=0)
        check_choice("aggregate", self.aggregate, AGGREGATES)
        check_count("tolerate", self.tolerate)


def warn_if_idle(method: MethodSettings) -> None:
    """A user's method may mean something else by these names, so only a near miss is a typo."""
    aggregate = getattr(method, "aggregate", None)
    if not isinstance(aggregate, str):
        return
    if aggregate not in AGGREGATES and (meant := get_close_matches(aggregate, AGGREGATES, 1)):
        message = f"aggregate = {aggregate!r} is no defence. Did you mean {meant[0]!r}?"
    elif isinstance(method, Averaging) and aggregate == "mean" and method.tolerate != 1:
        message = 'tolerate has no effect without aggregate = "trimmed" or "clipped".'
    else:
        return
    warnings.warn(message, SettingsWarning, stacklevel=2)
