"""Weka's ARFF.

SciPy's reader refuses strings, sparse rows and words outside ASCII, and reports no line numbers.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, quoted
from asyncfdgm.files.containers.frames import Frame, tidy
from asyncfdgm.files.names import whole
from asyncfdgm.files.text.decoding import Flattened, Text

_OPENING = re.compile(r"(?:\s*+%.*+)*+\s*+@relation\s", re.IGNORECASE)
_QUOTED = r"""'(?:\\.|[^\\'])*+'|"(?:\\.|[^\\"])*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_UNTIL_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_BEFORE_COMMA = re.compile(rf" *+((?:{_QUOTED}|[^,\t])*+)(?:([,\t])\s*+|$)")
_NOT_PLAIN = re.compile(r"""['"\s?{]""")
_TOKEN = re.compile(rf"(?:{_QUOTED}|[^\s,])++")


@dataclass(frozen=True)
class _Attribute:
    name: str
    numeric: bool
    words: list[str]
    """What a nominal attribute declares."""


def is_arff(text: Text) -> bool:
    return _OPENING.match(text.content) is not None


def read_arff(text: Text) -> Frame:
    """A nominal attribute is a column of words, even of digits. Only a bare ? is missing."""
    lines = _statements(text)
    attributes = _attributes(text, lines)
    # A sparse row leaves out zeros, and a nominal attribute's first word.
    zeros = [each.words[0] if each.words else "0" for each in attributes]
    numbers: list[int] = []
    cells: list[str] = []
    limits.CELLS.check(len(zeros) * (text.content.count("\n") - len(zeros)), text.name)
    for number, line in lines:
        numbers.append(number)
        if _NOT_PLAIN.search(line) or len(row := line.split(",")) != len(zeros):
            row = _row(text.at(number), line, zeros)
        cells += row
    columns = [np.array(cells[n :: len(zeros)], object) for n in range(len(zeros))]
    faults = {}
    nominal = {n: {"", *map(whole, each.words)} for n, each in enumerate(attributes) if each.words}
    for n, known in nominal.items():
        if odd := [word for word in dict.fromkeys(columns[n]) if whole(word) not in known]:
            faults[n] = (
                f"{text.at(numbers[columns[n].tolist().index(odd[0])])}: {quoted(odd[0])} is not "
                f"a value of @attribute {quoted(attributes[n].name)}. Correct it, or declare it."
            )
    return Frame(
        Flattened(text.name, "", (*text.notes, "ARFF format."), unit="line"),
        [each.name for each in attributes],
        numbers,
        columns,
        faults=faults,
        categories=nominal.keys(),
        numerals={n for n, each in enumerate(attributes) if each.numeric},
        decimal=".",
    )


def _statements(text: Text) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not empty once their comments are gone."""
    for number, line in text.lines():
        if "%" in line and (kept := _UNTIL_COMMENT.match(line)):
            line = kept[0]
        if line := line.strip():
            yield number, line


def _attributes(text: Text, lines: Iterator[tuple[int, str]]) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    for number, line in lines:
        if line.lower().startswith("@data"):
            return attributes
        if match := _ATTRIBUTE.fullmatch(line):
            kind, words = match[2].lower(), []
            if kind.startswith("relational"):
                raise InputError(f"{text.at(number)}: a relational attribute. Flatten it in Weka.")
            if kind.startswith("{"):
                inner = match[2].strip("{}").strip()
                spaced = _between_commas(inner) if "," in inner else []
                words = [*map(_value, spaced + _TOKEN.findall(inner))]
            numeric = kind.startswith(("numeric", "real", "integer"))
            attributes.append(_Attribute(_value(match[1]), numeric, words))
        elif not line.lower().startswith("@relation"):
            raise InputError(f"{text.at(number)}: {quoted(line)} should be @attribute or @data.")
    raise InputError(f"{text.name} is ARFF with no @data line. Is the file cut short?")


def _row(where: str, line: str, zeros: list[str]) -> list[str]:
    if line.endswith("}") and re.search(r"[,}\s]\s*\{\s*[\d.eE+-]+\s*\}$", line):
        raise InputError(
            f"{where}: the row ends in a weight. "
            "Make the weights an attribute, and name it in `weight_column`."
        )
    if line.startswith("{"):
        return _sparse_row(where, line, zeros)
    # Weka parts values at spaces too. Other writers leave spaces in words that have no quotes.
    values = _between_commas(line)
    values = [*map(_value, values if len(values) >= len(zeros) else _TOKEN.findall(line))]
    if len(values) < len(zeros) or any(values[len(zeros) :]):
        raise InputError(
            f"{where}: the row has {counted(len(values), 'value')} for "
            f"{counted(len(zeros), 'attribute')}. Mend it, with ? for a missing value."
        )
    return values[: len(zeros)]


def _sparse_row(where: str, line: str, zeros: list[str]) -> list[str]:
    row, tokens = zeros.copy(), _TOKEN.findall(line.strip("{}"))
    if len(tokens) % 2 or not line.endswith("}"):
        raise InputError(f"{where}: a sparse row is {{index value, index value}}. Mend it.")
    for index, value in zip(tokens[::2], tokens[1::2], strict=True):
        if not (re.fullmatch("[0-9]{1,9}", index) and int(index) < len(row)):
            raise InputError(f"{where}: {quoted(f'{index} {value}')} names no attribute.")
        row[int(index)] = _value(value)
    return row


def _between_commas(line: str) -> list[str]:
    values = []
    for match in _BEFORE_COMMA.finditer(line):
        values.append(match[1].strip())
        if not match[2]:
            break
    return values


def _value(token: str) -> str:
    if not re.fullmatch(_QUOTED, token):
        return "" if token == "?" else token
    return tidy(re.sub(r"\\(.)", lambda match: " " if match[1] in "ntr" else match[1], token[1:-1]))
