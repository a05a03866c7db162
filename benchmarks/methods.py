"""Rounds, bytes and gradient passes to an error of 1e-8. Takes about half an hour.

Every figure comes from `af.compare`, which keeps its runs in `results/methods` and resumes there.
Name instances on the command line to run only those.
"""

import sys
import warnings
from pathlib import Path

from common import INSTANCES, print_table, shared_folder

import asyncfdgm as af

LIMIT = 5000
OUT = Path("results", "methods")
PAPERS = {"name": "fdgm-aa", "proximal": 0, "label": "fdgm-aa, as in the paper"}
UNTUNED = ["fdgm", "fdgm-aa", "fdgm-qn", "admm-adaptive", "admm"]
SMOOTH = ("wdbc", "wine", "unconstrained", "baboons")
STATIC = ("wdbc", "wine", "lasso")
SEEDS = {"paper": 5, "unconstrained": 3, "wdbc": 3, "wine": 3, "lasso": 3, "baboons": 3}


def cell(method, seeds):
    """The median rounds, megabytes and gradient passes, or else the error at the limit."""
    if method["rounds"] is None:
        return "diverged" if method["error"] is None else f"({method['error']:.0e})"
    megabytes = float(f"{method['bytes'] / 1e6:.2g}")
    missed = f" [{method['converged']} of {seeds}]" * (method["converged"] < seeds)
    return f"{method['rounds']:g} / {megabytes:g} / {method['gradient_passes']:.0f}{missed}"


def column(name):
    scenario, seeds = INSTANCES[name](shared_folder()), SEEDS.get(name, 1)
    tuned = ["admm", "diging", *["nids"] * (name in STATIC), *["acc-gt", "adom"] * (name in SMOOTH)]
    untuned = [*UNTUNED, *[PAPERS] * (name in SMOOTH)]
    cells = {}
    for label, methods, trials in (("", untuned, 0), (", tuned", tuned, 12)):
        keys = {"rounds": LIMIT, "tolerance": 1e-8, "compare": {"trials": trials, "seeds": seeds}}
        out = OUT / name / str(trials)
        found = af.compare(scenario, out, overrides=keys | {"compare.methods": methods})
        cells |= {each["name"] + label: cell(each, seeds) for each in found.methods}
    print(name, cells, file=sys.stderr, flush=True)
    return cells


if __name__ == "__main__":
    warnings.simplefilter("ignore", af.SettingsWarning)
    columns = {name: column(name) for name in sys.argv[1:] or INSTANCES}
    methods = max(columns.values(), key=len)
    rows = [[method, *(each.get(method, "") for each in columns.values())] for method in methods]
    print_table(["rounds / MB / gradient passes", *columns], rows)
