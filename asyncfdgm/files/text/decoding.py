"""From a file's bytes to its text: compression, encoding and line ends."""

import bz2
import gzip
import io
import lzma
import math
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from string import ascii_letters, digits
from typing import Self

import charset_normalizer

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.progress import advance

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}

_PACKINGS: dict[str, tuple[bytes, Callable[[io.BytesIO], io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "bzip2": (rb"BZh\d1AY&SY", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
}
_NOT_TEXT = {
    rb"PK\x03\x04.{26}mimetype.{0,40}opendocument": "an OpenDocument file. Save it as .xlsx or CSV",
    rb"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or save it as .xlsx or CSV",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as plain .xlsx or CSV",
    rb"MATLAB 7\.3 MAT": "a MATLAB 7.3 file. Save it with the option -v7",
    rb"\x89HDF\r\n": "an HDF5 file. Save its data as .npz, Parquet or CSV",
    rb"ARROW1\0": "a Feather file. Save its data as Parquet or CSV",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded. Save its data as .npz or CSV",
}
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
"""Those that need no `encoding`. Among all code pages, a short file is often taken for another."""
_MOST_CHAOS = 0.5
"""Russian read as cp1252 mostly scores more, and Western text less."""
SPREADSHEET_ERROR = re.compile(r"#(NAME\?|[A-Z/0]+!)")
# Such errors and #N/A begin like a comment, but are cells.
_COMMENT = re.compile(rf"\s*(?!#N/A|{SPREADSHEET_ERROR.pattern})(#|%|//|```)")
# Full-width letters and digits, and invisible marks: files joined end to end keep theirs.
_PLAIN = {chr(ord(plain) + 0xFEE0): plain for plain in f"{ascii_letters}{digits}.+-"}
_PLAIN |= {"\ufeff": "", "\u200b": ""}
_PIECE = 1 << 16
_LOOKALIKE = re.compile(f"[{''.join(_PLAIN)}]")


@dataclass(frozen=True)
class Source:
    """A file's name and bytes, which can travel to a machine that lacks the file."""

    name: str
    data: bytes = field(repr=False)
    notes: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Load the file at `path`."""
        name = os.fspath(path)
        if os.path.isdir(name):
            raise InputError(
                f"{name} is a folder. Name a file in it. If it holds the parts of one table, as "
                "Dask and Spark write them, join them into one file first."
            )
        try:
            with open(name, "rb") as file:
                limits.BYTES.check(size := os.fstat(file.fileno()).st_size, name)
                data = file.read(size or limits.BYTES.most + 1)  # a pipe does not tell its size
                limits.BYTES.check(len(data), name)
        except FileNotFoundError:
            raise InputError(f"{name}: no such file. Check the path.") from None
        except OSError as error:
            raise InputError(f"{name} cannot be read: {error.strerror}.") from None
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{name!r} is not a valid path.") from None
        return cls(name, data)

    def unpacked(self) -> "Source":
        """Undo one compression, if there is any."""
        limits.BYTES.check(len(self.data), self.name)
        for packing, (magic, opener) in _PACKINGS.items():
            if self.notes or not re.match(magic, self.data):
                continue
            try:
                return Source(self.name, _inflate(self, opener), (f"Unpacked from {packing}.",))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(
                    f"{self.name} is a damaged {packing} file ({error}). Copy or pack it again."
                ) from None
        return self


@dataclass(frozen=True)
class Dialect:
    """What the user says of an ambiguous file. None leaves the matter to the reader."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'`decimal` must be "." or ",", not {self.decimal!r}.')
        if self.header not in (None, True, False):
            raise InputError(f"`header` must be true or false, not {self.header!r}.")
        if self.delimiter is not None:
            mark = {**DELIMITERS, "\\t": "\t"}.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or mark in '"\r\n\0':
                raise InputError(
                    f'`delimiter` must be one character, "tab" or "space", not {self.delimiter!r}.'
                )
            object.__setattr__(self, "delimiter", mark)


DETECT = Dialect()


@dataclass(frozen=True)
class Text:
    """A data file's text, with notes on how it was decoded."""

    name: str
    content: str = field(repr=False)
    notes: tuple[str, ...]

    @classmethod
    def of(cls, source: Source, encoding: str | None) -> Self:
        """Decode a file so that names which look the same are the same."""
        content, notes = _decode(source, encoding)
        return cls(source.name, normalise(content), notes)

    def pieces(self, first: int = 1) -> Iterator[str]:
        """Yield the text from line `first` in runs of whole lines, each less its last line end."""
        label = f"reading {os.path.basename(self.name)}"
        start, stop = 0, len(self.content) - self.content.endswith("\n")
        for _ in range(first - 1):
            start = self.content.find("\n", start) + 1 or stop + 1
        while start <= stop and self.content:
            end = self.content.find("\n", start + _PIECE)
            end = stop if end < 0 else end
            advance(label, start, stop + 1)
            yield self.content[start:end]
            start = end + 1
        advance(label, stop + 1, stop + 1)

    def batches(self, first: int = 1) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of each piece's first line, and its lines."""
        for piece in self.pieces(first):
            lines = piece.split("\n")
            # Only the last line of a piece can be long.
            limits.LINE.check(len(lines[-1]), self.at(first + len(lines) - 1))
            yield first, lines
            first += len(lines)

    def lines(self, first: int = 1) -> Iterator[tuple[int, str]]:
        """Yield each line with its number from 1, without holding them all."""
        for number, lines in self.batches(first):
            yield from enumerate(lines, number)

    def at(self, line: int) -> str:
        """Name a line in a message."""
        return f"{self.name}, line {line}"


@dataclass(frozen=True)
class Flattened(Text):
    """A container's cells as CSV, a line for each row. The readers of networks take these."""

    header: tuple[str, ...] | None = None
    """None if the rows may hold one, as in a workbook."""
    decimal: str | None = None
    """The mark with which the cells that hold numbers were written out."""
    unit: str = "row"

    def at(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"


def is_comment(line: str) -> bool:
    """Tell whether a whole line is a comment."""
    return _COMMENT.match(line) is not None


def decode(source: Source, encoding: str | None = None) -> str:
    """Return a file's text, unpacked and with plain line ends."""
    return _decode(source, encoding)[0]


def normalise(text: str) -> str:
    """Spell alike what looks alike."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _LOOKALIKE.sub(lambda match: _PLAIN[match[0]], text))


def _decode(source: Source, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    source = source.unpacked()
    data, notes = source.data, source.notes
    for magic, kind in _NOT_TEXT.items():
        if re.match(magic, data, re.DOTALL):
            raise InputError(f"{source.name} is {kind}.")
    content, encoding = _characters(source.name, data, encoding)
    # Python's csv module can write \r\r\n on Windows, and DOS tools end a file with Ctrl-Z.
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    content = content.rstrip("\x1a\0")
    if (position := content.find("\0")) >= 0:
        line = content.count("\n", 0, position) + 1
        raise InputError(
            f"{source.name}, line {line}: a NUL character, so this is not plain text. "
            "Remove it, save the data as UTF-8 text, or set `encoding`."
        )
    return content, (*notes, f"Encoding: {encoding}.")


def _inflate(source: Source, opener: Callable[[io.BytesIO], io.BufferedIOBase]) -> bytes:
    packed, data, measured = io.BytesIO(source.data), io.BytesIO(), False
    label, total = f"unpacking {os.path.basename(source.name)}", len(source.data) + 1
    with opener(packed) as file:
        while chunk := file.read(1 << 20):
            data.write(chunk)
            limits.BYTES.check(data.tell(), source.name)
            advance(label, packed.tell(), total)
            if not measured and data.tell() > 100 * packed.tell():
                # Data seldom packs this well. Seeking measures the rest without keeping it.
                limits.BYTES.check(file.seek(limits.BYTES.most + 1), source.name)
                file.seek(data.tell())
                measured = True
    advance(label, total, total)
    return data.getvalue()


def _characters(name: str, data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text, and its encoding."""
    if encoding:
        try:
            return data.decode(encoding), encoding
        except UnicodeError as error:
            raise InputError(
                f"{name} is not valid {encoding} ({error}). Correct `encoding`, or save as UTF-8."
            ) from None
        except (LookupError, ValueError):
            raise InputError(
                f'`encoding`: {encoding!r} is unknown. Use a name such as "utf-8" or "cp1252".'
            ) from None
    # The library's own best guess takes some valid UTF-8, such as "−2", for cp1252.
    readings = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    found = min(readings, key=lambda each: each.encoding == "cp1252", default=None)
    if found is None or (found.encoding == "cp1252" and found.chaos > _MOST_CHAOS):
        raise InputError(
            f"{name} is not text in Unicode or cp1252. Save it as UTF-8 or, for a data file, set "
            "`encoding`."
        )
    return str(found), found.encoding.replace("utf_", "UTF-")
