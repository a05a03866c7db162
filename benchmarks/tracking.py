"""Following a problem that changes against solving it afresh, and what a good guess saves."""

import tempfile
from pathlib import Path

import numpy as np
from common import ABILENE, WINE, print_table, real, shared_folder

import asyncfdgm as af
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.document import Scenario

WINDOWS = [(200, 20), (200, 10), (200, 5), (400, 20), (800, 20)]
HOURS = np.arange(24)
DAY = 0.8 + 0.2 * np.sin((HOURS - 9) * np.pi / 12)


def wine(**keys):
    return real(WINE, ABILENE, {"loss": "squared", **keys})(shared_folder())


def against_afresh(scenario, method):
    """The tracking error, and its share of the median error of a new run in each period."""
    run = Run.of_scenario(Scenario.read(scenario)).varied(method=method)
    problem, tracked = run.problem, run.execute().tracking_error
    options = {"rounds": problem.every, "tolerance": 0}
    afresh = [
        af.solve(problem.at(period), run.experiment.schedule, method, **options).error
        for period in range(1, problem.periods)
    ]
    return f"{tracked:.1e} ({tracked / np.median(afresh):.3f})"


def warm_and_cold(scenario, method):
    """The guess is the optimum of nine tenths of the rows."""
    guess = af.run_scenario(scenario, {"problem.test": 0.1, "method.name": "admm-adaptive"})
    run = Run.of_scenario(Scenario.read(scenario))
    arguments = run.problem, run.experiment.schedule, method
    runs = (af.solve(*arguments, start=s, tolerance=1e-8, rounds=9000) for s in (None, guess))
    return " → ".join(str(each.rounds_to(1e-8)) for each in runs)


def main():
    print_table(
        ["wine: window, stride", "admm-adaptive", "fdgm-qn"],
        (
            [f"{window}, {stride}"]
            + [
                against_afresh(wine(window=window, stride=stride, every=20), method)
                for method in (af.AdaptiveAdmm(), af.FdgmQN())
            ]
            for window, stride in WINDOWS
        ),
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(load := Path(folder) / "day.csv", DAY, "%.4f", header="factor", comments="")
        grid = {"grid": shared_folder() / "data/grids/pglib_opf_case24_ieee_rts.m", "load": load}
        print_table(
            ["24_ieee_rts: every", "admm-adaptive"],
            (
                [every, against_afresh({"problem": grid | {"every": every}}, af.AdaptiveAdmm())]
                for every in (5, 10, 20, 40)
            ),
        )
    tables = {
        "wine": wine(),
        "wine, LASSO": wine(l2=0, l1=0.02),
        "WDBC": real("wdbc.data", ABILENE, {"target": 2, "ignore": [1]})(shared_folder()),
    }
    methods = [af.FdgmQN(), af.FdgmAA(), af.AdaptiveAdmm(), af.Admm(), af.Nids()]
    print_table(
        ["rounds to 1e-8", *(method.name for method in methods)],
        ([name, *(warm_and_cold(each, m) for m in methods)] for name, each in tables.items()),
    )


if __name__ == "__main__":
    main()
