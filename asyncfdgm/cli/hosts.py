"""`cluster`, `coordinate` and `node`."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from asyncfdgm.base.errors import InputError, check_number
from asyncfdgm.base.progress import round_bar
from asyncfdgm.base.wording import printable
from asyncfdgm.cli import options
from asyncfdgm.cli.runs import conclude

if TYPE_CHECKING:
    from asyncfdgm.remote.coordinator import Autosave
    from asyncfdgm.scenario.document import Scenario

RUN, TIMEOUT, PATIENCE = "default", 5.0, 60.0

Server = Annotated[
    str,
    typer.Option(
        metavar="URL", help="The NATS server. A token goes in the environment, as NATS_TOKEN."
    ),
]
RunName = Annotated[str, typer.Option(metavar="NAME", help="Keeps apart runs that share a server.")]
Timeout = Annotated[
    float, typer.Option(metavar="SECONDS", help="The silence after which a worker is lost.")
]
Patience = Annotated[
    float, typer.Option(metavar="SECONDS", help="How long a process may take to join or return.")
]
TokenFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A file with the token.")]
Credentials = Annotated[Path | None, typer.Option(metavar="FILE", help="A NATS .creds file.")]
TlsCa = Annotated[Path | None, typer.Option(metavar="FILE", help="The authority to trust.")]
TlsCert = Annotated[Path | None, typer.Option(metavar="FILE", help="This host's certificate.")]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="That certificate's key.")]


def cluster(
    scenario: options.ScenarioFile,
    processes: Annotated[int, typer.Option(metavar="N", help="How many workers to start.")] = 2,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
    checkpoint_seconds: options.CheckpointSeconds = options.CHECKPOINT_SECONDS,
    verbose: options.Verbose = 0,
    json_logs: options.JsonLogs = False,
) -> None:
    """Run a scenario across processes on this machine, over a private NATS server."""
    from asyncfdgm.remote.local.cluster import run_cluster
    from asyncfdgm.run.run import Run

    options.start_logs(verbose, json_logs)
    run = Run.of_scenario(opened := options.open_scenario(scenario, overrides, plugins))
    run.validate()
    flags = [f"--set={each}" for each in overrides or ()] + [f"--plugin={p}" for p in plugins or ()]
    with _saving(out, opened, checkpoint_seconds) as saving:
        with round_bar(opened.keys.method.name, run.experiment.limit) as progress, run.blamed():
            outcome = run_cluster(run, flags, processes, progress, saving)
        conclude(outcome.result, saving.save if saving else None, as_json, outcome.error)


def coordinate(
    scenario: options.ScenarioFile,
    server: Server,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
    checkpoint_seconds: options.CheckpointSeconds = options.CHECKPOINT_SECONDS,
    run: RunName = RUN,
    timeout: Timeout = TIMEOUT,
    patience: Patience = PATIENCE,
    token_file: TokenFile = None,
    credentials: Credentials = None,
    tls_ca: TlsCa = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    verbose: options.Verbose = 0,
    json_logs: options.JsonLogs = False,
) -> None:
    """Lead a run across hosts. Reads no data."""
    import asyncio

    from asyncfdgm.remote.access import Access
    from asyncfdgm.remote.coordinator import Coordinator

    options.start_logs(verbose, json_logs)
    files = (token_file, credentials, tls_ca, tls_cert, tls_key)
    opened = options.open_scenario(scenario, overrides, plugins)
    coordinator = Coordinator(opened, Access(server, run, timeout, patience, *files))
    with _saving(out, opened, checkpoint_seconds) as saving:
        with round_bar(opened.keys.method.name, opened.keys.rounds) as progress:
            outcome = asyncio.run(coordinator.run(progress, saving))
        conclude(outcome.result, saving.save if saving else None, as_json, outcome.error)


def node(
    scenario: options.ScenarioFile,
    server: Server,
    nodes: Annotated[
        list[str],
        typer.Option(metavar="A,B,C", help="The nodes to host. Quote a name that has a comma."),
    ],
    allow_few_rows: Annotated[
        bool, typer.Option("--allow-few-rows", help="Host a node that has fewer than five rows.")
    ] = False,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    run: RunName = RUN,
    timeout: Timeout = TIMEOUT,
    patience: Patience = PATIENCE,
    token_file: TokenFile = None,
    credentials: Credentials = None,
    tls_ca: TlsCa = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    verbose: options.Verbose = 0,
    json_logs: options.JsonLogs = False,
) -> None:
    """Host some of a run's nodes, with their data."""
    import asyncio

    from asyncfdgm.engine.running import signals_call
    from asyncfdgm.remote.access import Access
    from asyncfdgm.remote.worker import Worker, WorkerData

    options.start_logs(verbose, json_logs)
    files = (token_file, credentials, tls_ca, tls_cert, tls_key)
    access = Access(server, run, timeout, patience, *files)
    opened = options.open_scenario(scenario, overrides, plugins)
    data = WorkerData(opened, _names(nodes), allow_few_rows=allow_few_rows)
    # Nobody else sees this host's file, so nobody else can say how it was understood.
    print(printable("\n".join(data.notes)), flush=True)

    async def serve() -> None:
        serving = asyncio.create_task(Worker(data, access).serve())
        with signals_call(serving.cancel):  # as asyncio itself does for Ctrl-C
            await serving

    try:
        asyncio.run(serve())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    print("The run has ended.")


def _names(lists: list[str]) -> list[str]:
    import csv

    try:
        rows = [next(csv.reader([text], skipinitialspace=True, strict=True), []) for text in lists]
    except csv.Error as error:
        raise InputError(f"--nodes takes names with commas between them: {error}.") from None
    return [name for row in rows for name in row if name]


@contextlib.contextmanager
def _saving(out: Path | None, scenario: "Scenario", seconds: float) -> "Iterator[Autosave | None]":
    from asyncfdgm.remote.coordinator import Autosave
    from asyncfdgm.run.storage.events import EVENTS
    from asyncfdgm.run.storage.results import claimed, save_result

    check_number("--checkpoint-seconds", seconds, least=0)
    if not out:
        yield None
        return
    inputs = [Path(source.name) for source in scenario.files.sources.values()]
    with claimed(out, scenario.resolved(), [EVENTS], inputs) as folder:
        yield Autosave(lambda so_far: save_result(so_far, folder, scenario.resolved()), seconds)


COMMANDS: list[Callable[..., None]] = [cluster, coordinate, node]
