"""A column of words that repeat, such as labels or nodes."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Words:
    """The spellings in order of appearance, and each row's place among them."""

    spellings: list[str]
    places: NDArray[np.intp]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Words":
        """Take a word for each row."""
        seen = numbering()
        places = np.fromiter(map(seen.__getitem__, cells), np.intp)
        return cls(list(seen), places)

    @classmethod
    def joined(cls, parts: Iterable["Words"], spell: Callable[[str], str]) -> "Words":
        """Put blocks of rows end to end. Words are one if `spell` makes them so."""
        seen = numbering()
        places = [
            np.array([seen[spell(word)] for word in part.spellings], np.intp)[part.places]
            for part in parts
        ]
        return cls(list(seen), np.concatenate(places))

    def cells(self) -> list[str]:
        """Return each row's word. Equal words share their memory."""
        cells: list[str] = np.array([*map(sys.intern, self.spellings)], object)[
            self.places
        ].tolist()
        return cells

    def test(self, holds: Callable[[str], bool]) -> NDArray[np.bool_]:
        """Mark the rows of whose word something holds."""
        return np.array([*map(holds, self.spellings)], bool)[self.places]


def numbering() -> dict[str, int]:
    """Return a dictionary that gives each new word the next number."""
    return defaultdict(count().__next__)
