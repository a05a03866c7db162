"""The times of a load profile's rows, and the periods that they sort the rows into."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import counted, on_lines, quoted
from asyncfdgm.files.meanings import words_of
from asyncfdgm.files.text.cells import Block, Sheet
from asyncfdgm.files.text.numerals import is_number, parse_numbers

_YEAR, _MONTH, _DAY, _HOUR, _MINUTE, _COUNTER = range(6)
_WORDS = ["year", "month", "day date", "hour hours hr h", "minute minutes"]
_WORDS += ["period step interval time t timestamp timestep datetime snapshot"]
_PARTS = {word: part for part, words in enumerate(_WORDS) for word in words.split()}
_NO_TIMES = {"factor", "load", "demand", "scale", "multiplier", "bus", "area", "mw", "ahead"}
# Of a span such as "01.01.2023 00:00 - 01.01.2023 01:00", the start counts.
_STAMP = re.compile(
    r"(?is)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)?(?P<date>.{0,30}?)(?:[T ,]{0,3}"
    r"(?P<clock>\d\d?(?=:\d\d| ?[AP]M)(?::\d\d){0,2})[.\d]* ?(?P<half>[AP]M)?"
    r"(?P<offset>[+-]\d\d)?.*| [-–] .*)?$|.*"
)
_SUMMER = re.compile(r"\b([A-Z]{1,2}DT|[A-Z]EST|BST)\b")
_DATES = ["%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"]
_DATES += [form.replace("m", name) for form in _DATES for name in "bB"]


def is_time(heading: str, cell: str = "") -> bool:
    """Judge a column by its heading, or else by one of its cells."""
    words = set(words_of(re.sub(r"\b[A-Z]\d+", "", heading)))  # H0 is a household's profile
    named = words & {*_PARTS, "index", "unnamed"} and not words & _NO_TIMES
    return bool(named or not heading or re.search(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d\d(\d\d)?\b", cell))


class Times:
    """Each row's time, in as many parts as the columns give."""

    def __init__(self, sheet: Sheet, table: Block, columns: Sequence[int]) -> None:
        self._sheet, self._lines, count = sheet, table.lines, len(table.lines)
        self._dates, self._ahead = [""] * count, np.zeros(count)
        self.notes: list[str] = []
        self.doubts: list[str] = []
        header, parts = sheet.header or ["t"] * sheet.width, dict[int, Sequence[float]]()
        written = [n for n in columns if not is_number(table.columns[n][0])]
        for n in sorted(written, key=lambda n: "utc" in header[n].lower()):  # local time first
            parts = self._stamps(n, table.columns[n], parts) | parts
        for n in (n for n in columns if n not in written):
            numbers = parse_numbers([cell.replace(",", ".") for cell in table.columns[n]], ".")
            word, *rest = words_of(header[n]) or [""]
            if word in _PARTS and not {"week", "year"} & {*rest} and np.isfinite(numbers).all():
                parts.setdefault(_PARTS[word], numbers.tolist())
        if _YEAR in parts and not self._dates[0]:
            days = zip(*(parts[part] for part in sorted(parts) if part < _HOUR), strict=True)
            self._dates = ["-".join(f"{number:02g}" for number in day) for day in days]
        self._dated = bool(self._dates[0])
        if _HOUR in parts:
            if not any(hour % 1 for hour in parts[_HOUR]):
                parts[_HOUR] = (np.divide(parts.get(_MINUTE, 0), 60) + parts[_HOUR]).tolist()
            parts.pop(_MINUTE, None)
            # A counter beside the hours counts only if it divides them.
            if not self._dated or 2 * len({*zip(self._dates, parts[_HOUR], strict=True)}) > count:
                parts.pop(_COUNTER, None)
        elif self._dated and (steps := max(parts.get(_COUNTER, [0]))) in (24, 48, 96, 288):
            parts[_HOUR] = [(step - 1) * 24 / steps for step in parts.pop(_COUNTER)]
        self._hours = parts.get(_HOUR) if max(parts, default=0) == _HOUR else None
        self.hourly = len(hours := np.unique(self._hours or [])) > 1 and np.diff(hours).min() == 1
        self._day = sum(part < _HOUR for part in parts)
        self.keys = [*zip(*(parts[part] for part in sorted(parts)), strict=True)] or [()] * count

    def arranged(self, cells: Array, places: Sequence[str]) -> tuple[Array, list[str | None]]:
        """A row of loads for each period, and its time. `places` has each row's place, if any."""
        periods, file = self._periods(places or [""] * len(cells)), self._sheet.text.name
        slots = {place: slot for slot, place in enumerate(dict.fromkeys(places))}
        shape = max(periods) + 1, len(slots) or cells.shape[1]
        limits.CELLS.check(shape[0] * shape[1], file)
        values, rows = np.full(shape, np.nan), np.zeros(shape[0], np.intp)
        values[np.c_[periods], [[slots[place]] for place in places] or range(shape[1])] = cells
        rows[periods] = range(len(periods))
        if periods != sorted(periods):
            self.notes.append("Put the rows in the order of their times.")
        whole = np.isfinite(values).all(axis=1)
        if gaps := [self._lines[row] for row in sorted(rows[~whole])]:
            rarest = (
                f" of {quoted([*slots][np.isnan(values).sum(axis=0).argmax()])}" if slots else ""
            )
            missing = f"{file}: the load{rarest} is missing for the time on {on_lines(gaps)}."
            if not (self._dated and whole.any()):
                raise InputError(f"{missing} Fill it in.")
            self.doubts.append(f"{missing} Left out {counted(len(gaps), 'period')}.")
        return values[whole], [*map(self._label, rows[whole].tolist())]

    def _label(self, row: int) -> str | None:
        """The date as it is written, and the time of day."""
        if self._hours is None:
            return None
        hour, minute = divmod(round(60 * self._hours[row]), 60)
        return f"{self._dates[row]} {hour if self._dated else hour % 24:02}:{minute:02}".strip()

    def _periods(self, places: Sequence[str]) -> list[int]:
        """Each row's period. A time's second row for the same place is its second turn."""
        keys, rows = self.keys, range(len(self.keys))
        trend = sum((a < b) - (a > b) for a, b in pairwise(keys))
        rows = rows[:: -1 if trend < 0 and (self._dated or len(rows) > 2) else 1]
        seen: Counter[object] = Counter()
        turns = {}
        for row in sorted(rows, key=lambda row: -self._ahead[row] * self._dated):
            turns[row] = keys[row], seen[keys[row], places[row]]
            seen[keys[row], places[row]] += 1
        order = [*dict.fromkeys(turns.values())]
        if self._dated:
            for row, (key, turn) in turns.items():
                if turn and key[self._day :] and (turn > 1 or 4 < key[self._day] < 23):
                    raise InputError(
                        f"{self._sheet.text.at(self._lines[row])}: another row has the same time, "
                        "and no change of the clocks explains that. Remove or correct one."
                    )
            # The hour that repeats starts again only when it is over.
            ends = {key[: self._day]: key for key, turn in sorted(order) if turn}
            order.sort(key=lambda at: (ends[at[0][: self._day]] if at[1] else at[0], at[::-1]))
        elif max(seen.values()) == 1 and sum(a > b for a, b in pairwise(order + order[:1])) > 1:
            order.sort()  # with no dates, times that only wrap round or repeat are in order
        numbers = {turn: number for number, turn in enumerate(order)}
        return [numbers[turns[row]] for row in range(len(keys))]

    def _stamps(
        self, column: int, cells: Sequence[str], known: dict[int, Sequence[float]]
    ) -> dict[int, Sequence[float]]:
        """Read dates and times of day. The first column that has each counts."""
        # Of merged cells, only the first is filled.
        cells = list(accumulate(cells, lambda above, cell: cell or above, initial=""))[1:]
        split = {cell: _STAMP.findall(" ".join(cell.split()))[0] for cell in set(cells)}
        dates, clocks, halves, offsets = zip(*map(split.__getitem__, cells), strict=True)
        summer = {cell: bool(_SUMMER.search(cell.partition(" - ")[0])) for cell in split}
        self._ahead += [int(at or summer[cell]) for at, cell in zip(offsets, cells, strict=True)]
        found: dict[int, Sequence[float]] = {}
        days = self._days(column, dates, alone=_DAY not in known)
        if days and _DAY not in known:
            self._dates, found[_DAY] = [*dates], [*map(days.__getitem__, dates)]
        if any(clocks):
            if not (days or all(clocks)):
                where = self._sheet.at(self._lines[clocks.index("")], column)
                raise InputError(f"{where}: no time like those of the other rows. Correct it.")
            found[_HOUR] = [*map(_hours, clocks, halves)]
        if (
            not days
            and _DAY not in known
            and re.search(r"\d", dates[-1] if clocks[-1] else cells[-1])
        ):
            self.doubts.append(
                f"{self._sheet.at(self._lines[-1], column)}: {quoted(cells[-1])} is not understood "
                "as a time, so the rows may be out of order. Write it as 2024-05-31 13:00."
            )
        return found

    def _days(self, column: int, dates: Sequence[str], *, alone: bool) -> dict[str, int]:
        """Day and month may be either way round, as long as that leaves no doubt of the order."""
        readings = {
            form: dict[str, int]() for form in _DATES if not ("." in dates[0] and form[1] == "m")
        }
        for date in dict.fromkeys(dates):
            for form, days in readings.items():
                with suppress(ValueError):
                    days[date] = datetime.strptime(re.sub(r"\W+", " ", date), form).toordinal()
            if not (readings := {form: days for form, days in readings.items() if date in days}):
                if date == dates[0]:
                    return {}
                where = self._sheet.at(self._lines[dates.index(date)], column)
                raise InputError(
                    f"{where}: {quoted(date)} is no date like those above. Correct it."
                )
        best = min(readings.values(), key=lambda days: np.ptp([*days.values()]))
        orders = {(*sorted(days, key=days.__getitem__),) for days in readings.values()}
        if alone and len(orders) > 1 and np.ptp([*best.values()]) >= len(best):
            raise InputError(
                f"{self._sheet.at(self._lines[0], column)}: {quoted(dates[0])} may have its day or "
                "its month first, and the rows' order depends on that. Write dates as 2024-05-31."
            )
        return best


@lru_cache(maxsize=2000)
def _hours(clock: str, half: str) -> float:
    hour, minute, second, *_ = *map(int, (clock or "0").split(":")), 0, 0
    return (hour % 12 + 12 * (half.upper() == "PM") if half else hour) + minute / 60 + second / 3600
