"""The arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from asyncfdgm.scenario.document import Scenario

ScenarioFile = Annotated[
    Path,
    typer.Argument(metavar="SCENARIO", help='A TOML file, a MATPOWER case, or "paper".'),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as faults.drop=0.1."),
]
Plugins = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE_OR_MODULE", help="Import your own methods and costs."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
CHECKPOINT_SECONDS = 60.0
CheckpointSeconds = Annotated[
    float, typer.Option(metavar="S", help="With --out, save the run so far this often.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Save the result in this folder.")]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. By default one per core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Verbose = Annotated[
    int,
    typer.Option("--verbose", "-v", count=True, help="Log every round; twice, every node."),
]
JsonLogs = Annotated[bool, typer.Option("--log-json", help="Write logs as JSON Lines.")]


def open_scenario(path: Path, overrides: list[str] | None, plugins: list[str] | None) -> "Scenario":
    from asyncfdgm.scenario.document import Scenario

    return Scenario.read(path, settings(overrides, plugins))


def settings(overrides: list[str] | None, plugins: list[str] | None) -> dict[str, Any]:
    """Load the plugins, and read the overrides."""
    from asyncfdgm.scenario.document import parse_overrides
    from asyncfdgm.scenario.plugins import load_plugin

    for name in plugins or ():
        load_plugin(name)
    return parse_overrides(overrides or ())


def start_logs(verbose: int, as_json: bool) -> None:
    from asyncfdgm.base.logs import log_to_stderr

    log_to_stderr(max(verbose, as_json), as_json=as_json)
