"""The built-in kinds of problem. Importing a kind's classes makes them known by their names."""

from collections.abc import Collection

import asyncfdgm.problems.coupled.view
import asyncfdgm.problems.fit.view
import asyncfdgm.problems.grid.view
import asyncfdgm.problems.overlapping.problem  # noqa: F401
from asyncfdgm.problems.consensus.keys import CostKeys
from asyncfdgm.problems.fit.keys import FitKeys
from asyncfdgm.problems.grid.keys import GridKeys
from asyncfdgm.problems.keys import KEYS, ProblemKeys
from asyncfdgm.problems.view import VIEWS, View

BUILT_IN = (FitKeys, CostKeys, GridKeys)


def keys_of(table: Collection[str]) -> type[ProblemKeys]:
    """What reads a table with these keys. One that chooses no kind is taken to lack its data."""
    return next((KEYS[name] for name in table if name in KEYS), FitKeys)


def view_of(kind: str) -> type[View]:
    """A run of a kind that is not loaded still shows what all have."""
    return VIEWS.get(kind, View)
