"""Networks as square matrices: adjacency, mixing or Laplacian, whole or one triangle."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.files.names import find_ends, whole
from asyncfdgm.files.networks.drawings import Drawing
from asyncfdgm.files.text.cells import Sheet, title_note
from asyncfdgm.files.text.decoding import Flattened, Text
from asyncfdgm.files.text.numerals import MISSING, is_number, parse_numbers
from asyncfdgm.files.text.rows import Row

_ROUND_OFF = 1e-12
_MARKS = dict.fromkeys([*MISSING, "-", "–", "—", "inf", "infinity", "∞", "false"], "0") | {
    "true": "1"
}
_SETTLE = 'Set `format` to "matrix", "edges" or "neighbours".'


def from_array(text: Text, matrix: Any, names: Sequence[str], notes: list[str]) -> Drawing:
    """A link for each entry off the diagonal that is neither zero nor infinite."""
    limits.NODES.check(count := len(names), text.name)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{text.name}: the matrix holds {matrix.dtype}. Save real numbers.")
    entries = sparse.coo_array(matrix.astype(np.float64))
    sizes = np.where((entries.row != entries.col) & np.isfinite(entries.data), abs(entries.data), 0)
    kept = sizes > _ROUND_OFF * sizes.max(initial=0)
    limits.LINKS.check(kept.sum() / 2, text.name)
    u, v = entries.row[kept], entries.col[kept]
    notes.append(f"A {count} × {count} matrix, with the nodes {listed([*map(quoted, names)])}.")
    if specks := int(np.count_nonzero(sizes[~kept])):
        notes.append(f"Took {counted(specks, 'tiny number')} for round-off, and so for no link.")
    notes.append(unused := "The matrix's weights are not used: any entry but 0 is a link.")
    if (sizes[kept] != 1).any():
        warnings.warn(f"{text.name}: {unused}", SettingsWarning, stacklevel=2)
    both_ways = set(arcs := list(zip(u.tolist(), v.tolist(), strict=True)))
    whole_matrix = (u < v).any() and (u > v).any()
    one_way = [(a, b) for a, b in arcs if (b, a) not in both_ways]
    once = [*one_way, *((a, b) for a, b in arcs if a < b and (b, a) in both_ways)]
    links = [(0, names[a], names[b]) for a, b in once]
    drawing = Drawing(
        text, dict.fromkeys(names, ""), links, directed=bool(whole_matrix and one_way)
    )
    drawing.arcs = [(0, names[a], names[b]) for a, b in arcs]
    return drawing


def numbered(count: int, first: int) -> list[str]:
    return [str(number) for number in range(first, first + count)]


def not_square(name: str, rows: int, columns: int, remedy: str = "") -> InputError:
    return InputError(
        f"{name} looks like a matrix of {rows} rows and {columns} columns, such as an incidence "
        f"matrix. Give it one row and one column for each node, or list the links.{remedy}"
    )


def read_matrix(sheet: Sheet, certain: bool) -> tuple[Drawing, list[str]] | None:
    """Read delimited text as a matrix. Unless `certain`, return None if it is plainly not one."""
    name = sheet.text.name
    if not (square := _Square.of(sheet, certain)):
        if certain:
            raise not_square(name, sum(1 for _ in sheet.rows()), sheet.width)
        return None
    names = square.names(sheet)
    sheet.settle_decimal(range(len(names) + 1))
    matrix = square.numbers(sheet)
    if not (certain or square.is_named or square.is_ragged):
        if square.captions is None and not _is_matrix(name, matrix):
            return None
        if square.captions is not None and not _has_the_look(matrix):
            return None
    if square.head and square.captions and set(square.head) == set(square.captions):
        matrix = matrix[:, [square.head.index(each) for each in square.captions]]
    notes = [*sheet.notes(layout=False), *map(title_note, square.titles)]
    return from_array(sheet.text, matrix, names, notes), notes


@dataclass(frozen=True)
class _Square:
    """As many rows as the widest has entries, perhaps below and beside the nodes' names."""

    titles: list[Row]
    head: list[str] | None
    captions: list[str] | None
    rows: list[Row]

    @classmethod
    def of(cls, sheet: Sheet, certain: bool) -> "_Square | None":
        widest = max(len(cells) for _, cells in sheet.sample)
        if len(sheet.sample) > widest + 2 and len(sheet.sample[-1][1]) != len(sheet.sample):
            return None
        if re.search(r":(\s|$)", sheet.sample[-1][1][0]) and not certain:
            return None  # a node and its neighbours
        rows = list(islice(sheet.all_rows(), limits.FEATURES.most))
        while all(len(cells) > 1 and not cells[-1] for _, cells in rows):
            rows = [(line, cells[:-1]) for line, cells in rows]
        if isinstance(sheet.text, Flattened) and sheet.text.header:
            rows.insert(0, (0, list(sheet.text.header)))
        found: list[_Square] = []
        for skipped, (_, cells) in enumerate(rows[:6]):
            readings = cls._readings(rows[:skipped], rows[skipped:])
            found += [square for square in readings if square._fits(certain)]
            if _is_entry(cells[0]) or (sheet.delimiter != " " and any(cells[1:])):
                break  # this is no title
        return max(found, key=lambda square: square.is_named, default=None)

    @classmethod
    def _readings(cls, titles: list[Row], rows: list[Row]) -> Iterator["_Square"]:
        for headed, captioned in ((True, True), (False, False), (True, False), (False, True)):
            body = [(line, cells[captioned:]) for line, cells in rows[headed:]]
            head = [*map(whole, rows[0][1])] if headed else None
            captions = [whole(cells[0]) for _, cells in rows[headed:]] if captioned else None
            widest = max((len(cells) for _, cells in body), default=0)
            if head and captions and len(head) == len(body) + 1:
                corner, *head = head
                repeats = all(map(is_number, head)) and len(set(head)) < len(head)
                if repeats or (_is_entry(corner) and not _are_names(head, corner, body)):
                    continue
                widest += widest == len(body) - 1 > 1  # a triangle without its diagonal
            if widest == len(body) > 1 and (head is None or len(head) == widest):
                yield cls(titles, head, captions, body)

    def _fits(self, certain: bool) -> bool:
        count, rows = len(self.rows), [cells[:20] for _, cells in self.rows[:20]]
        words = np.mean([not _is_entry(cell) for cells in rows for cell in cells] or [True])
        if self.is_named:
            return bool(words <= 0.5)
        sides = [side for side in (self.head, self.captions) if side is not None]
        if words >= 0.2 or not all(map(_could_name, sides)):
            return False
        widths, steps = [len(cells) for _, cells in self.rows], list(range(1, count + 1))
        if self.is_ragged and (count == 2 or widths not in (steps, steps[::-1])):
            return False
        lists = all(len({*filter(str.isdecimal, cells)}) == len(cells) for cells in rows)
        other = (sides and count == 2) or _names_ends(self.head or []) or (self.is_ragged and lists)
        return certain or not other

    @property
    def is_named(self) -> bool:
        """The same names above and beside leave no doubt."""
        return bool(self.head and self.captions and sorted(self.head) == sorted(self.captions))

    @property
    def is_ragged(self) -> bool:
        return any(len(cells) != len(self.rows) for _, cells in self.rows)

    def names(self, sheet: Sheet) -> list[str]:
        head, captions = self.head or [], self.captions or []
        if not self.is_named and not set(head).isdisjoint(captions):
            odd = listed([quoted(name) for name in sorted(set(head) ^ set(captions))])
            raise InputError(
                f"{sheet.text.name}: the matrix names its rows and its columns differently: "
                f"{odd}. Use the same names for both."
            )
        # Libraries fill in the side that has no names: 0, 1, 2 or V1, V2, V3 or column 1.
        given = [side for side in (captions, head) if side and not _counts(side)]
        names = next(iter(given), captions or (head if all(map(str.isdecimal, head)) else []))
        if len(set(names)) < len(names) or "" in names:
            raise InputError(f"{sheet.text.name}: give each row of the matrix its own name.")
        return names or numbered(len(self.rows), 0)

    def numbers(self, sheet: Sheet) -> Array:
        count = len(self.rows)
        limits.CELLS.check(count**2, sheet.text.name)
        upper = len(self.rows[-1][1]) < len(self.rows[0][1]) and self.is_ragged
        # Spaces cannot show which cells are empty, so a short row ends at the last column.
        shifted = upper and all(
            len(self.rows[n][1]) < len(self.rows[0][1]) for n in range(1, count)
        )
        matrix = np.zeros((count, count))
        for row, (line, cells) in enumerate(self.rows):
            first = count - len(cells) if shifted else 0
            values = parse_numbers(
                [_MARKS.get(c.casefold(), c) for c in cells], sheet.decimal or "."
            )
            for column in np.flatnonzero(np.isnan(values)):
                if first + column != row:
                    place = column + 1 + (self.captions is not None)
                    raise InputError(
                        f"{sheet.text.at(line)}, column {place}: {quoted(cells[column])} is not a "
                        "number. Correct it, or set `format` if the file is not a matrix."
                    )
            matrix[row, first : first + len(cells)] = np.nan_to_num(values)
        widths = [len(cells) for _, cells in self.rows]
        if self.is_ragged and set(np.diff(widths)) not in ({1}, {-1}):
            line = next(line for line, cells in self.rows if len(cells) != count)
            raise InputError(f"{sheet.text.at(line)}: a row of the matrix needs {count} numbers.")
        if self.is_ragged and not self.is_named and not _shows_its_diagonal(matrix):
            raise InputError(
                f"{sheet.text.name} looks like a triangle of a matrix, with or without its "
                "diagonal. Write it with zeros on the diagonal, or write the whole matrix."
            )
        return matrix


