"""`python -m asyncfdgm.testing` runs as many seeds of the randomised simulation as asked."""

import asyncio
from typing import Annotated

import typer

from asyncfdgm.bars import progress_bar
from asyncfdgm.cli.terminal import FAILED, launch
from asyncfdgm.emulation.invariants import InvariantError
from asyncfdgm.testing.simulation import shrunk, simulate


def main(
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds to run.")] = 100,
    first: Annotated[int, typer.Option(min=0, help="The seed to begin with.")] = 0,
) -> None:
    """Check the protocol's invariants and convergence under random faults."""
    failed = 0
    with progress_bar("seeds", seeds) as update:
        for done, seed in enumerate(range(first, first + seeds), 1):
            try:
                asyncio.run(simulate(seed))
            except InvariantError as error:
                failed += 1
                print(error, flush=True)
                causes = shrunk(seed)
                print("It fails with only:" if causes else "It fails with no fault at all.")
                print(*(f"  {cause}\n" for cause in causes), sep="", end="", flush=True)
            update(done, f"{failed} failed")
    print(f"{seeds - failed} passed, {failed} failed")
    if failed:
        raise typer.Exit(FAILED)


if __name__ == "__main__":
    launch("python -m asyncfdgm.testing", main)
