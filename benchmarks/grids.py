"""Power flow: rounds on the public cases, and time as the grid grows. Takes a few minutes.

Larger grids are copies of 300_ieee in a ring, each an agent, with their own costs and three tie
lines to the next. Name MATPOWER files on the command line to time those instead.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import print_table, shared_folder

import asyncfdgm as af
from asyncfdgm.files.grids.grid import Branch
from asyncfdgm.files.grids.reading import read_grid
from asyncfdgm.files.text.decoding import Source
from asyncfdgm.problems.grid.agents import links_of, owners_of
from asyncfdgm.problems.grid.dispatch import Dispatch

CASES = ("5_pjm", "24_ieee_rts", "30_as", "39_epri", "118_ieee", "300_ieee")


def path_of(name):
    return shared_folder() / "data" / "grids" / f"pglib_opf_case{name}.m"


def rounds():
    rows = []
    for name in CASES:

        def run(keys=None, name=name, **problem):
            return af.run_scenario({"problem": {"grid": path_of(name), **problem}}, keys)

        result = run()
        gaps = np.abs(result.history["objective"] / result.objective - 1)
        close = (gaps < 0.01) & (result.history["violation"] < 1)
        lossy = {"faults.drop": 0.3, "protocol.sync": "deadline"}
        under_loss = np.median([run(lossy | {"seed": seed}).rounds for seed in range(5)])
        others = [run({"method.name": each}).rounds for each in ("admm", "fdgm-aa", "fdgm-qn")]
        by_bus = run(agents="buses", line_limits=False).rounds
        first, for_good = close.argmax() + 1, np.flatnonzero(~close).max() + 2
        rows.append([name, first, for_good, result.rounds, f"{under_loss:g}", *others, by_bus])
    headings = ["first within 1%", "for good", "converged", "at 30% loss"]
    print_table(["case", *headings, "admm", "fdgm-aa", "fdgm-qn", "dispatch by bus"], rows)


def tiled(grid, copies):
    random, size = np.random.default_rng(0), len(grid.buses)
    buses, units, branches = [], [], []
    for copy in range(copies):
        first, following = copy * size, (copy + 1) % copies * size
        buses += [bus._replace(name=f"{copy}.{bus.name}", area=str(copy)) for bus in grid.buses]
        for unit in grid.generators:
            pieces = tuple((slope * random.uniform(0.9, 1.1), c) for slope, c in unit.pieces)
            units.append(unit._replace(bus=first + unit.bus, pieces=pieces))
        branches += [b._replace(ends=(first + b.ends[0], first + b.ends[1])) for b in grid.branches]
        branches += [Branch((first + bus, following + bus), 1000, 0, 300) for bus in (2, 100, 200)]
    return replace(grid, buses=tuple(buses), generators=tuple(units), branches=tuple(branches))


def growth(grids):
    rows, base = [], None
    for name, grid in grids.items():
        start, owners = time.perf_counter(), owners_of(grid, "areas")
        result = af.solve(Dispatch(grid, owners, line_limits=True), links_of(grid, owners))
        seconds, each = time.perf_counter() - start, result.wall_seconds / result.rounds
        base = base or each
        ended = result.rounds if result.status == "converged" else f"({result.violation:.0e} MW)"
        times = f"{seconds:.2g}", f"{1e3 * each:.2g}", f"× {each / base:.0f}"
        rows.append([name, f"{len(grid.buses):,}", len(result.nodes), ended, *times])
    print_table(["grid", "buses", "agents", "rounds", "seconds in all", "ms per round", ""], rows)


if __name__ == "__main__":
    if files := sys.argv[1:]:
        growth({Path(file).stem: read_grid(Source.read(file)) for file in files})
    else:
        rounds()
        grid = read_grid(Source.read(path_of(CASES[-1])))
        growth({CASES[-1]: grid} | {f"{n} copies": tiled(grid, n) for n in (3, 6, 10)})
