"""The workers that studies and searches share: local processes, or a Dask cluster."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from asyncfdgm.base.checks import check_count
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.batch.study.cluster import Batches, cluster, require_dask
from asyncfdgm.batch.study.pool import Pool

MAX_JOBS = 1024


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None:
        check_count("jobs", jobs, least=1, most=MAX_JOBS)
    if scheduler is None:
        return
    if jobs is not None:
        raise InputError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    if not scheduler.strip():
        raise InputError("The scheduler's address is empty. Give one like tcp://127.0.0.1:8786.")
    require_dask()


@contextlib.contextmanager
def workers(
    task: Callable[[Any], Any], jobs: int | None, scheduler: str | None, *, lasting: bool = True
) -> Iterator[Batches]:
    """Give a function that calls `task` on each value of a batch, and yields as they finish.

    It yields None for a call whose workers kept dying. Unless they are `lasting`, local workers
    end with their batch.
    """
    if scheduler is None:
        with contextlib.closing(Pool(partial(_quietly, task), jobs, lasting=lasting)) as pool:
            yield pool.run
    else:
        with cluster(partial(_quietly, task), scheduler) as perform:
            yield perform


def _quietly(task: Callable[[Any], Any], given: Any) -> Any:
    # Neither is undone afterwards: the threads of a Dask worker would undo them for each other.
    threadpool_limits(1)
    warnings.simplefilter("ignore", SettingsWarning)  # the parent has shown them
    return task(given)
