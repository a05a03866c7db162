"""Columns of words: telling them from spoilt numbers, and turning them into 0/1 columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import quoted
from asyncfdgm.files.meanings import TOTALS
from asyncfdgm.files.names import fold
from asyncfdgm.files.text.numerals import is_number, parse_number

_FLAGS = ({"false": False, "true": True}, {"no": False, "yes": True})
_QUANTITY = re.compile(
    r"([-+−(<>~≈ ]*(?:[^\w\s]|[A-Z]{3} )?[- ]*)(\.?\d[\d.,'’\s]*+(?:e-?\d+)?)(\D{0,12}[23]?)"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MOMENT = re.compile(
    rf"\d+([-/.])\d+\1\d|\d\d?:\d\d|\d{{4}}-\d\d$|\d\d?[-. ]+{_MONTH}|{_MONTH}[-. ]+\d\d?,? \d",
    re.I,
)


def sorted_words(words: Iterable[str]) -> tuple[str, ...]:
    """Sort as text, or as numbers if all are."""
    numbers = {word: parse_number(word) for word in sorted(set(words))}
    if None in numbers.values():
        return tuple(numbers)
    return tuple(sorted(numbers, key=lambda word: numbers[word] or 0.0))


def is_flag(words: Collection[str]) -> bool:
    return any(all(word.casefold() in flag for word in words) for flag in _FLAGS)


def is_true(word: str) -> bool:
    return any(flag.get(word.casefold()) for flag in _FLAGS)


@dataclass(frozen=True)
class Columns:
    """A table's columns in order, and the words of those that hold any."""

    names: tuple[str, ...]
    words: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    declared: tuple[str, ...] = field(default=(), compare=False)
    """The columns whose words the user or the file vouches for, however odd they look."""

    @property
    def features(self) -> list[tuple[str, str | None]]:
        """Each feature's column, and the word that it marks unless it is a number or a flag."""
        split = {name: words for name, words in self.words.items() if not is_flag(words)}
        return [(name, word) for name in self.names for word in split.get(name, [None])]

    @property
    def feature_names(self) -> tuple[str, ...]:
        if not self.words:
            return self.names
        names = [name if word is None else f"{name}={word}" for name, word in self.features]
        return distinct(names, [f"feature {n + 1}" for n in range(len(names))])

    def encode(self, numbers: Array, places: Mapping[str, NDArray[np.intp]]) -> Array:
        """Put the columns of `numbers` and the words at their `places` in order.

        A place of −1 is a word that is not known, which marks nothing.
        """
        if not self.words:
            return numbers
        features, plain, at = np.zeros((len(numbers), len(self.features))), iter(numbers.T), 0
        for name in self.names:
            words, width = self.words.get(name), 1
            if words is None:
                features[:, at] = next(plain)
            elif is_flag(words):
                features[:, at] = np.array([*map(is_true, words), False])[places[name]]
            else:
                width, rows = len(words), np.flatnonzero(places[name] >= 0)
                features[rows, at + places[name][rows]] = 1
            at += width
        return features

    def map_to(self, wanted: "Columns") -> tuple[sparse.csr_array, Array]:
        """Return `M` and `c` such that `features @ M + c` are the features of `wanted`.

        A feature that these columns lack is 0, and one that `wanted` lacks is left out.
        """
        own = {feature: place for place, feature in enumerate(self.features)}
        entries, constant = [], np.zeros(len(features := wanted.features))
        for place, (name, word) in enumerate(features):
            words = self.words.get(name, ())
            if (name, word) in own:
                entries.append((own[name, word], place, 1))
            elif word is None:  # a flag there, and among other words here
                entries += [(own[name, each], place, 1) for each in words if is_true(each)]
            elif word in words:  # a flag here, and among other words there
                entries.append((own[name, None], place, 1 if is_true(word) else -1))
                constant[place] = not is_true(word)
        rows, places, signs = np.array(entries, np.int32).reshape(-1, 3).T
        return sparse.csr_array((1.0 * signs, (rows, places)), (len(own), len(constant))), constant


def distinct(names: Sequence[str], tags: Sequence[str]) -> tuple[str, ...]:
    """Add its tag to each name that another has too."""
    while len(uses := Counter(names)) < len(names):
        names = [n if uses[n] == 1 else f"{n} ({tag})" for n, tag in zip(names, tags, strict=True)]
    return tuple(names)


def are_words(cells: Sequence[str]) -> bool:
    """Judge a column by some of its cells. The minority is refused later, with its line."""
    plain = is_number(cells[-1]) and is_number(cells[0])
    return not plain and 2 * sum(map(is_number, cells)) < len(cells)


def ends_in_totals(cells: Sequence[str], worded: bool) -> bool:
    """A spreadsheet's last row of totals would pass for data if its caption is ignored."""
    category = worded and cells[-1].casefold() == "average"
    return bool(TOTALS.fullmatch(cells[-1])) and cells.count(cells[-1]) == 1 and not category


def totals_row(where: str, caption: str) -> InputError:
    return InputError(
        f"{where}: {quoted(caption)} marks a row of totals. "
        "Delete the row, or reword the cell if it is a sample."
    )


def doubt_about(heading: str, words: Sequence[str], rows: int) -> tuple[int, str] | None:
    """Say which word shows that a column is not one of categories, and why."""
    keep = "or list it in `categorical` to keep its words as they are."
    if is_flag(words):
        return None
    codes = all(map(str.isdecimal, words))  # digits that the file stores as text
    if not codes and (numbers := [n for n, word in enumerate(words) if is_number(word)]):
        others = [n for n, word in enumerate(words) if not is_number(word)]
        remedy = f"Correct it, `ignore` the column, {keep}"
        if others and all(_QUANTITY.fullmatch(words[n]) for n in others):  # such as (12.5)
            return others[0], f"is not a number, as others in the column are. {remedy}"
        return numbers[0], f"is a number among words. {remedy}"
    if all(map(_MOMENT.match, words)):
        return 0, f"is a date or a time. Make it a number, `ignore` the column, {keep}"
    if _are_quantities(words) and not codes:
        return 0, f"is not a number, as it has a unit. Remove that, `ignore` the column, {keep}"
    serial = len({word.rstrip("0123456789") for word in words}) == 1
    named = re.search(r"(\b|_)(id|name)$", heading, re.IGNORECASE)
    if len(words) > max(20, rows / 2) or len(words) == rows >= (3 if serial or named else 5):
        return 0, (
            f"is one of {len(words):,} different words in {rows:,} rows, so the column looks like "
            f"ids. Add it to `ignore`, {keep}"
        )
    if twins := lookalikes(words):
        other = quoted(twins[0])
        return words.index(twins[1]), (
            f"and {other} differ only in letter case, spacing or a full stop. Spell them alike, "
            + keep
        )
    return None


def lookalikes(words: Iterable[str]) -> tuple[str, str] | None:
    seen: dict[str, str] = {}
    for word in words:
        if (first := seen.setdefault(fold(word).removesuffix("."), word)) != word:
            return first, word
    return None


def _are_quantities(words: Sequence[str]) -> bool:
    """`5 kg` and `$3.50` are, but not `1st` and `2nd`, or `A11`."""
    matches = [match for match in map(_QUANTITY.fullmatch, words) if match]
    if len(matches) < len(words) or len(words) < 2:
        return False
    units = {(match[1].strip("-+− "), match[3].strip()) for match in matches}
    return len(units) == 1 or len(words) > 12 or any(re.search("[.,]", m[2]) for m in matches)
