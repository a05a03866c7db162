"""What the containers share: zip archives, the choice of a sheet, and errors from libraries."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Collection, Iterator

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.files.names import fold
from asyncfdgm.files.text.decoding import Source


def chosen(name: str, wanted: str, parts: Collection[str]) -> str:
    """Return the sheet or array that the key `sheet` names."""
    matches = [wanted] if wanted in parts else [p for p in parts if fold(p) == fold(wanted)]
    if len(matches) != 1:
        raise InputError(f"{name}: `sheet` {wanted!r} is not in the file. {suggest(wanted, parts)}")
    return matches[0]


def archive(source: Source) -> zipfile.ZipFile:
    """Open a zip archive, which unpacks no member past the size that it states."""
    with reading(source.name, "zip archive"):
        opened = zipfile.ZipFile(io.BytesIO(source.data))
    limits.BYTES.check(sum(member.file_size for member in opened.infolist()), source.name)
    return opened


@contextlib.contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """The libraries raise errors of any class on a damaged file, and warn of styles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name} is a damaged {kind} ({cause}). Copy or save it again.") from None
