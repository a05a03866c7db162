"""The grid that a scenario names, its agents, and its load from period to period."""

from asyncfdgm.base.errors import blaming
from asyncfdgm.files.grids.grid import Grid
from asyncfdgm.files.grids.loads import Loads, read_loads
from asyncfdgm.files.grids.reading import read_grid
from asyncfdgm.problems.changing import Changing
from asyncfdgm.problems.grid.agents import describe_agents, owners_of
from asyncfdgm.problems.grid.dispatch import Dispatch
from asyncfdgm.problems.problem import Problem
from asyncfdgm.scenario.files import Files
from asyncfdgm.scenario.keys import GridKeys

Dispatch.kind = "grid"


def owned_grid(keys: GridKeys, files: Files) -> tuple[Grid, list[str]]:
    """The grid, and the name of each bus's agent."""
    grid = read_grid(files.source(keys.grid), keys.dialect)
    with blaming(keys.grid):
        return grid, owners_of(grid, keys.agents)


def dispatch_of(keys: GridKeys, files: Files) -> tuple[Problem, dict[str, tuple[str, ...]]]:
    """The problem, and how its files were understood.

    A problem holds no state of a run, so a study's runs share it and its optimum.
    """
    grid, owners = files.once(owned_grid, keys)
    notes = {keys.grid: (*grid.notes, describe_agents(grid, owners))}
    if keys.load is None:
        with blaming(keys.grid):
            return Dispatch(grid, owners, line_limits=keys.line_limits), notes
    loads = read_loads(files.source(keys.load), grid, keys.dialect)
    with blaming(keys.grid):
        return _following(grid, owners, loads, keys), notes | {keys.load: loads.notes}


def _following(grid: Grid, owners: list[str], loads: Loads, keys: GridKeys) -> Changing:
    def dispatch_at(period: int) -> Dispatch:
        return Dispatch(loads.applied(grid, period), owners, line_limits=keys.line_limits)

    assert keys.every is not None
    problem, totals = Changing(dispatch_at, len(loads.factors), keys.every), loads.totals(grid)
    problem._foreseen = sorted({0, int(totals.argmin()), int(totals.argmax())})
    return problem
