"""The linear model of losses that see the data in its own units, so that `x` is the model."""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct

from asyncfdgm.arrays import Array
from asyncfdgm.problems import Cost, Logistic
from asyncfdgm.problems.losses import Loss


class Model(Struct, frozen=True):
    """What one node's loss says of it."""

    columns: tuple[str, ...]
    classes: tuple[int, ...] | None
    """None if the target is a quantity."""


def model_of(cost: Cost) -> Model | None:
    if not isinstance(cost, Loss):
        return None
    return Model(
        cost.names_of_entries() or (),
        cost.labels_it_predicts() if isinstance(cost, Logistic) else None,
    )


def explain_linear(models: Sequence[Model | None], x: Array) -> dict[str, Any]:
    """The fields from which `Result.predict` works, if all the nodes fit one sort of model."""
    found = [model for model in models if model]
    labels = [model.classes for model in found if model.classes]
    if not found or len(found) < len(models) or len(labels) not in (0, len(found)):
        return {}
    names = next((model.columns for model in found if model.columns), ())
    if not len(set(names)) == len(names) == len(x):
        names = tuple(f"feature {number}" for number in range(1, len(x) + 1))
    classes = [*map(str, max(labels))] if labels else None
    coefficients = dict(zip(names, x.tolist(), strict=True))
    return {"coefficients": coefficients, "model": {"constant": False, "classes": classes}}
