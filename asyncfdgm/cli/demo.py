"""`demo`: the paper's comparison, then one method on lossy links."""

import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from asyncfdgm.base.errors import SettingsWarning, check_number
from asyncfdgm.base.wording import counted, printable
from asyncfdgm.cli import options

if TYPE_CHECKING:
    from asyncfdgm.network.schedule import Schedule
    from asyncfdgm.protocol.settings import Protocol
    from asyncfdgm.run.result import Result
    from asyncfdgm.run.run import Run
    from asyncfdgm.run.storage.folder import Folder

PROTOCOLS: dict[str, dict[str, Any]] = {
    "barrier": {"sync": "barrier"},
    "deadline": {"sync": "deadline"},
    "deadline, no ledger": {"sync": "deadline", "ledger": False},
}
LINKS, FIGURE = "links.csv", "demo.png"
SCHEDULED = "your failure schedule"
ENDINGS = {"round_limit": "not converged"}


def demo(
    B: Annotated[int, typer.Option("--B", "-B", min=1, help="The schedule's period.")] = 5,
    lam: Annotated[float, typer.Option("--lambda", "--lam", help="Each node's l2 weight.")] = 0.01,
    nodes: Annotated[int, typer.Option(min=2, help="How many nodes.")] = 30,
    rounds: Annotated[int, typer.Option(min=1, help="The round limit of each run.")] = 1200,
    seed: Annotated[int, typer.Option(min=0, help="Draws the data, links and faults.")] = 0,
    out: Annotated[Path, typer.Option(help="The folder for the figure.")] = Path("asyncfdgm-demo"),
    failures: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Link failures, as rows first_round,last_round,u,v."),
    ] = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
) -> None:
    """Run five methods on the paper's instance, then FDGM-AA under message loss."""
    from asyncfdgm.run.run import Run
    from asyncfdgm.run.storage.folder import Folder
    from asyncfdgm.scenario.document import Scenario

    check_number("--lambda", lam, above=0)
    flags: dict[str, Any] = {"rounds": rounds, "seed": seed, "problem.options.lam": lam}
    flags |= {"network.topology.nodes": nodes, "network.B": B}
    given = options.settings(overrides, plugins)
    given |= {"network.failures": failures} if failures else {}
    scenario = Scenario.paper().overridden(flags).overridden(given)
    run = Run.of_scenario(scenario)
    protocols = _protocols(run.experiment.protocol, dual=run.experiment.method.keeps_ledger)
    run.validate()
    with Folder(out).claimed(None, [LINKS, FIGURE], inputs=run.inputs) as folder:
        panels = {SCHEDULED: _with_and_without(run)} if scenario.keys.network.failures else {}
        _draw(panels | _panels(run, protocols, given, lam), run, folder)
        print(printable(f"Saved {out / FIGURE}"))
        _list_links(run.experiment.schedule, folder, hint=not panels)


def _with_and_without(run: "Run") -> dict[str, "Result"]:
    from asyncfdgm.run.run import Run

    assert run.scenario is not None
    network = dict(run.scenario.settings["network"])
    title = f"{run.experiment.method.name} without and with {network.pop('failures')}"
    calm = Run.of_scenario(run.scenario.overridden({"network": network}))
    found = _compare(title, {"without failures": calm, "with failures": run})
    failing = found["with failures"]
    print(f"The link manager woke {counted(failing.connectivity.repairs, 'idle link')} to help.")
    for note in failing.notes:
        print(textwrap.fill(printable(note), 88))
    print()
    return found


def _panels(
    run: "Run", protocols: Mapping[str, "Protocol"], given: Mapping[str, Any], lam: float
) -> dict[str, dict[str, "Result"]]:
    """Do the runs of each panel, and print their table."""
    from asyncfdgm.methods import AdaptiveAdmm, Fdgm, FdgmAA, Proximal, Subgradient
    from asyncfdgm.network.faults.channels import Exponential

    schedule, method = run.experiment.schedule, run.experiment.method
    settings = run.scenario.settings if run.scenario else {}
    lam = settings["problem"].get("options", {}).get("lam", lam)
    step = 0.3 / lam if lam else None  # near the best of demos/paper_figure.py's grid
    rivals = (FdgmAA(), Fdgm(), Subgradient(step), Proximal(step), AdaptiveAdmm(), method)
    runs = {each.name: run.varied(method=each) for each in rivals}
    changes = [f"{key} = {value}" for key, value in given.items() if not key.startswith("method")]
    setting = ", ".join([f"B = {schedule.B}", f"λ = {lam:g}", *changes])
    clean = _compare(f"The paper's problem on {len(schedule.nodes)} nodes, {setting}", runs)

    usual: dict[str, Any] = {"drop": 0.3, "delay": Exponential(0.02)}
    faults = {key: value for key, value in usual.items() if key not in settings.get("faults", {})}
    lossy = run.varied(faults=replace(run.experiment.faults, **faults))
    runs = {label: lossy.varied(protocol=protocol) for label, protocol in protocols.items()}
    drop = lossy.experiment.faults.drop
    loss = f"{drop:.0%}" if isinstance(drop, int | float) else "bursts"
    delays = " and delays of about 20 ms" * ("delay" in faults)
    title = f"{method.name} with {loss} of messages lost"
    return {setting: clean, title: _compare(title + delays, runs)}


