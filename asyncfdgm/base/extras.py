"""Late imports of the optional dependencies."""

import importlib
from types import ModuleType

from asyncfdgm.base.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which command installs the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. "
            f'In the asyncfdgm checkout, run: pip install ".[{extra}]"'
        ) from error
