"""The command line. Commands import what they need when they run, so `--help` is quick."""

from asyncfdgm.cli import batches, hosts, runs
from asyncfdgm.cli.demo import demo
from asyncfdgm.cli.terminal import launch


def main() -> None:
    about = "Distributed optimisation on networks that change and fail."
    commands = [each for group in (runs, batches, hosts) for each in group.COMMANDS]
    launch("asyncfdgm", demo, *commands, about=about)
