"""The instances that the benchmarks share, and their table printer."""

import os
import sys
import timeit
from pathlib import Path

import numpy as np
from scipy.special import expit

import asyncfdgm as af
from asyncfdgm.runs.run import Run
from asyncfdgm.scenario.document import Scenario


def shared_folder():
    if not (folder := os.environ.get("ASYNCFDGM_SHARED")):
        sys.exit("Set ASYNCFDGM_SHARED to the folder with the reference scenarios and data.")
    return Path(folder)


def reference(name):
    setup = Run.of_scenario(Scenario.read(shared_folder() / "reference" / name / "scenario.toml"))
    return setup.problem.costs, setup.experiment.schedule


def real(problem, network):
    """A public table with l2 = 0.1, dealt at random over a public topology or trace."""
    settings = {"problem": {"l2": 0.1, **problem}, "network": network}
    setup = Run.of_scenario(Scenario(shared_folder() / "data" / "benchmark.toml", settings))
    return setup.problem.costs, setup.experiment.schedule


def paper(seed, *, nodes=30, B=5, **options):
    graph = af.topology("random", nodes, seed=seed)
    return af.paper_costs(nodes=nodes, seed=seed, **options), af.Schedule.periodic(graph, B)


def gradient_pass(features, labels):
    """The seconds of one logistic gradient over all rows of a sparse matrix, in plain SciPy."""
    x = np.full(features.shape[1], 0.01)

    def gradient():
        return features.T @ (labels * expit(-labels * (features @ x)))

    return float(np.median(timeit.repeat(gradient, number=10, repeat=15))) / 10


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
