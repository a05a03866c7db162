"""The fields that a MATLAB file assigns to one struct, read as data. Any other code is refused."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import quoted
from asyncfdgm.files.text.decoding import Text

RESAVE = "Load the case in MATPOWER, and write it out with savecase('plain.m', mpc)."

_CASE = re.compile(
    r"\n[ \t]*+(function(\s++\w++|\s*+\[[\w\s,]*+\])|\w++\.(version|baseMVA|bus|gen|branch))\s*+="
    r"|\n[ \t]*+bus *= *\["
)
_NUMBER = r"[+-]?+(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?|[Ii]nf|NaN|nan)"
_NUMBERS = re.compile(rf"\s*+(?:{_NUMBER}(?:\s*+,\s*+|\s++|$))*+")
# A quote straight after a value transposes it.
_NOT_CODE = re.compile(r"""(?<![\w\])}.'])'(?:[^']|'')*+'|"(?:[^"]|"")*+"|(?:[%#]|\.\.\.).*""")
_GAP = r"[^\S\n]*+"
_STATEMENT = re.compile(
    rf"(?:(?P<struct>\w++)\.(?P<key>[\w.]++){_GAP}={_GAP}"
    rf"(?P<value>\[[^\[\]=]*+\]|\{{[^{{}}=]*+\}}|'\w*+'|{_NUMBER}|true|false)"
    rf"|function\b[\s\[]*+(?P<result>\w++)[\s\]]*+={_GAP}[\w.-]++{_GAP}(?:\([\w\s,]*+\))?"
    rf"|(?P<last>return|end|endfunction)){_GAP}(?:[\n;,][\s;,]*+|\Z)"
)


class Field(NamedTuple):
    """A value as it is written, less its comments. A continued line ends in a carriage return."""

    line: int
    value: str

    def rows(self, text: Text) -> Iterator[tuple[int, list[float]]]:
        """Yield a matrix's rows with their lines."""
        line = self.line
        for part in re.split(r"(?<=[;\n])", self.value.strip("[]")):
            if row := part.strip().rstrip(";"):
                start = line + _breaks(part[: part.index(row[0])])
                if not _NUMBERS.fullmatch(row):
                    raise InputError(
                        f"{text.at(start)}: {quoted(_first_fault(row))} is not a plain number, and "
                        f"expressions are not worked out. Correct it. Or else: {RESAVE}"
                    )
                cells = row.lower().replace("d", "e").replace(",", " ").split()
                yield start, [*map(float, cells)]
            line += _breaks(part)


def is_case(text: Text) -> bool:
    return _CASE.search("\n" + text.content[:100_000]) is not None


def read_fields(text: Text) -> dict[str, Field]:
    """As in MATLAB, a field's last assignment counts, and nothing after `return` does."""
    code = "".join(_code(text))
    fields: dict[str, Field] = {}
    place = len(code) - len(code.lstrip())
    line, struct, ended = 1 + _breaks(code[:place]), "", False
    while place < len(code):
        found = _STATEMENT.match(code, place)
        if not found or ended or (struct and not found["last"] and found["struct"] != struct):
            raise _refusal(text.at(line), code[place:])
        if found["last"] == "return":
            break
        struct, ended = struct or found["result"] or found["struct"], bool(found["last"])
        if found["key"]:
            start = line + _breaks(code[place : found.start("value")])
            fields[found["key"]] = Field(start, found["value"])
        line, place = line + _breaks(found[0]), found.end()
    return fields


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


def _first_fault(row: str) -> str:
    cells = row.replace(",", " ").split()
    return next((cell for cell in cells if not re.fullmatch(_NUMBER, cell)), " ".join(row.split()))


def _refusal(where: str, rest: str) -> InputError:
    statement = quoted(" ".join(rest.partition("\n")[0].split()))
    if re.match(r"function\s*\[\s*baseMVA|(baseMVA|bus)\s*=", rest):
        return InputError(f"{where}: this is MATPOWER's case format 1, not 2. {RESAVE}")
    if user := re.search(r"\.([ANH])\s*=\s*sparse", rest):  # as savecase itself writes them
        fault = f"is code, and `{user[1]}` adds user constraints or costs. Remove both."
    elif re.match(r"[\w.]+\s*=\s*(\[[^\[\]=]*+|\{[^{}=]*+)(=|\Z)", rest):
        fault = "opens a bracket that is not closed. Close it, or copy the whole file again."
    else:
        fault = f"is code, which could change the tables and is never run. {RESAVE}"
    return InputError(f"{where}: {statement} {fault}")
