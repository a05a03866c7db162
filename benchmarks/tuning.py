"""How near `af.compare` gets with 12 trials to the best of a fine grid. Takes about ten minutes.

The grid has eight values per decade, from a tenth to ten times the tuned one. The table gives both
on the seed of the tuning, and as the median of the six seeds that `compare` reports.
"""

import math
import statistics
import tempfile
import warnings

from common import INSTANCES, print_table, shared_folder

import asyncfdgm as af

SETTINGS = {"admm": "rho", "extra": "step", "nids": "step", "diging": "step"}


def rounds(scenario, method, seeds, limit):
    keys = {"method": method, "tolerance": 1e-8, "rounds": limit}
    runs = [af.run_scenario(scenario, keys | {"seed": seed}) for seed in seeds]
    return statistics.median(r.rounds if r.status == "converged" else math.inf for r in runs)


def against_the_grid(scenario, method, key, seeds):
    own = rounds(scenario, method, seeds, 2000)
    middle = round(8 * math.log10(method[key]))
    grid = [{"name": method["name"], key: 10 ** (p / 8)} for p in range(middle - 8, middle + 9)]
    # A value that needs far more rounds than the tuned one is not the best.
    best = min(rounds(scenario, each, seeds, int(min(1.5 * own, 2000))) for each in grid)
    return f"{own:g} / {best:g} = {own / best:.2f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", af.SettingsWarning)
    rows = []
    for name in ("wdbc", "lasso"):
        scenario = INSTANCES[name](shared_folder())
        with tempfile.TemporaryDirectory() as out:
            found = af.compare(scenario, out, methods=SETTINGS, overrides={"tolerance": 1e-8})
        for each in found.methods:
            method, key = {"name": each["name"], **each["settings"]}, SETTINGS[each["name"]]
            ratios = [against_the_grid(scenario, method, key, s) for s in ([0], range(1, 7))]
            rows.append([name, each["name"], each["settings"], each["converged"], *ratios])
    print_table(["", "method", "settings", "of 6 converged", "tuning seed", "other seeds"], rows)
