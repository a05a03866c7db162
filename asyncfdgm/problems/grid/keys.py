"""The grid that a scenario names, its agents, and its load from period to period."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from asyncfdgm.base.errors import InputError, blaming, check_count
from asyncfdgm.base.fields import setting
from asyncfdgm.files.grids.grid import Grid
from asyncfdgm.files.grids.loads import LoadAs, Loads, read_loads
from asyncfdgm.files.grids.reading import read_areas, read_grid
from asyncfdgm.files.named import Files, TextKeys
from asyncfdgm.files.text.decoding import Dialect
from asyncfdgm.methods import AdaptiveAdmm
from asyncfdgm.network.graphs import Graph
from asyncfdgm.problems.changing import Changing
from asyncfdgm.problems.grid.agents import describe_agents, links_of, owners_of
from asyncfdgm.problems.grid.borders import Borders
from asyncfdgm.problems.grid.dispatch import Dispatch
from asyncfdgm.problems.keys import Name, Notes, ProblemKeys, Site, check_periods
from asyncfdgm.problems.problem import Problem

_GROUPS = ("areas", "zones", "buses")


@dataclass(frozen=True, kw_only=True)
class GridKeys(TextKeys, ProblemKeys, key="grid"):
    """Optimal power flow or economic dispatch. Every host reads the same file."""

    default_method = AdaptiveAdmm.name
    has_network = True

    grid: str = setting(file=True)
    agents: str | int = setting("areas", file=True, words=_GROUPS)
    model: Literal["prices", "borders"] = "prices"
    line_limits: bool = True
    every: int | None = None
    load: str | None = setting(None, file=True)
    load_column: Name | None = None
    load_as: LoadAs = "factors"
    ignore: tuple[Name, ...] = ()

    def __post_init__(self) -> None:
        check_periods(self.every, "load", self.load)
        if isinstance(self.agents, int):
            check_count("agents", self.agents, least=1)
        elif self.agents not in _GROUPS and not Path(self.agents).suffix:
            raise InputError(
                f'agents must be "areas", "zones", "buses", a number or a file such as '
                f'"areas.csv", not {self.agents!r}.'
            )

    def conditions(self) -> Iterator[tuple[str, object, str]]:
        for key in ("load_column", "load_as"):
            yield key, self.load, "problem.load"

    def network(self, files: Files) -> Graph:
        return links_of(*files.once(owned_grid, self))

    def build(self, site: Site) -> tuple[Problem, Notes]:
        return site.files.once(dispatch_of, self)


def owned_grid(keys: GridKeys, files: Files) -> tuple[Grid, list[str]]:
    """The grid, and the name of each bus's agent."""
    grid = read_grid(files.source(keys.grid), keys.dialect, keys.ignore)
    if isinstance(keys.agents, str) and keys.agents not in _GROUPS:
        return grid, read_areas(files.source(keys.agents), grid, Dialect(keys.encoding))
    with blaming(keys.grid):
        return grid, owners_of(grid, keys.agents)


def dispatch_of(keys: GridKeys, files: Files) -> tuple[Problem, Notes]:
    """The problem, and how its files were understood.

    A problem holds no state of a run, so a study's runs share it and its optimum.
    """
    grid, owners = files.once(owned_grid, keys)
    notes = {keys.grid: (*grid.notes, describe_agents(grid, owners))}
    if keys.load is None:
        with blaming(keys.grid):
            return _posed(grid, owners, keys), notes
    column = None if keys.load_column is None else str(keys.load_column)
    loads = read_loads(files.source(keys.load), grid, keys.dialect, column, keys.load_as)
    with blaming(keys.grid):
        return _following(grid, owners, loads, keys), notes | {keys.load: loads.notes}


def _posed(grid: Grid, owners: list[str], keys: GridKeys, time: str | None = None) -> Problem:
    if keys.model == "borders" and grid.branches is None:
        raise InputError('model = "borders" needs a case with lines. Remove the key.')
    whole = Dispatch(grid, owners, line_limits=keys.line_limits, time=time)
    return Borders(whole) if keys.model == "borders" else whole


def _following(grid: Grid, owners: list[str], loads: Loads, keys: GridKeys) -> Changing:
    def dispatch_at(period: int) -> Problem:
        return _posed(loads.applied(grid, period), owners, keys, loads.times[period])

    assert keys.every is not None
    problem, totals = Changing(dispatch_at, len(loads.factors), keys.every), loads.totals()
    problem._foreseen = sorted({0, int(totals.argmin()), int(totals.argmax())})
    return problem
