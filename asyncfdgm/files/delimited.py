"""A data set in delimited text, where each column's type must be told from its cells."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.files.categories import are_words, ends_in_totals, totals_row
from asyncfdgm.files.meanings import TOTALS
from asyncfdgm.files.text.cells import Block, Sheet
from asyncfdgm.files.text.clean import CleanRows, Parsed
from asyncfdgm.files.text.numerals import is_missing
from asyncfdgm.files.text.rows import split_line
from asyncfdgm.files.text.words import Words


class Delimited(Sheet):
    """Answers what a `Frame` answers, so that one path makes a table of either."""

    categories: frozenset[int] = frozenset()
    row_labels: frozenset[int] = frozenset()
    is_missing = staticmethod(is_missing)

    def check_size(self, features: int) -> None:
        limits.FEATURES.check(features, self.text.at(self.sample[0][0]))
        if len(self.text.content) > limits.CELLS.most:  # a cell takes a character at least
            past = self.text.at(limits.CELLS.most // features + 1)
            limits.CELLS.check(features * self.text.content.count("\n"), past)

    def worded(self, columns: Collection[int]) -> set[int]:
        """Judge by the first rows, or by the first value of a column that they leave empty."""
        worded, undecided = set(), set(columns)
        last = self.sample[-1][0]
        later = ([cells] for line, cells in self.rows() if line > last)
        for rows in chain([[cells for _, cells in self.sample]], later):
            for n in list(undecided):
                if cells := [row[n] for row in rows if n < len(row) and not is_missing(row[n])]:
                    undecided.remove(n)
                    if are_words(cells):
                        worded.add(n)
            if not undecided:
                break
        return worded

    def parse(
        self, numeric: Mapping[int, str], worded: list[int], captions: Sequence[int]
    ) -> Iterator[Parsed]:
        """Parse each block at once if it is clean, and otherwise cell by cell."""
        clean = CleanRows(self.delimiter, self.decimal or ".", self.width, [*numeric], worded)

        def shortcut(first: int, lines: list[str]) -> Parsed | None:
            parsed = clean.parse(first, lines)
            return None if parsed and self._may_end_in_totals(lines, captions) else parsed

        for block in self.blocks_unless(shortcut):
            if isinstance(block, Parsed):
                yield block
                continue
            self._refuse_totals(block, captions, worded)
            columns = [self.numbers(block, n, remedy) for n, remedy in numeric.items()]
            numbers = np.column_stack([np.empty((len(block.lines), 0)), *columns])
            yield Parsed(block.lines, numbers, {n: Words.of(block.columns[n]) for n in worded})

    def _may_end_in_totals(self, lines: list[str], captions: Sequence[int]) -> bool:
        last = split_line(lines[-1], self.delimiter) if captions else []
        return any(
            TOTALS.fullmatch(last[n])
            and all(split_line(line, self.delimiter)[n] != last[n] for line in lines[:-1])
            for n in captions
        )

    def _refuse_totals(self, block: Block, captions: Sequence[int], worded: list[int]) -> None:
        line = block.lines[-1]
        for column in captions:
            cells = block.columns[column]
            if ends_in_totals(cells, column in worded) and all(n <= line for n, _ in self.rows()):
                raise totals_row(self.at(line, column), cells[-1])
