"""A kind of problem that the package has never heard of, through the emulation as it is."""

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.problems.problem import Assessment, Judge, Problem
from asyncfdgm.testing import Harness

STEEPNESS = {"a": 1.0, "b": 2.0, "c": 4.0, "d": 8.0}
RING = nx.cycle_graph(STEEPNESS)


class Sharing(Problem):
    """Each node makes `p` at a cost of `steepness·p²/2`, and needs 3. They agree on a price."""

    def __init__(self):
        super().__init__({n: af.Quadratic([[1 / a]], [-3.0]) for n, a in STEEPNESS.items()})

    def judge(self, nodes):
        return Balance(nodes)

    def explain(self, nodes):
        return {"made": made(nodes)} if nodes else {}


class Balance(Judge):
    """Goes by what is made against what is needed, and knows no optimum."""

    def aim(self, near=None):
        self.need = 3.0 * len(self.nodes.row)

    def measure(self):
        self.distances = self.nodes.spread[:, 0] ** 2
        self.error = (sum(made(self.nodes).values()) - self.need) ** 2 + self.nodes.disagreement

    def assess(self, appraisals):
        return Assessment(sum(STEEPNESS[n] * p * p / 2 for n, p in made(self.nodes).items()))


def made(nodes):
    return {name: float(price[0]) / STEEPNESS[name] for name, price in nodes.by_name().items()}


def best(names):
    price = 3 * len(names) / sum(1 / STEEPNESS[name] for name in names)
    return {name: price / STEEPNESS[name] for name in names}


@pytest.mark.parametrize("method", [af.FdgmAA(), af.AdaptiveAdmm(), af.Diging()], ids=repr)
def test_it_is_solved_judged_and_explained_in_its_own_terms(method):
    result = af.solve(Sharing(), RING, method, faults=af.Faults(drop=0.2))
    assert result.status == "converged" and result.error < 1e-10 and result.optimum is None
    assert result.made == pytest.approx(best("abcd"), abs=1e-4)
    assert result.objective == pytest.approx(38.4, abs=1e-3)
    assert result.coefficients is None and not hasattr(result, "decisions")


def test_its_goal_follows_a_leave_and_it_resumes_saves_and_loads(tmp_path):
    options = {"faults": af.Faults(events=[af.Leave("b", 4)]), "out": tmp_path, "resume": True}
    with pytest.warns(af.SettingsWarning, match="no checkpoint"):
        af.solve(Sharing(), RING, rounds=6, **options)
    result = af.solve(Sharing(), RING, **options)
    whole = af.solve(Sharing(), RING, faults=options["faults"])
    assert result.resumed_from == 6 and result.made == whole.made == af.load(tmp_path).made
    assert result.made == pytest.approx(best("acd"), abs=1e-4)
    assert af.write_report(tmp_path).is_file()


def test_the_rule_for_a_run_at_rest_serves_it_too():
    result = af.solve(Sharing(), RING, af.Admm(rho=1e12), rounds=40)
    assert "come to rest away from the optimum" in result.notes[0]


async def test_a_harness_steps_it():
    async with Harness(Sharing(), RING) as run:
        await run.step(3)
        prices = np.array(list(run.x.values()))
        shortfall = prices[:, 0] @ (1 / np.array(list(STEEPNESS.values()))) - 12
        assert run.error == pytest.approx(shortfall**2 + prices.var())
