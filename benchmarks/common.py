"""The instances that the benchmarks share, and their table printer."""

import itertools
import os
import sys
import timeit
from pathlib import Path

import numpy as np
from scipy.special import expit

import asyncfdgm as af
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario


def shared_folder():
    if not (folder := os.environ.get("ASYNCFDGM_SHARED")):
        sys.exit("Set ASYNCFDGM_SHARED to the folder with the reference scenarios and data.")
    return Path(folder)


def reference(name):
    return objects(shared_folder() / "reference" / name / "scenario.toml")


def objects(scenario):
    """A scenario's costs and schedule."""
    run = Run.of_scenario(Scenario.read(scenario))
    return run.problem.costs, run.experiment.schedule


def real(table, links, problem=None, **trace):
    """A public table with l2 = 0.1, dealt at random over a public topology or trace."""

    def scenario(shared):
        data, kind = shared / "data", "trace" if trace else "topology"
        keys = {"data": data / "tables" / table, "l2": 0.1, **(problem or {})}
        return {"problem": keys, "network": {kind: data / links, **trace}}

    return scenario


@af.register
def unconstrained(nodes, seed):
    """The paper's costs without their balls, which the accelerated rivals cannot take."""
    costs = af.paper_costs(nodes=len(nodes), seed=seed, slack=None)
    return dict(zip(nodes, costs.values(), strict=True))


ABILENE, WINE = "topologies/Abilene.graphml", "winequality-red.csv"
HOURLY = {"columns": ["time", "u", "v"], "round_seconds": 3600}
INSTANCES = {
    "loose": lambda shared: shared / "reference/loose/scenario.toml",
    "tight": lambda shared: shared / "reference/tight/scenario.toml",
    "paper": lambda shared: "paper",
    "unconstrained": lambda shared: {
        "problem": {"costs": "unconstrained"},
        "network": Scenario.paper().settings["network"],
    },
    "wdbc": real("wdbc.data", ABILENE, {"target": 2, "ignore": [1]}),
    "wine": real(WINE, "topologies/Geant2012.graphml", {"loss": "squared"}),
    "lasso": real(WINE, ABILENE, {"loss": "squared", "l2": 0, "l1": 0.02}),
    "baboons": real("heart_scale", "contacts/baboons_RFID_data.txt.gz", **HOURLY),
    "hospital": real("heart_scale", "contacts/detailed_list_of_contacts_Hospital.dat", **HOURLY),
}
"""Each gives a scenario, from the shared folder."""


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
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)
