"""In a real Jupyter kernel, over loopback."""

from pathlib import Path

import pytest
from jupyter_client.manager import start_new_kernel

METHOD = """
from dataclasses import dataclass
import asyncfdgm as af

def descend(node, x, step):
    return node.project(x - step * node.gradient(x), step)

@af.register
@dataclass(frozen=True)
class Diffusion(af.Method):
    name = "diffusion"
    step: float = 0.5

    def update(self, node, inbox):
        node.x = descend(node, node.mix(node.x, inbox), self.step)

costs, ring = af.paper_costs(nodes=4), af.topology("ring", 4)
"""
BLANK_FIGURES = f"""
import sys
sys.path.append({str(Path(__file__).parents[2])!r})
from tests.shortcuts import leave_figures_blank
leave_figures_blank(setattr)
"""
STUDY = """
sweep = {"method.name": ["diffusion", "fdgm-aa", "admm-adaptive"]}
sweep |= {"faults.drop": (0, 0.2), "seed": range(2)}
settings = {"problem.costs": "paper", "network.topology": {"kind": "ring", "nodes": 4}}
settings |= {"rounds": 20}
af.run_study(settings | {"sweep": sweep}, "study", jobs=1, progress=True)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def cell(folder):
    """Run a cell. Return what it showed, its value as text, and the error's name."""
    manager, client = start_new_kernel(cwd=str(folder))

    def run(code, interrupt=False):
        shown, values = [], []

        def note(message):
            nonlocal interrupt
            data = message["content"].get("data", {})
            shown.append(data.get("text/html", "") + message["content"].get("text", ""))
            values.extend([data["text/plain"]] if message["msg_type"] == "execute_result" else [])
            if interrupt and "e-" in shown[-1]:
                manager.interrupt_kernel()
                interrupt = False

        reply = client.execute_interactive(code, output_hook=note, timeout=120, stop_on_error=False)
        return "".join(shown), "".join(values), reply["content"].get("ename")

    assert run(METHOD)[2] is None
    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_solve_shows_a_bar_and_then_a_table(cell):
    shown, _, error = cell("af.solve(costs, ring, Diffusion(), rounds=30, progress=True)")
    assert error is None
    assert "0/30" in shown and "diffusion reached its round limit after 30 rounds" in shown


def test_an_interrupt_keeps_the_rounds_done(cell):
    endless = "af.solve(costs, ring, rounds=10**8, tolerance=0, progress=True)"
    assert cell(endless, interrupt=True)[2] == "Interrupted"
    kept = (
        "import sys; r = sys.last_value.result; r.status, r.rounds == len(r.history['error']) > 0"
    )
    assert cell(kept)[1] == "('interrupted', True)"


def test_a_cells_method_reaches_a_studys_workers_and_its_report(cell, folder):
    assert cell(BLANK_FIGURES)[2] is None
    shown, _, error = cell(STUDY)
    assert error is None and "12 of 12 runs finished, 12 of them now" in shown
    assert "failed" not in shown and "diffusion" in (folder / "study" / "report.html").read_text()
    cell(METHOD.replace("x - step", "x - 0.5 * step"))
    unreported = STUDY.replace("jobs=1", "jobs=1, report=False")
    assert "12 of 12 runs finished, 4 of them now" in cell(unreported)[0]
