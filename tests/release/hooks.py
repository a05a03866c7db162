"""Which overrides of a subclass a run really calls. A signature alone does not show that."""

import inspect
import warnings

import networkx as nx

import asyncfdgm as af
from tests.release import interface, program

METHODS = ("Fdgm", "FdgmAA", "FdgmQN", "Admm", "AdaptiveAdmm", "Diging", "Subgradient", "Proximal")


def spying(base, names, seen):
    """A subclass that overrides these methods, notes each call, and hands it on by `super()`."""

    def override(name):
        def spy(self, *arguments, **options):
            seen.add(name)
            return getattr(super(subclass, self), name)(*arguments, **options)

        return spy

    subclass = type(f"My{base.__name__}", (base,), {name: override(name) for name in names})
    return subclass


def overridable(base):
    return [name for name in interface.members(base) if inspect.isfunction(getattr(base, name, 0))]


def calls_on(class_name, names=None):
    base, seen = getattr(af, class_name), set()
    subclass, costs = spying(base, names or overridable(base), seen), program.costs(smooth=True)
    methods = [subclass()] if class_name in METHODS else [af.FdgmAA(), af.Subgradient()]
    if class_name not in METHODS:
        costs[0] = subclass([[1.0, 2, 0], [0, 1, 1]], [1, -1], l2=0.3)
    with warnings.catch_warnings(action="ignore"):
        for method in methods:
            af.solve(costs, nx.wheel_graph(program.NODES), method, rounds=4)
    return sorted(seen)


def called():
    return {name: calls_on(name) for name in (*METHODS, "Logistic") if name in af.__all__}
