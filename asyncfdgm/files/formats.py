"""What kind of file this is: text, a container, or one that is not read."""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import TypeAlias

from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.files.containers.arff import is_arff, read_arff
from asyncfdgm.files.containers.array_tables import as_frame, may_join
from asyncfdgm.files.containers.arrays import Arrays, load_arrays, load_matrix_market
from asyncfdgm.files.containers.frames import Frame
from asyncfdgm.files.containers.opening import archive
from asyncfdgm.files.containers.parquet import read_parquet
from asyncfdgm.files.containers.workbooks import Worksheet, read_workbook
from asyncfdgm.files.grids.matlab import is_case
from asyncfdgm.files.text.decoding import Dialect, Source, Text
from asyncfdgm.files.text.rows import with_double_quotes

Opened: TypeAlias = Text | Arrays | Frame | Worksheet

K7_NOTE = "K7 format."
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
    "in Octave's text format": r"(?s)# Created by Octave.*(# type: sparse|# name: .*# name: )",
}


def open_file(
    source: Source,
    dialect: Dialect,
    wanted: str,
    named: Collection[str] = (),
    *,
    cases: bool = False,
) -> Opened:
    """Tell the format by the content.

    `wanted` says what to convert a format to that is not read. `named` holds the folded names of
    the columns that the user has asked for. A MATPOWER case is refused unless `cases` serve.
    """
    source = source.unpacked()
    if arrays := load_arrays(source, lambda key: may_join(key, named)):
        return arrays
    opened: Frame | Worksheet
    if source.data[:4] == b"PK\x03\x04" and "xl/workbook.xml" in archive(source).namelist():
        opened = read_workbook(source, dialect.sheet)
    else:
        if dialect.sheet is not None:
            message = f"`sheet` has no effect: {source.name} has no sheets or named arrays."
            warnings.warn(message, SettingsWarning, stacklevel=2)
        if source.data[:5] != b"PAR1\x15":
            return _plain(Text.of(source, dialect.encoding), wanted, cases)
        opened = read_parquet(source)
    return replace(opened, text=replace(opened.text, notes=(*source.notes, *opened.text.notes)))


def as_text(opened: Opened, dialect: Dialect, named: Collection[str] = ()) -> Text:
    """Networks are read from text, since their cells are mostly names."""
    if isinstance(opened, Arrays):
        opened = as_frame(opened, dialect.sheet, named, None)
    if isinstance(opened, Worksheet):
        return opened.as_text(dialect.decimal)
    return opened.as_text() if isinstance(opened, Frame) else opened


def open_text(source: Source, dialect: Dialect, wanted: str, named: Collection[str] = ()) -> Text:
    return as_text(open_file(source, dialect, wanted, named), dialect, named)


def has_sheets(source: Source) -> bool:
    return source.data.startswith((b"PK\x03\x04", b"MATLAB 5.0 MAT"))


def _plain(text: Text, wanted: str, cases: bool) -> Opened:
    if is_case(text):
        if cases:
            return text
        raise InputError(
            f"{text.name} is MATLAB code, such as a MATPOWER case. A case serves as a grid or a "
            f"topology. Here, give {wanted}."
        )
    if is_arff(text):
        return read_arff(text)
    opening = text.content[:20_000]
    if re.match(r"\s*%%?MatrixMarket", opening, re.IGNORECASE):
        return load_matrix_market(text)
    if k7 := _K7.match(opening):
        content = "\n" * k7[0].count("\n") + text.content[k7.end() :]
        return Text(text.name, content, (*text.notes, K7_NOTE))
    for kind, pattern in _UNREAD.items():
        if re.match(pattern, opening):
            raise InputError(f"{text.name} is {kind}, which is not read. Convert it to {wanted}.")
    return with_double_quotes(text)
