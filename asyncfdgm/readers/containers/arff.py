"""Weka's ARFF.

SciPy's reader refuses strings, sparse rows and words outside ASCII, and reports no line numbers.
"""

import re
from collections.abc import Iterator

from asyncfdgm import limits
from asyncfdgm.errors import InputError
from asyncfdgm.readers.containers.grid import cell, joined
from asyncfdgm.readers.text.decoding import Grid, Text
from asyncfdgm.readers.wording import quoted

_OPENING = re.compile(r"(?:\s*+%.*+)*+\s*+@relation\s", re.IGNORECASE)
_QUOTED = r"""'(?:\\.|[^\\'])*+'|"(?:\\.|[^\\"])*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_VALUE = re.compile(rf" *+((?:{_QUOTED}|[^,\t%])*+)(?:([,\t])\s*+|%.*|$)")


def is_arff(text: Text) -> bool:
    return _OPENING.match(text.content) is not None


def read_arff(text: Text) -> Grid:
    """Keep each row on its line. A nominal attribute is a column of words, even of digits."""
    names: list[str] = []
    zeros: list[str] = []  # what a sparse row leaves out: 0, or a nominal attribute's first word
    worded = set()
    lines = text.lines()
    for number, line in lines:
        if (line := line.strip()).lower().startswith("@data"):
            break
        if attribute := _ATTRIBUTE.fullmatch(line):
            if nominal := attribute[2].startswith("{"):
                worded.add(len(names))
            elif attribute[2].lower().startswith("relational"):
                raise InputError(f"{text.at(number)}: a relational attribute. Flatten it in Weka.")
            names.append(_unquoted(attribute[1]))
            zeros.append(cell(_unquoted(_split(attribute[2].strip("{}"))[0])) if nominal else "0")
        elif line and not line.lower().startswith(("%", "@relation")):
            raise InputError(f"{text.at(number)}: {quoted(line)} should be @attribute or @data.")
    else:
        raise InputError(f"{text.name} is ARFF with no @data line. Is the file cut short?")
    limits.CELLS.check(len(names) * (text.content.count("\n") - number), text.name)
    content = "\n" * number + joined(text.name, _rows(text, lines, zeros))
    notes = (*text.notes, "ARFF format.")
    return Grid(text.name, content, notes, tuple(names), frozenset(worded), unit="line")


def _rows(text: Text, lines: Iterator[tuple[int, str]], zeros: list[str]) -> Iterator[str]:
    for number, line in lines:
        if re.search(r"[,}]\s*\{[\d.]+\}$", line := line.strip()):
            raise InputError(
                f"{text.at(number)}: the row ends in a weight. "
                "Make the weights an attribute, and name it in `weight_column`."
            )
        if line.startswith("{"):
            row = zeros.copy()
            for pair in filter(None, _split(line.strip("{}"))):
                index, _, value = pair.partition(" ")
                if not (re.fullmatch("[0-9]{1,9}", index) and int(index) < len(row)):
                    raise InputError(f"{text.at(number)}: {quoted(pair)} names no attribute.")
                row[int(index)] = cell(_unquoted(value.strip()))
            yield ",".join(row)
        elif re.search("['\"%\t#/]", line):
            yield ",".join(cell(_unquoted(value)) for value in _split(line))
        else:
            yield line


def _split(line: str) -> list[str]:
    values = []
    for match in _VALUE.finditer(line):
        values.append(match[1].strip())
        if not match[2]:
            break
    return values


def _unquoted(value: str) -> str:
    return re.sub(r"\\(.)", r"\1", value[1:-1]) if re.fullmatch(_QUOTED, value) else value
