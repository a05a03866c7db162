"""`python -m asyncfdgm.testing` runs as many seeds of the randomised simulation as asked."""

import asyncio
from typing import Annotated

import typer
from tqdm import tqdm

from asyncfdgm.base.errors import InputError, check_choice
from asyncfdgm.base.progress import progress_bar
from asyncfdgm.cli.terminal import FAILED, launch
from asyncfdgm.engine.invariants import InvariantError
from asyncfdgm.testing.hard_instances import METHODS
from asyncfdgm.testing.simulation import Outcome, shrunk, simulate, simulate_hard


def main(
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds to run.")] = 100,
    first: Annotated[int, typer.Option(min=0, help="The seed to begin with.")] = 0,
    hard: Annotated[
        bool, typer.Option("--hard", help="Use hard problems, and faults that never stop.")
    ] = False,
    method: Annotated[
        str | None, typer.Option(help="With --hard, the one method to run on every seed.")
    ] = None,
    dead_links: Annotated[
        bool, typer.Option("--dead-links", help="Let links fail for good in every seed.")
    ] = False,
) -> None:
    """Check the protocol's invariants and convergence under random faults."""
    if method is not None:
        check_choice("--method", method, tuple(METHODS))
        if not hard:
            raise InputError("A mild seed picks its own method. Add --hard, or leave --method out.")
    failed, outcomes = 0, []
    with progress_bar("seeds", seeds) as update:
        for done, seed in enumerate(range(first, first + seeds), 1):
            try:
                if hard:
                    outcomes.append(asyncio.run(simulate_hard(seed, method, dead_links=dead_links)))
                else:
                    asyncio.run(simulate(seed, dead_links=dead_links))
            except InvariantError as error:
                failed += 1
                with tqdm.external_write_mode():
                    print(error, flush=True)
                    if not hard:
                        _print_causes(shrunk(seed, dead_links=dead_links))
            update(done, f"{failed} failed")
    if outcomes:
        _print_outcomes(outcomes)
    print(f"{seeds - failed} passed, {failed} failed")
    if failed:
        raise typer.Exit(FAILED)


def _print_causes(causes: list[str]) -> None:
    print("It fails with only:" if causes else "It fails with no fault at all.")
    print(*(f"  {cause}\n" for cause in causes), sep="", end="", flush=True)


def _print_outcomes(outcomes: list[Outcome]) -> None:
    converged = sum(each.converged for each in outcomes)
    print(
        f"{converged} converged, and {len(outcomes) - converged} were too slow even without "
        f"faults. An error grew {max(each.growth for each in outcomes):.3g} times at most."
    )


if __name__ == "__main__":
    launch("python -m asyncfdgm.testing", main)
