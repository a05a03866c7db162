"""Class labels: two as −1 and +1, or any number by their place in sorted order."""

import math
import warnings
from array import array
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError, SettingsWarning
from asyncfdgm.base.wording import counted, listed, quoted
from asyncfdgm.files.categories import lookalikes
from asyncfdgm.files.spelling import matches, respelling_notes
from asyncfdgm.files.text.numerals import is_missing, parse_number
from asyncfdgm.files.text.words import Words

OtherLabels: TypeAlias = Literal["error", "drop", "negative"]

_OTHER = 2**16 - 1


class Labels:
    """Collects a file's labels in order. `at` names the label's place on a given line.

    For held-out rows, `trained` has every label of the training rows, whose spellings they take.
    """

    def __init__(
        self,
        given: Sequence[str | float] | None,
        others: OtherLabels,
        decimal: str,
        at: Callable[[int], str],
        trained: Sequence[str] = (),
    ) -> None:
        self._others, self._decimal, self._at, self._trained = others, decimal, at, trained
        self._respelt: dict[str, str] = {}
        self.given = [str(label).strip() for label in given or ()]
        self._classes: dict[str | float, str] = {self._key(text): text for text in self.given}
        if given is not None:
            self._check_given(given)
        self._other_classes: dict[str | float, str] = {}
        self._first_lines: list[int] = []
        self._codes: dict[str, int] = {}
        self._rows = array("H")

    @property
    def others(self) -> tuple[str, ...]:
        return tuple(self._other_classes.values())

    def is_missing(self, cell: str) -> bool:
        """Tell whether a cell stands for no label."""
        return is_missing(cell) and cell not in self.given

    def add(self, line: int, cell: str) -> None:
        """Record the next row's label."""
        if cell not in self._codes:
            self._codes[cell] = self._code(line, cell)
        self._rows.append(self._codes[cell])

    def extend(self, lines: Sequence[int], words: Words) -> None:
        """Record the next rows' labels."""
        for place, cell in enumerate(words.spellings):
            if cell not in self._codes:
                self._codes[cell] = self._code(lines[(words.places == place).argmax()], cell)
        codes = np.array([self._codes[cell] for cell in words.spellings], np.uint16)
        self._rows.frombytes(codes[words.places].tobytes())

    def targets(self) -> tuple[Array, tuple[str, ...], str]:
        """Return each row's sign, the labels of −1 and +1, and a note on them."""
        self._refuse_one_class("both classes with `labels = [negative, positive]`")
        (a, first), (b, second) = self._classes.items()
        numeric = isinstance(a, float) and isinstance(b, float)
        signs = 2.0 * (np.array(self._rows) == 1) - 1.0
        if not (self.given or (float(a) < float(b) if numeric else first < second)):
            signs, first, second = -signs, second, first
        return signs, (first, second), f"Classes: {first!r} is -1 and {second!r} is +1."

    def settle_others(self, name: str) -> tuple[NDArray[np.bool_] | None, list[str]]:
        """Return which rows stay, or None if all do, and the notes on their labels."""
        notes = respelling_notes("the target", self._respelt)
        if not self._other_classes:
            return None, notes
        drop, count = self._others == "drop", self._rows.count(_OTHER)
        found = listed([quoted(cell) for cell in self._other_classes.values()])
        if count == len(self._rows) and drop:
            raise InputError(f"{name}: no row has one of `labels`. Choose from {found}.")
        # A slip in `labels` would otherwise leave one class, with no error to show it.
        for code in range(len(self.given)) if drop else (1,):
            if code not in self._rows:
                warnings.warn(
                    f"{name}: no row has the class {quoted(self.given[code])}. Check `labels`.",
                    SettingsWarning,
                    stacklevel=2,
                )
        if self._trained and (new := [quoted(c) for c in self.others if c not in self._respelt]):
            message = f"{name}: no training row has the class {listed(new)}. Check its spelling."
            warnings.warn(message, SettingsWarning, stacklevel=2)
        rows = f"{counted(count, 'row')} of other classes"
        if drop:
            return np.array(self._rows) != _OTHER, [*notes, f"Dropped {rows}: {found}."]
        return None, [*notes, f"Counted {rows} as -1: {found}."]

    def _code(self, line: int, cell: str) -> int:
        key = self._key(cell)
        if key not in self._classes and (match := matches([cell], self._trained)):
            self._respelt |= match
            key = self._key(match[cell])
        if key not in self._classes:
            if self._others != "error":
                self._other_classes.setdefault(key, cell)
                return _OTHER
            self._check_new(line, cell)
            self._classes[key] = cell
            self._first_lines.append(line)
        return list(self._classes).index(key)

    def _key(self, cell: str) -> str | float:
        number = parse_number(cell, self._decimal)
        return number if number is not None and math.isfinite(number) else cell

    def _check_given(self, given: Sequence[str | float]) -> None:
        if not len(self.given) == len(self._classes) == 2:
            hint = ' For more classes, set loss = "softmax".' * (len(self._classes) > 2)
            raise InputError(f"`labels` must be two different labels, not {given!r}.{hint}")

    def _refuse_one_class(self, remedy: str) -> None:
        if len(self._classes) < 2:
            (only,) = self._classes.values()
            raise InputError(
                f"{self._at(self._first_lines[0])}: every row has the class {quoted(only)}. "
                f"Check `target`, or name {remedy}."
            )

    def _check_new(self, line: int, cell: str) -> None:
        if len(self._classes) < 2:
            return
        first, second = map(quoted, self._classes.values())
        remedy = 'set `other_labels` to "drop" or "negative"'
        self._refuse_if_given(line, cell, f"{first} and {second}", remedy)
        raise InputError(
            f"{self._at(line)}: {quoted(cell)} is a third class, after {first} (line "
            f"{self._first_lines[0]}) and {second} (line {self._first_lines[1]}). For several "
            'classes, set loss = "softmax". Otherwise correct the label, choose another `target`, '
            "or use a loss for numbers, such as squared. To keep two of many classes, name them in "
            f"`labels = [negative, positive]` and {remedy}."
        )

    def _refuse_if_given(self, line: int, cell: str, classes: str, remedy: str) -> None:
        if self._trained:
            raise InputError(
                f"{self._at(line)}: {quoted(cell)} is not a class of the training rows, which "
                f"have {classes}. Spell the classes alike in both files."
            )
        if self.given:
            raise InputError(
                f"{self._at(line)}: {quoted(cell)} is not one of `labels`, {classes}. "
                f"Correct it, or {remedy}."
            )


