"""The time a round over NATS beside the emulator's, and the coordinator's share of it."""

import time

import numpy as np
from common import print_table, shared_folder

from asyncfdgm.remote.local.cluster import run_cluster
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario, parse_overrides

WIDE = 'network={topology={kind="random", nodes=300, links=600}}'
CASES = [
    ("30 nodes, 12 links a round", ["rounds=300"], (1, 2, 3)),
    ("the same with 20% loss", ["rounds=100", "faults.drop=0.2"], (3,)),
    (
        "300 nodes, 600 links a round",
        ["rounds=40", WIDE, 'problem={data="samples.csv", target="label", ignore=["node"], l2=3}'],
        (1, 2),
    ),
]


def timed(run, *arguments):
    """Return the mean milliseconds a round of wall time and of this process's CPU time."""
    marks = []
    run(*arguments, lambda *_: marks.append((time.perf_counter(), time.process_time())))
    return 1000 * np.diff(marks, axis=0).mean(axis=0)


def main():
    path, rows = shared_folder() / "reference" / "loose" / "scenario.toml", []
    for name, assignments, counts in CASES:
        assignments = ["tolerance=0", *assignments]
        setup = Run.of_scenario(Scenario.read(path, parse_overrides(assignments)))
        emulator, _ = timed(setup.execute)
        for processes in counts:
            wall, coordinator = timed(run_cluster, setup, assignments, processes)
            figures = (emulator, wall, wall / emulator, coordinator)
            rows.append((name, processes, *(f"{figure:.1f}" for figure in figures)))
    header = ("network", "workers", "emulator, ms", "NATS, ms", "ratio", "coordinator's CPU, ms")
    print_table(header, rows)


if __name__ == "__main__":
    main()