def _protocols(asked: "Protocol", *, dual: bool) -> dict[str, "Protocol"]:
    """The rows of the table under loss. Each takes the user's keys, and uses those that apply."""
    rows = {label: keys for label, keys in PROTOCOLS.items() if dual or "ledger" not in keys}
    protocols = {label: replace(asked, **keys) for label, keys in rows.items()}
    protocols |= {"free": asked} if asked.pacing.runs_free else {}
    for key, condition in asked.idle_keys(dual=dual).items():
        if all(key in each.idle_keys(dual=dual) for each in protocols.values()):
            warnings.warn(f"protocol.{key} has no effect without {condition}.", SettingsWarning, 1)
    warnings.filterwarnings("ignore", r"protocol\.\w+ has no effect")  # in a single row
    return protocols


def _list_links(schedule: "Schedule", folder: "Folder", *, hint: bool) -> None:
    """Say what a failure schedule can name."""
    from asyncfdgm.base.wording import as_csv
    from asyncfdgm.files.names import natural_order

    place = {name: place for place, name in enumerate(natural_order(schedule.nodes))}
    links = sorted(
        (sorted(link, key=place.__getitem__) for link in schedule.links),
        key=lambda link: [place[end] for end in link],
    )
    folder.write({LINKS: as_csv(["u", "v"], [{"u": u, "v": v} for u, v in links])})
    print(printable(f"The {len(links)} links are in {folder.path / LINKS}."))
    if hint:
        row = ",".join(["10", "200", *links[0]])
        print(printable(f"To fail one in rounds 10 to 200, pass --failures a file with {row}"))


def _compare(title: str, runs: Mapping[str, "Run"]) -> dict[str, "Result"]:
    print(printable(title))
    print(f"{'':35}{'rounds':>7}{'hops':>6}{'error':>9}{'messages':>10}{'MB':>6}{'violations':>11}")
    results = {}
    for label, run in runs.items():
        results[label] = result = run.execute(progress=True)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        sent, status = result.messages, ENDINGS.get(result.status, result.status)
        end = f"{status:13}{result.rounds:>7}{result.hops:>6}{result.level:>9.1e}"
        cost = f"{sent.sent:>10}{sent.bytes / 1e6:>6.1f}{result.connectivity.violations:>11}"
        print(printable(f"  {label:20}{end}{cost}"), flush=True)
    print()
    return results


def _draw(panels: Mapping[str, Mapping[str, "Result"]], run: "Run", folder: "Folder") -> None:
    from asyncfdgm.base.drawing.style import literal, new_figure, shortened
    from asyncfdgm.report.curves import plot_results

    figure, axes = new_figure(1, len(panels), sharex=True, sharey=True)
    for ax, (title, results) in zip(axes.flat, panels.items(), strict=True):
        plot_results([(label, [run]) for label, run in results.items()], ax)
        ax.set(title=literal(shortened(title, 48)), ylabel="")
        if title == SCHEDULED:
            _shade_outages(ax, run, max(result.rounds for result in results.values()))
        ax.legend(frameon=title == SCHEDULED, edgecolor="none", framealpha=1, loc="best")
    axes[0, 0].set_ylabel("mean squared distance to the optimum")
    folder.write({FIGURE: lambda file: figure.savefig(file, format="png")})


def _shade_outages(ax: Any, run: "Run", rounds: int) -> None:
    """The more outages overlap, the darker the shade."""
    import numpy as np

    from asyncfdgm.network.faults.events import Outage

    down = np.zeros(rounds + 1, int)
    for each in run.experiment.faults.events:
        if isinstance(each, Outage):
            down[each.first_round : None if each.last_round is None else each.last_round + 1] += 1
    style = {"color": "black", "alpha": 0.1, "lw": 0, "transform": ax.get_xaxis_transform()}
    for level in range(min(down.max(), 3)):
        label = None if level else "a link has failed"
        ax.fill_between(range(len(down)), 0, 1, down > level, label=label, zorder=0, **style)
