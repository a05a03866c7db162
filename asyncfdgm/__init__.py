"""An asyncio emulator for distributed optimisation on networks that change and fail."""

import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asyncfdgm.public import *  # noqa: F403
else:
    # The names load on first use, so that `asyncfdgm --help` need not wait for scipy.

    def __getattr__(name):
        if name == "__version__":  # older Dask compares its workers by this
            return importlib.import_module("importlib.metadata").version("asyncfdgm")
        if name == "__all__" or not name.startswith("_"):
            if importlib.util.find_spec(f"asyncfdgm.{name}"):
                return importlib.import_module(f"asyncfdgm.{name}")
            public = importlib.import_module("asyncfdgm.public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module 'asyncfdgm' has no attribute {name!r}")

    def __dir__():
        return __getattr__("__all__")