def _is_entry(cell: str) -> bool:
    return cell.casefold() in _MARKS or is_number(cell)


def _are_names(head: list[str], corner: str, body: list[Row]) -> bool:
    """A symmetric matrix has the same numbers in its first row and its first column, too."""
    if not all(map(_is_entry, head)):
        return True
    binary = all(cell in ("0", "1", "") for _, cells in body for cell in cells)
    diagonal = all(cells[n : n + 1] == [corner] for n, (_, cells) in enumerate(body))
    counting = len(head) > 2 and _counts(head) and (binary or not corner)
    return _could_name(head) and (counting or not (is_number(corner) or diagonal))


def _counts(names: Sequence[str]) -> bool:
    digits = [re.sub(r"^(V|X|Var|column )", "", name) for name in names]
    return digits in (numbered(len(names), 0), numbered(len(names), 1))


def _could_name(cells: Sequence[str]) -> bool:
    distinct = len(set(cells)) == len(cells) and all(cells) and not cells[0].endswith(":")
    return distinct and (not all(map(_is_entry, cells)) or all(map(str.isdecimal, cells)))


def _names_ends(head: Sequence[str]) -> bool:
    """`source,target,weight` heads an edge list, but `a,b,c` and `node1,node2,node3` do not."""
    return find_ends(head) is not None and len({re.sub(r"(\d+|.)$", "", n) for n in head}) > 1


