"""Ways to skip slow work that a test does not look at.

Each takes a function like `setattr`, so it serves both a fixture and a forked program.
"""

import io
import multiprocessing
import os
import signal
from functools import cache, partial

from tests import forked


def hurry(assign):
    """Processes on one machine need not wait as long as distant ones."""
    from asyncfdgm.remote import access, bus, membership
    from asyncfdgm.remote.local import cluster

    assign(bus, "TICK", 0.025)
    assign(cluster, "TICK", 0.025)
    assign(membership, "LISTENING_SECONDS", 0.05)
    assign(membership, "PARTING_SECONDS", 0.3)
    assign(access, "check_number", lambda *_, **__: None)  # allows timeouts below a second


def skip_syncing(assign):
    """Only a power cut could tell, and waiting for the disk takes milliseconds a file."""
    assign(os, "fsync", lambda descriptor: None)


def leave_figures_blank(assign):
    """Figures are still built, but an empty one of the same format is saved in their place."""
    from matplotlib.figure import Figure

    @cache
    def blank(format, save=Figure.savefig):
        save(Figure((1, 1)), file := io.BytesIO(), format=format)
        return file.getvalue()

    def save(figure, file, format=None, usual=Figure.savefig, **options):
        if format and hasattr(file, "write"):
            file.write(blank(format))
        else:
            usual(figure, file, format=format, **options)

    assign(Figure, "savefig", save)


def fork_workers(assign):
    """A pool's workers come from the fork server, so they know only what they are sent."""
    from asyncfdgm.batch import pool

    def executor(*arguments, usual=pool.ProcessPoolExecutor, **options):
        return usual(*arguments, context=forked.context(), **options)

    assign(pool, "ProcessPoolExecutor", executor)


def clone_one_worker(assign):
    """For a forked program, which cannot use the fork server: its worker is a fork of itself.

    A second one would be unsafe, since the pool has threads by then.
    """
    from asyncfdgm.batch import pool

    def lifeline(duplex):  # a real worker does not inherit the parent's end
        ends = multiprocessing.Pipe(duplex)
        os.register_at_fork(after_in_child=ends[1].close)
        return ends

    # Nor does it inherit the command's handler, which would raise in the midst of its work.
    os.register_at_fork(after_in_child=partial(signal.signal, signal.SIGTERM, signal.SIG_DFL))
    clones = multiprocessing.get_context("fork")
    assign(pool, "Pipe", lifeline)
    assign(pool, "ProcessPoolExecutor", partial(pool.ProcessPoolExecutor, context=clones))
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"
