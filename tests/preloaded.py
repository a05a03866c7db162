"""What the fork server imports, so that the processes forked from it need not."""

import contextlib
import gc
import importlib
import pkgutil
import sys

import asyncfdgm
from tests.shortcuts import skip_syncing

if sys.pycache_prefix:
    sys.dont_write_bytecode = False  # what the fork server compiles, other processes need not

# A module that is run with `-m` must not have been imported.
_OWN = [
    module.name
    for module in pkgutil.walk_packages(asyncfdgm.__path__, "asyncfdgm.")
    if not module.name.endswith(("__main__", "asyncfdgm.demo", "watchdog", "cvxpy_model"))
]
_OTHERS = ["pytest", "distributed.cli.dask_worker", "matplotlib.backends.backend_agg"]

for _name in (*_OWN, *_OTHERS):
    with contextlib.suppress(ImportError):  # an extra that is not installed
        importlib.import_module(_name)
skip_syncing(setattr)
gc.freeze()  # or a child's first collection would copy every page
