"""Runs on a Dask cluster."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from asyncfdgm.base.errors import InputError, RunError, SettingsWarning
from asyncfdgm.base.extras import require

CONNECT_SECONDS = 10

Batches: TypeAlias = Callable[[Mapping[str, Any]], Iterator[tuple[str, Any]]]


def require_dask() -> Any:
    return require("distributed", "dask")


@contextlib.contextmanager
def cluster(task: Callable[[Any], Any], address: str) -> Iterator[Batches]:
    """Give a function that does batches of runs as `Pool.run` does. The task is sent only once."""

    def perform(runs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        suspects = []
        for run, given in _attempt(client, shared, runs):
            if given is None:
                suspects.append(run)
            else:
                yield run, given
        # Dask blames all the runs that a dead worker held, so each gets a turn on its own.
        for suspect in suspects:
            yield from _attempt(client, _share(client, task), {suspect: runs[suspect]})

    with _connect(address) as client:
        if not client.nthreads():
            message = f"The scheduler has no workers yet. Waiting for `dask worker {address}`."
            warnings.warn(message, SettingsWarning, stacklevel=2)
        shared = _share(client, task)
        yield perform


@contextlib.contextmanager
def _connect(address: str) -> Iterator[Any]:
    distributed = require_dask()
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints."
        ) from None
    try:
        yield client
    finally:
        # Closing a client that has lost its scheduler logs tracebacks that tell nothing new.
        with distributed.utils.silence_logging_cmgr(logging.CRITICAL):
            client.close()


def _share(client: Any, task: Callable[[Any], Any]) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Unlike scattered data, a task's result is made again if the workers that hold it die.
        return client.submit(_hold, task, pure=False)


def _attempt(client: Any, shared: Any, runs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield None for a run that Dask gave up because its workers kept dying."""
    distributed = require_dask()
    try:
        futures = client.map(_call, [shared] * len(runs), list(runs.values()), pure=False)
        names = dict(zip(futures, runs, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                record = future.result()
            except distributed.KilledWorker:
                record = None
            yield names[future], record
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(".")
        raise RunError(
            f"The Dask cluster failed ({cause}). Check that it is up and "
            "that its scheduler and workers have asyncfdgm installed, then try again."
        ) from error


def _hold(task: object) -> object:
    return task


def _call(task: Callable[[Any], object], values: object) -> object:
    return task(values)
