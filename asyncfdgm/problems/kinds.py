"""The built-in kinds of problem. Importing a kind's classes makes it known by its name."""

import asyncfdgm.problems.coupled.view
import asyncfdgm.problems.fit.view
import asyncfdgm.problems.grid.view  # noqa: F401
from asyncfdgm.problems.view import VIEWS, View


def view_of(kind: str) -> type[View]:
    """A run of a kind that is not loaded still shows what all have."""
    return VIEWS.get(kind, View)
