"""The part that each column of a table plays."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TypeAlias

from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.categories import distinct
from asyncfdgm.files.containers.frames import Frame
from asyncfdgm.files.delimited import Delimited
from asyncfdgm.files.names import fold
from asyncfdgm.files.text.cells import Cells

Key: TypeAlias = str | int
Tabular: TypeAlias = Delimited | Frame


@dataclass(frozen=True)
class Layout:
    features: list[int]
    worded: list[int]
    """The features that hold words."""
    declared: set[int]
    """The columns of which the user or the file says so."""
    target: int
    holder: int | None
    weight: int | None
    ignored: list[int]

    @property
    def captions(self) -> list[int]:
        """The columns that could label a row as the totals."""
        return sorted([*self.ignored, *self.worded, *_present(self.holder)])

    @property
    def numeric(self) -> list[int]:
        """The features that hold numbers, then any weights."""
        worded = set(self.worded)
        return [*(n for n in self.features if n not in worded), *_present(self.weight)]

    @classmethod
    def of(
        cls,
        sheet: Tabular,
        target: Key | None,
        ignore: Sequence[Key],
        node_column: Key | None,
        weight_column: Key | None,
        categorical: Sequence[Key],
    ) -> "Layout":
        ignored = {find_column(sheet, "ignore", key) for key in ignore}
        keys = {"target": target, "node_column": node_column, "weight_column": weight_column}
        roles = {key: find_column(sheet, key, n) for key, n in keys.items() if n is not None}
        aim, holder, weight = map(roles.get, keys)
        for key in roles.keys() - {"node_column"}:
            if roles[key] in ignored or list(roles.values()).count(roles[key]) > 1:
                raise InputError(
                    f"{sheet.text.name}: {sheet.column(roles[key])} is the `{key}`, so it cannot "
                    "also be in `ignore` or play another part."
                )
        taken = set(roles.values())
        declared = {find_column(sheet, "categorical", key) for key in categorical}
        ignored |= (set(sheet.row_labels) - declared | _row_labels(sheet.header or [])) - taken
        free = [n for n in range(sheet.width) if n not in ignored and n not in taken]
        if aim is None and (plain := [n for n in free if n not in sheet.row_labels]):
            free.remove(aim := plain[-1])
        if aim is None or not free:
            line, cells = sheet.sample[0]
            raise InputError(
                f"{sheet.text.at(line)}: a table needs a target and at least one feature, but "
                f"the row is {listed([quoted(cell) for cell in cells])}. "
                "Check `delimiter` and `ignore`."
            )
        sheet.check_size(len(free))
        declared.update(sheet.categories)
        found = declared | sheet.worded([n for n in free if n not in declared])
        worded = [n for n in free if n in found]
        return cls(free, worded, declared, aim, holder, weight, sorted(ignored - {holder}))

    def with_words(self, columns: set[int]) -> "Layout":
        """Vouch that these features hold words."""
        worded = sorted({*self.worded, *columns})
        return replace(self, worded=worded, declared=self.declared | columns)

    def names(self, sheet: Tabular) -> dict[int, str]:
        """A distinct name for each feature's column."""
        tags = {n: f"column {n + 1}" for n in self.features}
        names = [(sheet.header[n] if sheet.header else "") or tag for n, tag in tags.items()]
        return dict(zip(tags, distinct(names, [*tags.values()]), strict=True))

    def notes(self, sheet: Tabular) -> list[str]:
        roles = {"Target": self.target, "Nodes": self.holder, "Weights": self.weight}
        notes = [f"{role}: {sheet.column(n)}." for role, n in roles.items() if n is not None]
        if self.ignored:
            notes.append(f"Ignored {listed([sheet.column(n) for n in self.ignored])}.")
        return notes


def _present(column: int | None) -> list[int]:
    return [] if column is None else [column]


def _row_labels(header: list[str]) -> set[int]:
    """The first columns, if they have no name: pandas and R write their row labels there."""
    unnamed = takewhile(lambda n: header[n] in ("", f"Unnamed: {n}"), range(len(header)))
    return {0} if header[:1] == ["#"] else set(unnamed)


def find_column(sheet: Cells, key: str, wanted: str | int) -> int:
    where = f"{sheet.text.name}: `{key}`"
    if isinstance(wanted, str):
        header = sheet.header or []
        matches = [n for n, name in enumerate(header) if name == wanted] or [
            n for n, name in enumerate(header) if fold(name) == fold(wanted)
        ]
        if len(matches) > 1:
            numbers = listed([n + 1 for n in matches])
            raise InputError(f"{where} {wanted!r} names columns {numbers}. Give the number.")
        if matches:
            return matches[0]
        if not re.fullmatch("(column )?[0-9]{1,9}", wanted):
            remedy = "The file has no header: give a number from 1, or set `header = true`."
            raise InputError(
                f"{where} {wanted!r} is not a column. "
                f"{suggest(wanted, header) if header else remedy}"
            )
        wanted = wanted.removeprefix("column ")
    if not 1 <= int(wanted) <= sheet.width:
        raise InputError(f"{where} is {wanted}, but the columns count from 1 to {sheet.width}.")
    return int(wanted) - 1
