"""Taking a folder for a command's output, and reading back what was stored there."""

import contextlib
import csv
import json
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from asyncfdgm.base.errors import InputError
from asyncfdgm.run.storage.leftovers import clear_leftovers
from asyncfdgm.run.storage.together import restore

Content = TypeVar("Content")

DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RuntimeError,
    MemoryError,
    csv.Error,
    msgspec.DecodeError,
    zipfile.BadZipFile,
    zlib.error,
)
"""What reading a damaged file can raise."""


@contextlib.contextmanager
def claiming(folder: Path, purpose: str) -> Iterator[None]:
    """Make the folder and tidy it, unless the block finds a file in the way and raises."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the {purpose}.")
    restore(folder)
    yield
    folder.mkdir(parents=True, exist_ok=True)
    clear_leftovers(folder)


def read_stored(path: Path, kind: type[Content], known_format: int, remedy: str) -> Content:
    """Read a JSON object that has a field `format`. `remedy` is a sentence, for a damaged one."""
    try:
        fields = json.loads(path.read_bytes())
        if (stored_format := fields["format"]) == known_format:
            return msgspec.convert(fields, kind)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except DAMAGE:
        raise InputError(f"{path} is damaged or not from asyncfdgm. {remedy}") from None
    raise other_format(path, stored_format, known_format)


def other_format(path: Path, stored: object, known: int) -> InputError:
    return InputError(f"{path} has format {stored!r}, not {known}. Upgrade asyncfdgm.")
