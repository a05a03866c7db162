"""The command line. Commands import what they need when they run, so `--help` is quick."""

import typer

from asyncfdgm.cli import hosts, runs, studies
from asyncfdgm.cli.terminal import launch


def main() -> None:
    app = typer.Typer(
        help="Distributed optimisation on networks that change and fail.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for command in (*runs.COMMANDS, *studies.COMMANDS, *hosts.COMMANDS):
        app.command()(command)
    launch(app, "asyncfdgm")
