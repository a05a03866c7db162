"""A kind of problem that the package has never heard of, through the emulation as it is."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

import asyncfdgm as af
from asyncfdgm.base.drawing.panels import Panels
from asyncfdgm.problems.keys import ProblemKeys
from asyncfdgm.problems.problem import Assessment, Judge, Problem
from asyncfdgm.problems.view import VIEWS, Fact, Listing, View
from asyncfdgm.testing import Harness

STEEPNESS = {"a": 1.0, "b": 2.0, "c": 4.0, "d": 8.0}
RING = nx.cycle_graph(STEEPNESS)


class Sharing(Problem):
    """Each node makes `p` at a cost of `steepness·p²/2`, and needs 3. They agree on a price."""

    kind = "workshops"

    def __init__(self):
        super().__init__({n: af.Quadratic([[1 / a]], [-3.0]) for n, a in STEEPNESS.items()})

    def judge(self, nodes):
        return Balance(nodes)

    def explain(self, nodes):
        return {"made": made(nodes)} if nodes else {}


@dataclass(frozen=True)
class Keys(ProblemKeys, key="workshops"):
    default_method, has_network = "admm", True

    workshops: bool

    def network(self, files):
        return RING

    def build(self, site):
        return Sharing(), {}


class Made(View, kind="workshops"):
    error_means = "The squared shortfall"

    def facts(self):
        yield Fact("made in all", f"{sum(self.answer['made'].values()):.2f}", "pieces")

    def tables(self):
        yield Listing("output", ("workshop", "pieces"), [*self.answer["made"].items()], ".2f", 2)

    def figures(self):
        panels = Panels("What each workshop makes", 1)
        panels.axes[0].bar(*zip(*self.answer["made"].items(), strict=True))
        yield "workshops", panels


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


def test_it_builds_itself_and_gives_its_own_facts_table_and_figure(tmp_path, blank_figures):
    af.run_scenario({"problem": {"workshops": True}}, out=tmp_path)
    assert af.run_scenario(tmp_path / "scenario.toml").method == "admm"
    text, page = " ".join(str(af.load(tmp_path)).split()), af.write_report(tmp_path).read_text()
    assert "made in all 12.00 pieces" in text
    assert "output, the largest 2 of 4 workshop pieces a 6.40 b 3.20" in text
    for words in ("made in all", "<td>0.80</td>", "What each workshop makes", "squared shortfall"):
        assert words in page
    assert (tmp_path / "figures" / "workshops.png").is_file()


def test_where_it_is_not_loaded_its_run_opens_with_what_all_have(
    tmp_path, monkeypatch, blank_figures
):
    result = af.solve(Sharing(), RING, out=tmp_path)
    monkeypatch.delitem(VIEWS, "workshops")
    loaded, page = af.load(tmp_path), af.write_report(tmp_path).read_text()
    assert (loaded.kind, loaded.made) == ("workshops", result.made)
    assert "objective" in str(loaded) and "made in all" not in page and 'id="error"' in page


def test_the_rule_for_a_run_at_rest_serves_it_too():
    result = af.solve(Sharing(), RING, af.Admm(rho=1e12), rounds=40)
    assert "come to rest away from the optimum" in result.notes[0]


async def test_a_harness_steps_it():
    async with Harness(Sharing(), RING) as run:
        await run.step(3)
        prices = np.array(list(run.x.values()))
        shortfall = prices[:, 0] @ (1 / np.array(list(STEEPNESS.values()))) - 12
        assert run.error == pytest.approx(shortfall**2 + prices.var())
