"""Lines cut into cells, and the delimiter that cuts them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TypeAlias

from asyncfdgm.base.errors import InputError
from asyncfdgm.files.text.decoding import DELIMITERS, Text, is_comment
from asyncfdgm.files.text.numerals import is_number

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the line's cells, with the spaces around them removed."""

SAMPLE_ROWS = 200

_REMARK = re.compile(r"\s#\s.*")
_SINGLE_QUOTED = re.compile(r"(?<![^\s,;|])'((?:[^'\n]|'')*+)'(?![^\s,;|])")


def with_double_quotes(text: Text) -> Text:
    """Take single quotes for quotes if they wrap numbers. Around words they may be spelling."""
    rows = (
        _SINGLE_QUOTED.findall(line) for line in text.content[:20_000].split("\n") if "'" in line
    )
    if not any(sum(map(is_number, cells)) > 1 for cells in rows) or '"' in text.content:
        return text
    content = _SINGLE_QUOTED.sub(
        lambda cell: '"{}"'.format(cell[1].replace("''", "'")), text.content
    )
    return Text(text.name, content, (*text.notes, "Cells are in single quotes."))


def split_rows(
    text: Text,
    delimiter: str,
    comments: list[Row],
    lines: Iterator[tuple[int, str]] | None = None,
    *,
    strict: bool = True,
) -> Iterator[Row]:
    """Yield the rows in `lines`, or in all the text, and add the comment lines to `comments`."""
    lines = lines or text.lines()
    for number, line in lines:
        if is_comment(line):
            comments.append((number, [line]))
            continue
        try:
            cells = split_line(line, delimiter, lines, strict=strict)
        except csv.Error:
            if not strict:
                return
            raise InputError(
                f"{text.at(number)}: a quoted cell does not end before the next delimiter. "
                'Close the quote, and write a quote inside a cell as "".'
            ) from None
        if any(cells):
            yield number, cells


def split_line(
    line: str, delimiter: str, following: Iterable[tuple[int, str]] = (), *, strict: bool = False
) -> list[str]:
    """Cut one line. A quoted cell with line breaks in it draws on the `following` lines."""
    if '"' not in line:
        if delimiter == " ":
            return (_REMARK.sub("", line) if "#" in line else line).split()
        return list(map(str.strip, line.split(delimiter)))
    parts = (_tidy(part, delimiter) for _, part in chain([(0, line)], following))
    cells = next(csv.reader(parts, delimiter=delimiter, skipinitialspace=True, strict=strict))
    return list(map(str.strip, cells))


def _tidy(line: str, delimiter: str) -> str:
    """Remove the spaces after a closing quote, which the csv module would refuse."""
    if delimiter == " ":
        return line.replace("\t", " ").strip() + "\n"
    if '" ' in line:
        line = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line)
    return line + "\n"


def first_rows(rows: Iterable[Row]) -> list[Row]:
    """Take enough rows to judge a file's layout by."""
    sample: list[Row] = []
    size = 0
    for row in rows:
        sample.append(row)
        size += len(row[1]) + sum(map(len, row[1]))
        if len(sample) >= SAMPLE_ROWS or (size > 100_000 and len(sample) >= 8) or size > 5_000_000:
            break
    return sample


def usual_width(rows: Iterable[Row]) -> int:
    """Return the commonest number of cells in a row, and the larger of two as common."""
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def find_delimiter(text: Text) -> str:
    """Return the delimiter that cuts the most rows into equally many cells."""
    samples = {
        mark: first_rows(split_rows(text, mark, [], strict=False)) for mark in DELIMITERS.values()
    }
    votes = {mark: _even_rows(rows) for mark, rows in samples.items()}
    spaced = re.findall(r'^"[^"\n]*" +"', text.content[:100_000], re.MULTILINE)
    if 2 * len(spaced) > len(samples[" "]):
        return " "  # "Paris, TX" "Waco, TX"
    words = [cell for _, cells in samples[" "] for cell in cells]
    commas = [word for word in words if "," in word]
    if votes[" "] >= votes[","] and all(is_number(word) and word[-1] != "," for word in commas):
        votes[","] = 0  # 1,5 2,5
    if sum(cells[0].endswith((",", ";")) for _, cells in samples["\t"]) * 2 > votes["\t"]:
        votes["\t"] = 0  # tabs that only line up the cells
    # Cells may hold spaces, so spaces give way to any mark that is in half of the rows.
    marks = [mark for mark in ";|," if votes[mark] and 2 * votes[mark] >= len(samples[mark])]
    best = max(["\t", *(marks or " ")], key=votes.__getitem__)
    if not votes[best]:
        best = max(votes, key=votes.__getitem__)
    if best == "\t" and votes[" "] == votes["\t"] and _spaces_part_numbers(samples["\t"]):
        return " "
    return best if votes[best] else ","


def _even_rows(rows: list[Row]) -> int:
    cut = [row for row in rows if len(row[1]) > 1]
    width = usual_width(cut)
    return sum(len(cells) == width for _, cells in cut)


def _spaces_part_numbers(rows: list[Row]) -> bool:
    """Tell whether tabs and spaces both serve as delimiters, as in "1 2<tab>3"."""
    return all(
        any(
            " " in cell and all(map(is_number, cell.split()))
            for cell in cells
            if not is_number(cell)
        )
        for _, cells in rows[-3:]
    )
