"""The buses that a load profile's headings, or its rows' labels, stand for."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from asyncfdgm.base.arrays import Indices
from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.base.wording import quoted
from asyncfdgm.files.grids.grid import Grid
from asyncfdgm.files.grids.times import Times, is_time
from asyncfdgm.files.meanings import words_of
from asyncfdgm.files.names import fold, whole
from asyncfdgm.files.text.numerals import is_number

_FACTORS = {"factor", "load", "demand", "scale", "multiplier"}
_KINDS = {"bus": "bus", "node": "bus", "area": "area", "zone": "area", "region": "area"}
_PLACE = re.compile(r"(?:load)?(bus|node|area|zone|region)[-:#]?(.*)")
_NUMBERED = re.compile(r"(?!load|factor)([a-z]{3,6}|[abnz])\W?[1-9]\d{0,2}|(bus)?[1-9]\d*")
NAMES_PLACES = re.compile(rf"({'|'.join(_KINDS)})(name|id|no|number)?|(pt)?id")
"""The heading of a column whose numbers are no loads."""


class Places:
    def __init__(self, grid: Grid) -> None:
        self._count = len(grid.buses)
        self._named: dict[str, dict[str, list[int]]] = {"bus": {}, "area": {}}
        for place, bus in enumerate(grid.buses):
            self._named["bus"].setdefault(fold(bus.name), []).append(place)
            if bus.area:
                self._named["area"].setdefault(fold(bus.area), []).append(place)

    def is_header(self, cells: list[str]) -> bool:
        """Names can be numbers, but no two are the same, and none has decimals."""
        cells = cells[:1] + [cell for cell in cells[1:] if cell]
        names = {fold(cell) for cell in cells}
        known = any(len(cells) == len(names & named.keys()) > 1 for named in self._named.values())
        if len(cells) == 1:  # and not a title
            heading = re.fullmatch(r"(bus|area|zone)\W?\d+", fold(cells[0]))
            return bool(heading) or _FACTORS.issuperset(words_of(cells[0])[:2] or [""])
        return known or (
            is_time(cells[0]) and not re.search(r"\d", cells[0].removeprefix("Unnamed: 0"))
        )

    def has(self, name: str) -> bool:
        return self._find(name, "bus") is not None

    def is_meant(self, name: str) -> bool:
        """Whether it is a place of the case, or looks like a slip for one."""
        return self.has(name) or bool(_NUMBERED.fullmatch(_bare(name)))

    def of_rows(self, columns: list[tuple[str, Sequence[str]]], times: Times) -> list[str]:
        """Each row's place, if there is a row for each place and time."""
        found, moments = [], len(set(times.keys))
        for heading, cells in columns:
            marked, numbers = _PLACE.match(fold(heading)), {*filter(is_number, set(cells))}
            if numbers and not marked:
                continue
            names = [f"{marked[1]} {c}" if marked and c in numbers else c for c in cells]
            ours = all(map(self.has, set(names)))
            pairs = Counter(zip(times.keys, names, strict=True))
            # Most times have several rows, and only the hour that repeats has two for one place.
            shared = times.keys[0] and 3 * moments <= 2 * len(pairs) and max(pairs.values()) <= 2
            if ours or shared:
                found.append((len(pairs), ours, -len(set(names)), names))
        return max(found)[-1] if found else []

    def assign(self, names: list[str], file: str) -> tuple[Indices, str]:
        """Each bus's place among the names, or −1, and what those stand for."""
        areas, plain = self._named["area"].keys(), {*map(_bare, names)}
        bare = "area" if len(areas) > 1 and plain == areas else "bus"
        columns, kinds = np.full(self._count, -1, np.intp), set()
        remedy = "If one column is the whole load, set load_column to it."
        for slot, name in enumerate(names):
            where = f"{file}: {quoted(name)}"
            if (found := self._find(name, bare)) is None:
                known = [f"{kind} {name}" for kind, named in self._named.items() for name in named]
                raise InputError(
                    f"{where} is no bus or area. {suggest(fold(name), known)} {remedy}"
                )
            if found[0] == "bus" and plain < areas and _bare(name) in self._named["bus"]:
                raise InputError(
                    f"{where} may be a bus or an area. Write `bus` or `area` before it. {remedy}"
                )
            if (taken := columns[found[1]].max()) >= 0:
                raise InputError(
                    f"{where} and {quoted(names[taken])} cover the same bus. Keep one."
                )
            columns[found[1]] = slot
            kinds.add(found[0])
        others = f". The other {(columns < 0).sum()} buses keep theirs" * bool((columns < 0).any())
        return columns, f"the load of each {' or '.join(sorted(kinds))} that is named{others}"

    def _find(self, name: str, bare: str) -> tuple[str, list[int]] | None:
        marked = _PLACE.fullmatch(name := _bare(name))
        said = [(_KINDS[marked[1]], marked[2])] if marked else []
        for kind, key in (bare, name), ("area", name), *said:
            if key in self._named[kind]:
                return kind, self._named[kind][key]
        return None


def _bare(name: str) -> str:
    return re.sub(r"[(\[]?([kmg]wh?|p\.?u\.?|%)[)\]]?$", "", fold(whole(name)))