class ManyLabels(Labels):
    """Any number of classes."""

    def targets(self) -> tuple[Array, tuple[str, ...], str]:
        """Return each row's place among the labels, those in sorted order, and a note on them."""
        self._refuse_one_class("all the classes in `labels`")
        keys, labels = list(self._classes), list(self._classes.values())
        numeric = all(isinstance(key, float) for key in keys)
        order = np.argsort(keys if numeric else np.array(labels, object))
        places = np.zeros(_OTHER + 1)
        places[order] = range(len(order))
        codes = np.array(self._rows)
        counts = np.bincount(codes, minlength=len(order))[order]
        if not self.given:
            self._doubt(labels)
        classes = tuple(labels[code] for code in order)
        sizes = [f"{quoted(label)} ({n:,})" for label, n in zip(classes, counts, strict=True)]
        return places[codes], classes, f"{len(classes)} classes, with their rows: {listed(sizes)}."

    def _doubt(self, labels: list[str]) -> None:
        """With no limit of two, a slip or a quantity would pass for further classes."""
        if twins := lookalikes(labels):
            first, second = (self._first_lines[labels.index(label)] for label in twins)
            raise InputError(
                f"{self._at(second)}: {quoted(twins[1])} differs from {quoted(twins[0])} (line "
                f"{first}) only in letter case, spacing or a last full stop. Spell them alike, or "
                "list all the classes in `labels` to keep them apart."
            )
        if len(labels) > max(len(self._rows) / 2, 10):
            warnings.warn(
                f"{self._at(self._first_lines[0])}: {len(self._rows):,} rows have {len(labels)} "
                "classes. If the target is a quantity, use the squared loss.",
                SettingsWarning,
                stacklevel=2,
            )

    def _check_given(self, given: Sequence[str | float]) -> None:
        limits.CLASSES.check(len(given), "`labels`")
        if not len(self.given) == len(self._classes) > 1:
            raise InputError(f"`labels` must be two or more different labels, not {given!r}.")
        if self._others == "negative":
            raise InputError('softmax has no negative class. Set `other_labels` to "drop".')

    def _check_new(self, line: int, cell: str) -> None:
        classes = listed([*map(quoted, self.given)])
        self._refuse_if_given(line, cell, classes, 'set `other_labels` to "drop"')
        limits.CLASSES.check(len(self._classes) + 1, self._at(line))
