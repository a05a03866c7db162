"""Telling a user's own code from ours and from libraries."""

import functools
import sys
import sysconfig
import traceback
from pathlib import Path
from typing import Any

from asyncfdgm.base.errors import InputError


@functools.cache
def is_users(file: str | None) -> bool:
    """Whether a file is neither Python's, nor an installed package's, nor ours."""
    if not file or file.startswith("<frozen"):
        return False
    path, ours = Path(file).resolve(), Path(__file__).resolve().parents[1]
    if path.suffix in (".so", ".pyd") or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    return not any(map(path.is_relative_to, (ours, Path(sysconfig.get_path("stdlib")).resolve())))


def file_of(thing: Any) -> str | None:
    if thing.__module__ in sys.builtin_module_names:
        return None
    return getattr(sys.modules.get(thing.__module__), "__file__", "a notebook's cell")


def place_of(error: Exception) -> str:
    """Where in a user's code an exception arose, as the end of a sentence. It may be empty."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users(f.filename)]
    return f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""


def describe_failure(error: Exception) -> str:
    """An exception in a user's code as one line."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{kind}{error}{place_of(error)}"