def _shows_its_diagonal(triangle: Array) -> bool:
    sums = (triangle + triangle.T - np.diag(diagonal := triangle.diagonal())).sum(axis=1)
    return not diagonal.any() or np.allclose(sums, 0) or (np.allclose(sums, 1, atol=0.01))


def _has_the_look(matrix: Array) -> bool:
    sums = [matrix.sum(axis=axis) for axis in (0, 1)]
    return bool(
        np.allclose(matrix, matrix.T)
        or not matrix.diagonal().any()
        or not (np.triu(matrix, 1).any() and np.tril(matrix, -1).any())
        or any(np.allclose(each, total, atol=0.01) for each in sums for total in (0, 1))
        or np.isin(matrix, (0, 1)).all()
    )


def _is_matrix(name: str, matrix: Array) -> bool:
    """Choose between a matrix and as many links as each has numbers, or refuse to."""
    ends, count = matrix[:, :2], len(matrix)
    if count == 2:
        return bool((abs(matrix) <= 1).all())
    look = _has_the_look(matrix)
    named = (ends == np.floor(abs(ends))).all() and (ends[:, 0] != ends[:, 1]).all()
    if named and not look and count == 3:
        return False
    nodes, places = np.unique(np.sort(ends), return_inverse=True)
    u, v = places.reshape(-1, 2).T
    links = sparse.csr_array((np.ones(count), (u, v)), (len(nodes), len(nodes)))
    if look and not (named and links.nnz == count and connected_components(links)[0] == 1):
        return True
    raise InputError(f"{name} may be a {count} × {count} matrix or a list of links. {_SETTLE}")
