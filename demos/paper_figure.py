"""The paper's three panels, and a fourth in which constraints bind. Takes a few minutes.

    python demos/paper_figure.py [--rounds N] [--seed N] [--out DIR]

The dual methods run with their defaults. Each baseline gets, in each panel, the step from GRID that
leaves it with the smallest error.
"""

import argparse
from pathlib import Path

import asyncfdgm as af
from asyncfdgm.base.drawing.style import line_style, new_figure

GRID = (1, 3, 10, 30, 100, 300)
PANELS = {
    "B = 5, λ = 0.01": (5, 0.01, 1.0),
    "B = 20, λ = 0.01": (20, 0.01, 1.0),
    "B = 5, λ = 0.1": (5, 0.1, 1.0),
    "B = 5, λ = 0.01, binding balls": (5, 0.01, 0.1),
}


def compare(B, lam, slack, rounds, seed):
    """Yield each method's label and result."""
    costs = af.paper_costs(lam=lam, slack=slack, seed=seed)
    network = af.Schedule.periodic(af.topology("random", 30, links=60, seed=seed), B)

    def run(method):
        return af.solve(costs, network, method, rounds=rounds, tolerance=1e-16, seed=seed)

    for method in (af.FdgmAA(), af.Fdgm()):
        yield method.name, run(method)
    for baseline in (af.Subgradient, af.Proximal):
        results = {step: run(baseline(step)) for step in GRID}
        best = min(results, key=lambda step: results[step].error)
        yield f"{baseline.name}, c = {best}", results[best]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("asyncfdgm-demo"))
    options = parser.parse_args()

    marks = sorted({min(mark, options.rounds) for mark in (50, 200, options.rounds)})
    figure, axes = new_figure(2, 2, sharex=True, sharey=True)
    for ax, (title, setting) in zip(axes.flat, PANELS.items(), strict=True):
        print(f"{title}: error after {marks} rounds, and rounds to 1e-8")
        for index, (label, result) in enumerate(compare(*setting, options.rounds, options.seed)):
            errors = result.history["error"]
            ax.semilogy(result.history["round"], errors, label=label, **line_style(index))
            cells = "".join(f"{errors[:mark][-1]:10.1e}" for mark in marks)
            print(f"  {label:22}{cells}{result.rounds_to(1e-8) or '-':>8}", flush=True)
        ax.set_title(title)
        ax.legend(frameon=False, loc="upper right" if setting[1] == 0.1 else "lower left")
    figure.supxlabel("round")
    figure.supylabel("mean squared distance to the optimum")
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "paper_figure.png")
    print(f"Saved {options.out / 'paper_figure.png'}")


if __name__ == "__main__":
    main()
