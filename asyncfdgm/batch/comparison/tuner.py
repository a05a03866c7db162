"""Tuning one method: which trials to run, and what to conclude. It runs none itself."""

import math
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeAlias

from asyncfdgm.batch.comparison.line import Line, Standing
from asyncfdgm.batch.measures import measure
from asyncfdgm.batch.records import Record
from asyncfdgm.batch.sweep import Sweep, combinations
from asyncfdgm.methods.tuning import Range

STALLED, BLEW_UP = 1.06, 1.18
"""The factors by which a setting backs away from a cliff, when it fails so on another seed."""
LEEWAY = 2
"""On another seed, a trial stops at this many times the cost on the first."""


class Trial(NamedTuple):
    settings: dict[str, Any]
    seed: int = 0
    """Which of the tuning seeds."""
    cap: float | None = None
    """The cost past which it cannot win."""


Trials: TypeAlias = Generator[Trial, Record, None]


class Tuner:
    """Its generators yield trials and are sent their records. `best` holds the outcome so far."""

    def __init__(
        self,
        by: str,
        tolerance: float,
        takes: Callable[[dict[str, Any]], bool],
        rising: bool = False,
    ) -> None:
        """`takes` says whether the method allows some settings, and `rising` if more is better."""
        self._rising = rising
        self._by, self._tolerance, self._takes = by, max(tolerance, 1e-30), takes
        self._is_cost = measure(by).is_cost
        self._aims_to_converge = tolerance > 0 and self._is_cost
        self.best: dict[str, Any] = {}
        self.done: list[tuple[dict[str, Any], Record]] = []
        self._notes: list[str] = []
        self._standing: Standing | None = None
        self._cap: float | None = None
        self._first_error: float | None = None

    def grid(self, values: Sweep) -> Trials:
        """Try every combination of the user's own values."""
        for chosen in combinations(values):
            yield from self._try(chosen)
        for name, listed in values.items():
            numbers = len(listed) > 1 and all(type(each) in (int, float) for each in listed)
            if numbers and (side := {min(listed): -1, max(listed): 1}.get(self.best[name])):
                self._note_edge(name, side, "its grid")

    def search(
        self, starts: Mapping[str, float], ranges: Mapping[str, Range], trials: int
    ) -> Trials:
        """Tune one setting after another. The first matters most, and gets most of the trials."""
        lines = {name: Line(start, ranges[name]) for name, start in starts.items()}
        yield from self._try({name: line.rounded(line.start) for name, line in lines.items()})
        each_other = max(trials // (2 * len(lines) - 1) - 1, 0)
        for place, (name, line) in enumerate(lines.items(), 1):
            assert self._standing is not None
            line.start = self.best[name]
            line.trials[line.start] = self._standing
            until = trials - each_other * (len(lines) - place)
            checks = (until - len(self.done) + 1) // 3
            yield from self._narrow(name, line, until, checks)
            if self._cap and line.cliff() and not (yield from self._back_away(name, line, until)):
                yield from self._narrow(name, line, until, 0)
            side = line.edge()
            if side and self._takes(self.best | {name: line.beyond(side)}):
                within = "its range" if line.best in (line.low, line.high) else "the values tried"
                self._note_edge(name, side, within)

    def _narrow(self, name: str, line: Line, until: int, checks: int) -> Trials:
        """Search until that many trials are done, but for some `checks` if there is a cliff."""
        while len(self.done) < until - checks * bool(self._cap and line.cliff()):
            if (value := line.propose()) is None:
                return
            line.trials[value] = yield from self._try(self.best | {name: value})

    def _back_away(self, name: str, line: Line, until: int) -> Generator[Trial, Record, bool]:
        """A cliff lies elsewhere for other seeds, and a setting at its brink would fall off.

        Return False as soon as the seed turns out to change nothing.
        """
        assert self._cap is not None
        seed, side = 1, line.cliff()
        first = next(record for settings, record in self.done if settings == self.best)
        while len(self.done) < until:
            record = yield Trial(self.best, seed, LEEWAY * self._cap)
            self.done.append((self.best, record))
            if record.curve == first.curve:
                return False
            if factor := _setback(record):
                self.best = self.best | {name: line.rounded(self.best[name] / factor**side)}
            else:
                seed += 1
        return True

    def _try(self, settings: dict[str, Any]) -> Generator[Trial, Record, Standing]:
        record = yield Trial(settings, 0, self._cap)
        self.done.append((settings, record))
        standing = self._judge(record)
        if self._standing is None or standing.rank < self._standing.rank:
            self.best, self._standing = settings, standing
            stoppable = record.status == "converged" and self._is_cost
            self._cap = record.numbers[self._by] if stoppable else None
        return standing

    def _judge(self, record: Record) -> Standing:
        """Converged trials rank by cost, others by error, and diverged ones by how late."""
        numbers, error = record.numbers, _error_of(record)
        if record.status in ("failed", "diverged"):
            rank = (2 + (record.status == "failed"), -record.rounds, error)
            return Standing(rank, math.inf)
        if not self._is_cost:
            if (level := numbers.get(self._by)) is None:
                return Standing((1, error), math.inf)
            # The logarithm, continued through 0, since a user's column may have either sign.
            height = math.asinh(min(max(level, -1e270), 1e270) * 1e30) * (-1) ** self._rising
            return Standing((0, height, record.rounds), height)
        cost = max(numbers[self._by] or 0.0, 1e-30)
        if self._first_error is None:
            self._first_error = max(*record.curve["level"][:1], error, 10 * self._tolerance)
        if record.status == "converged":
            return Standing((0, cost, record.rounds), math.log(cost))
        # The error falls by the same factor in each round, so this is its share of the way.
        first = math.log(self._first_error)
        share = (first - math.log(max(error, 1e-300))) / (first - math.log(self._tolerance))
        return Standing((1, error), math.log(cost / min(max(share, 1e-3), 1)))

    def doubts(self, reported: list[Record]) -> list[str]:
        """What a reader of the table should know, given the runs on the other seeds."""
        missed = [record for record in reported if record.status != "converged"]
        if failed := [record for record in missed if record.status == "failed"]:
            return [f"{len(failed)} of its {len(reported)} runs failed. {failed[0].reason}"]
        if not self._is_cost and any(r.status == "round_limit" and not r.finished for r in missed):
            return [*self._notes, "It met the round limit before its budget. Raise rounds."]
        if not (self.done and missed and self._aims_to_converge):
            return self._notes
        if self._cap is None:
            why = next(record.reason for settings, record in self.done if settings == self.best)
            return [*self._notes, f"No trial converged, so the least error won. {why}"]
        doubt = (
            f"It converged in tuning, but not on {len(missed)} of the {len(reported)} other seeds. "
            "Raise rounds or, if its best setting lies near one that diverges, fix a safer one."
        )
        return [*self._notes, doubt]

    def _note_edge(self, name: str, side: int, within: str) -> None:
        self._notes.append(
            f"The best {name}, {self.best[name]:g}, is the {'largest' if side > 0 else 'smallest'} "
            f"of {within}, so a better one may lie beyond."
        )


def _setback(record: Record) -> float | None:
    """None if it held up. Another seed may just be harder, but then the error goes on falling."""
    if record.status == "converged":
        return None
    levels = record.curve.get("level")
    if record.status != "round_limit" or not levels or levels[-1] > levels[0]:
        return BLEW_UP
    return None if levels[-1] < levels[2 * len(levels) // 3] / 2 else STALLED


def _error_of(record: Record) -> float:
    """With no optimum the bound stands in, since nodes that barely move have no disagreement."""
    numbers, bound = record.numbers, record.numbers.get("distance_bound")
    known = (numbers.get("error"), bound and bound * bound, numbers.get("disagreement"))
    return next((each for each in known if each is not None), math.inf)
