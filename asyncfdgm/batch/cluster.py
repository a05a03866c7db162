"""Workers on a Dask cluster.

Our runs are valid only for this Python and this asyncfdgm, and a worker that cannot unpickle a
task shuts down. So Dask gets only bytes and text, which a worker opens once it has checked itself.
"""

import contextlib
import io
import logging
import pickle
import pkgutil
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from typing import Any

from asyncfdgm.base.errors import InputError, RunError, SettingsWarning, require

CONNECT_SECONDS = 10
_CALL = f"resolve_name('{__name__}:_perform')(ours, task, job)"

_opened: weakref.WeakKeyDictionary[io.BytesIO, Any] = weakref.WeakKeyDictionary()  # in a worker


class Cluster:
    """Workers that each do `task`, which is sent only once."""

    width = 1024
    """The runs that the scheduler holds at a time."""

    def __init__(self, task: Callable[[bytes], Any], address: str) -> None:
        self._dask, self._task = require("distributed", "dask"), task
        try:
            with warnings.catch_warnings(action="ignore"):  # its table of versions has no remedy
                client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address!r} ({error}). Start one with "
                "`dask scheduler` and give the address that it prints."
            ) from None
        self._client, self._executor = client, client.get_executor(pure=False)
        self._ours = _software()
        with contextlib.ExitStack() as unless_ready, _explained():
            unless_ready.callback(self.close)
            self._shared = self._share()
            if not self._check():
                message = f"The scheduler has no workers yet. Waiting for `dask worker {address}`."
                warnings.warn(message, SettingsWarning, stacklevel=2)
                with client.as_current():
                    self._dask.wait(self._shared)  # an adaptive cluster grows only for a task
                self._check()
            unless_ready.pop_all()

    def submit(self, job: bytes) -> Future[Any]:
        with _explained():
            if self._shared.status == "error":  # it was blamed for the death of its workers
                self._shared = self._share()
            names = {"ours": self._ours, "task": self._shared, "job": job}
            names["resolve_name"] = pkgutil.resolve_name
            future: Future[Any] = self._executor.submit(eval, _CALL, names)
            return future

    def outcome(self, future: Future[Any]) -> Any:
        """None if its workers died. Dask then blames all the runs that they held."""
        with _explained():
            if error := future.exception():
                self._check()  # one that has joined since may be the cause
            return None if isinstance(error, self._dask.KilledWorker) else future.result()

    def close(self) -> None:
        # Closing a client that has lost its scheduler logs tracebacks that tell nothing new.
        with self._dask.utils.silence_logging_cmgr(logging.CRITICAL):
            self._client.close()

    def _check(self) -> int:
        """Return the number of workers."""
        workers = self._client.get_versions(packages=["asyncfdgm"])["workers"]
        for address, versions in workers.items():
            if versions:  # or it has just left
                _compare(f"The Dask worker at {address}", _software(versions), self._ours)
        return len(workers)

    def _share(self) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Unlike scattered data, a task's result is made again if the workers that hold it die.
            return self._client.submit(io.BytesIO, pickle.dumps(self._task), pure=False)


def _perform(ours: Mapping[str, str], task: io.BytesIO, job: bytes) -> Any:
    _compare("A Dask worker", _software(), ours)  # it may have joined after the first check
    if task not in _opened:
        _opened[task] = pickle.loads(task.getvalue())
    return _opened[task](job)


def _software(versions: Mapping[str, Any] | None = None) -> dict[str, str]:
    """From Dask's account of a process, by default this one."""
    versions = versions or require("distributed.versions", "dask").get_versions(["asyncfdgm"])
    python, release = (versions["packages"][name] for name in ("python", "asyncfdgm"))
    return {"Python": ".".join(python.split(".")[:2]), "asyncfdgm": release}


def _compare(who: str, theirs: Mapping[str, str], ours: Mapping[str, str]) -> None:
    for name, version in theirs.items():
        if version != ours[name]:
            raise RunError(
                f"{who} has {f'{name} {version}' if version else f'no {name}'}, but this command "
                f"has {name} {ours[name]}. Start it where Python {ours['Python']} and asyncfdgm "
                f"{ours['asyncfdgm']} are installed, then repeat the command."
            )


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except RunError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(". :")
        raise RunError(
            f"The Dask cluster failed ({cause}). Check that it is up, then repeat the command."
        ) from error
