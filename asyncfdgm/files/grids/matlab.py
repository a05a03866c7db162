"""The fields that a MATLAB file assigns to one struct, read as data and never run."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, quoted
from asyncfdgm.files.grids.arithmetic import UNSIGNED, Workspace
from asyncfdgm.files.text.decoding import Text

RESAVE = "Load the case in MATPOWER, and write it out with savecase('plain.m', mpc)."

_CASE = re.compile(
    r"\n[ \t]*+(function(\s++\w++|\s*+\[[\w\s,]*+\])|\w++\.(version|baseMVA|bus|gen|branch))\s*+="
    r"|\n[ \t]*+bus *= *\["
)
_NUMBER = rf"[+-]?+(?:{UNSIGNED}|[Ii]nf|NaN|nan)"
_NUMBERS = re.compile(rf"\s*+(?:{_NUMBER}(?:\s*+,\s*+|\s++|$))*+")
# A quote straight after a value transposes it.
_NOT_CODE = re.compile(r"""(?<![\w\])}.'])'(?:[^']|'')*+'|"(?:[^"]|"")*+"|(?:[%#]|\.\.\.).*""")
_GAP = r"[^\S\n]*+"
_STATEMENT = re.compile(
    rf"(?:(?P<struct>\w++)\.(?P<key>[\w.]++){_GAP}={_GAP}"
    rf"(?P<value>\[[^\[\]=]*+\]|\{{[^{{}}=]*+\}}|'\w*+'|{_NUMBER}|true|false|[^\n;\[{{]++)"
    rf"|function\b[\s\[]*+(?P<result>\w++)[\s\]]*+={_GAP}[\w.-]++{_GAP}(?:\([\w\s,]*+\))?"
    rf"|(?P<last>return|end|endfunction)|(?P<code>[^\n;]++)){_GAP}(?:[\n;,][\s;,]*+|\Z)"
)


class Field(NamedTuple):
    line: int
    value: str
    """As it is written, less its comments. A continued line ends in a carriage return."""
    lines: list[int]
    """Those of its rows, if it is a table."""
    cells: Array


def is_case(text: Text) -> bool:
    return _CASE.search("\n" + text.content[:100_000]) is not None


def read_fields(text: Text, tables: Collection[str]) -> dict[str, Field]:
    """As in MATLAB, a field's last assignment counts, and nothing after `return` does."""
    code, known = "".join(_code(text)), Workspace(text.name)
    fields: dict[str, Field] = {}
    place = len(code) - len(code.lstrip())
    line, struct, ended = 1 + _breaks(code[:place]), "", False
    while place < len(code):
        found = _STATEMENT.match(code, place)
        if not found or ended or (struct and found["struct"] not in (struct, None)):
            raise _refusal(text.at(line), code[place:])
        if found["last"] == "return":
            break
        key, value = found["key"], found["value"]
        try:
            if key:
                start = line + _breaks(code[place : found.start("value")])
                fields[key] = field = _field(text, start, value, known, key in tables)
                known.tables[f"{found['struct']}.{key}"] = field.cells
            elif found["code"] or (found["result"] and struct):
                known.carry_out(" ".join(found[0].rstrip(" \t\r\n;,").split()))
        except SyntaxError:
            raise _refusal(text.at(line), code[place:]) from None
        struct, ended = struct or found["result"] or found["struct"], bool(found["last"])
        line, place = line + _breaks(found[0]), found.end()
    return fields


def _field(text: Text, line: int, value: str, known: Workspace, is_table: bool) -> Field:
    if not re.fullmatch(r"(?s)\[.*\]|\{.*\}|'\w*'|true|false", value):
        return Field(line, value, [line], np.array([[known.number(" ".join(value.split()))]]))
    first, lines, rows = line, list[int](), list[list[float]]()
    for part in re.split(r"(?<=[;\n])", value.strip("[]") * is_table):
        if row := part.strip().rstrip(";"):
            lines.append(line + _breaks(part[: part.index(row[0])]))
            rows.append(_cells(row, known, where := text.at(lines[-1])))
            limits.CASE_ROWS.check(len(rows), where)
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"{where}: the row has {counted(len(rows[-1]), 'number')}, but line "
                    f"{lines[0]} has {len(rows[0])}. Mend the one that is wrong."
                )
        line += _breaks(part)
    return Field(first, value, lines, np.array(rows, ndmin=2))


def _cells(row: str, known: Workspace, where: str) -> list[float]:
    if _NUMBERS.fullmatch(row):
        return [*map(float, row.lower().replace("d", "e").replace(",", " ").split())]
    # As in MATLAB, `1 - 2` is one cell and `1 -2` is two.
    row = re.sub(r" ?(\.?[*/]|[,^]|[-+] ) ?", lambda sign: sign[1].strip(), " ".join(row.split()))
    numbers = []
    for cell in re.split("[ ,]", row.removesuffix(",")):
        try:
            numbers.append(known.number(cell))
        except SyntaxError:
            raise InputError(
                f"{where}: {quoted(cell or row)} is not a number or plain arithmetic. Correct it. "
                f"Or else: {RESAVE}"
            ) from None
    return numbers


def _code(text: Text) -> Iterator[str]:
    """Yield each line without its comment, and with nothing in a string that looks like code."""

    def plain(found: re.Match[str]) -> str:
        if found[0][0] in "'\"":
            return "'{}'".format(re.sub(r"\W", "_", found[0][1:-1]))
        return "\r" if found[0][0] == "." else ""

    blocks = []
    for number, line in text.lines():
        if line.strip() in ("%{", "#{"):
            blocks.append(number)
        code = "" if blocks else _NOT_CODE.sub(plain, line)
        if blocks and line.strip() in ("%}", "#}"):
            blocks.pop()
        yield code if code.endswith("\r") else code + "\n"
    if blocks:
        raise InputError(f"{text.at(blocks[0])}: the block comment never ends. Close it with %}}.")


def _breaks(code: str) -> int:
    return code.count("\n") + code.count("\r")


def _refusal(where: str, rest: str) -> InputError:
    statement = quoted(" ".join(rest.partition("\n")[0].split()))
    if re.match(r"function\s*\[\s*baseMVA|(baseMVA|bus)\s*=", rest):
        return InputError(f"{where}: this is MATPOWER's case format 1, not 2. {RESAVE}")
    if user := re.search(r"\.([ANH])\s*=\s*sparse", rest):  # as savecase itself writes them
        fault = f"is code, and `{user[1]}` adds user constraints or costs. Remove both."
    elif re.match(r"[\w.]+\s*=\s*(\[[^\[\]=]*+|\{[^{}=]*+)(=|\Z)", rest):
        fault = "opens a bracket that is not closed. Close it, or copy the whole file again."
    else:
        fault = f"is code beyond plain arithmetic on what is defined, and is never run. {RESAVE}"
    return InputError(f"{where}: {statement} {fault}")
