"""The methods and cost functions that a scenario can name."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from asyncfdgm.base.errors import InputError
from asyncfdgm.costs import Cost, paper_costs
from asyncfdgm.methods.base import MethodSettings

Registered = TypeVar("Registered", bound=Callable[..., Any])

REGISTERED: dict[str, dict[str, Any]] = {"method": {}, "costs": {}}


def register(thing: Registered) -> Registered:
    """Let scenarios name a method's class or a cost function. Use it as a decorator.

    A method goes by its `name`, and its fields are its keys. A cost function goes by its own name.
    It is called with the nodes' names, the seed and `problem.options`, and returns a cost for each
    node. A name that is registered again takes the newer code, as when a notebook's cell is rerun.

    Args:
        thing: A subclass of `Method` or `Accelerated`, or a function that makes costs.

    Returns:
        The same class or function.
    """
    if isinstance(thing, type) and issubclass(thing, MethodSettings):
        kind, name = "method", thing.name
        if inspect.isabstract(thing):
            missing = " and ".join(sorted(vars(thing)["__abstractmethods__"]))
            raise InputError(f"The method {name!r} has no {missing}. Write it.")
    elif inspect.isfunction(thing) and len(inspect.signature(thing).parameters) >= 2:
        kind, name = "costs", thing.__name__
    else:
        raise InputError(
            f"register takes a subclass of Method or Accelerated, or a function of the nodes and "
            f"the seed, not {thing!r}."
        )
    if is_built_in(REGISTERED[kind].get(name)) and not is_built_in(thing):
        raise InputError(f"The name {name!r} is taken by asyncfdgm. Choose another.")
    REGISTERED[kind][name] = thing
    return thing


def is_built_in(thing: object) -> bool:
    return str(getattr(thing, "__module__", "")).partition(".")[0] == "asyncfdgm"


@register
def paper(
    nodes: Sequence[str],
    seed: int,
    features: int = 20,
    samples: int = 20,
    lam: float = 0.01,
    slack: float = 1.0,
) -> dict[str, Cost]:
    sizes = {"nodes": len(nodes), "features": features, "samples": samples}
    costs = paper_costs(**sizes, lam=lam, slack=slack, seed=seed)
    return dict(zip(nodes, costs.values(), strict=True))
