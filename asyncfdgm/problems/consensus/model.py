"""The linear model of losses that see the data in its own units, so that `x` is the model."""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct

from asyncfdgm.base.arrays import Array
from asyncfdgm.costs import Cost, Softmax
from asyncfdgm.costs.fitting import Loss


class LinearForm(Struct, frozen=True):
    """What one node's loss says of it."""

    columns: tuple[str, ...]
    classes: tuple[str, ...] | None
    """None if the target is a quantity."""
    by_class: bool = False
    """Whether `x` has a row for each class."""
    text: bool = False
    """Whether the labels are text, even if they look like numbers."""


def model_of(cost: Cost) -> LinearForm | None:
    if not isinstance(cost, Loss):
        return None
    labels = cost.labels_it_predicts()
    return LinearForm(
        cost.names_of_entries() or (),
        tuple(map(str, labels)) or None,
        isinstance(cost, Softmax),
        any(isinstance(label, str) for label in labels),
    )


def explain_linear(models: Sequence[LinearForm | None], x: Array | None) -> dict[str, Any]:
    """The fields from which `Result.predict` works, if all the nodes fit one sort of model."""
    found = [model for model in models if model]
    sorts = {(bool(model.classes), model.by_class) for model in found}
    if x is None or len(found) < len(models) or len(sorts) != 1:
        return {}
    classes = max(model.classes or () for model in found)  # 0 and 1 go before −1 and 1
    rows = x.reshape(len(classes) if found[0].by_class else 1, -1)
    names = next((model.columns for model in found if model.columns), ())
    if not len(set(names)) == len(names) == rows.shape[1]:
        names = tuple(f"feature {number}" for number in range(1, rows.shape[1] + 1))
    fits = [dict(zip(names, row, strict=True)) for row in rows.tolist()]
    model = {"constant": False, "classes": list(classes) or None}
    return {
        "coefficients": dict(zip(classes, fits, strict=True)) if found[0].by_class else fits[0],
        "model": model | {"text": True} if found[0].text else model,
    }
