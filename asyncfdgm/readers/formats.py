"""What kind of file this is: text, a container that becomes text, or one that is not read."""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace

from asyncfdgm.errors import InputError, SettingsWarning
from asyncfdgm.readers.containers.arff import is_arff, read_arff
from asyncfdgm.readers.containers.arrays import as_grid, load_arrays
from asyncfdgm.readers.containers.grid import archive
from asyncfdgm.readers.containers.parquet import read_parquet
from asyncfdgm.readers.containers.workbooks import read_workbook
from asyncfdgm.readers.text.decoding import Dialect, Source, Text

_K7 = re.compile(r'\s*"?\{.*\}.*\n\s*(?=.*\bsrc\b)(?=.*\bpdr\b)(?!\s*\{)', re.IGNORECASE)
_REMARKS = r"(?:\s*+(?:(?:#|//).*+|/\*(?s:.*?)\*/))*+\s*+"
_UNREAD = {
    "an ION contact plan": r"(?ms).*?^[ \t]*a\s+(contact|range)\s+(\+\d|\d{4}/)\S*\s+[+\d]",
    "an HDTN contact plan in JSON": r'(?s)\s*\{\s*"contacts".*"startTime"',
    "in an SNDlib format": r"(?s)\s*(\?SNDlib|<.{0,500}sndlib\.zib\.de)|.*?\nNODES \(\n",
    "JSON": r"\s*(\{\s*[\"'}]|\[\s*[\[{]|\[\s*\"[^\"\n]*\"\s*[,\]])",
    "Graphviz DOT": rf"(?i){_REMARKS}(strict\s+)?(di)?graph\b(\s+(\w+|\"[^\"]*\"))?\s*\{{",
    "in Pajek's format": r"(?i)(?:\s*%.*+)*+\s*\*(vertices|network)",
    "a matrix written as code": r"\s*(\w+\s*=\s*)?([\w.]+\()?[\[{][\s\[{]*-?[\d.]+[\s,]+-?\d",
}


def open_text(source: Source, dialect: Dialect, wanted: str, named: Collection[str] = ()) -> Text:
    """Return a file's text, or its cells as text.

    `wanted` says what to convert a format to that is not read. `named` holds the folded names of
    the columns that the user has asked for.
    """
    source = source.unpacked()
    text: Text
    if arrays := load_arrays(source):
        text = as_grid(arrays, dialect.sheet, named)
    elif source.data[:4] == b"PK\x03\x04" and "xl/workbook.xml" in archive(source).namelist():
        text = read_workbook(source, dialect)
    else:
        if dialect.sheet is not None:
            message = f"`sheet` has no effect: {source.name} has no sheets or named arrays."
            warnings.warn(message, SettingsWarning, stacklevel=2)
        if source.data[:5] != b"PAR1\x15":
            return _plain(Text.of(source, dialect.encoding), wanted)
        text = read_parquet(source)
    return replace(text, notes=(*source.notes, *text.notes)).normalised()


def has_sheets(source: Source) -> bool:
    return source.data.startswith((b"PK\x03\x04", b"\x93NUMPY", b"MATLAB 5.0 MAT"))


def _plain(text: Text, wanted: str) -> Text:
    if is_arff(text):
        return read_arff(text)
    opening = text.content[:20_000]
    if k7 := _K7.match(opening):
        content = "\n" * k7[0].count("\n") + text.content[k7.end() :]
        return Text(text.name, content, (*text.notes, "K7 format."))
    for kind, pattern in _UNREAD.items():
        if re.match(pattern, opening):
            raise InputError(f"{text.name} is {kind}, which is not read. Convert it to {wanted}.")
    return text
