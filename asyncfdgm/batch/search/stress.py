"""The search for the link failures that slow a run most."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import replace

from asyncfdgm.base.progress import Step
from asyncfdgm.base.seeds import stream
from asyncfdgm.batch.records import Record
from asyncfdgm.batch.search.findings import OutageRow, StressFindings, Tried
from asyncfdgm.batch.search.mixing import LinkSet, Mixing, TimedLinks
from asyncfdgm.batch.search.variations import Variations
from asyncfdgm.network.faults.events import Outage
from asyncfdgm.run.run import Run
from asyncfdgm.scenario.keys import StressKeys

SHORTLIST = 200
LEADERS = 3
"""The worst runs so far, whose neighbours are candidates too."""
BATCHES = 12
"""Runs are chosen in about this many batches, however many workers there are."""


class StressSearch:
    """`findings` holds the best so far once the baseline is known, so it survives Ctrl-C."""

    def __init__(self, run: Run, budget: StressKeys) -> None:
        self._experiment, self._budget = run.experiment, budget
        self._random = stream(self._experiment.seed, "stress times")
        self._tried: dict[TimedLinks, Record] = {}
        self.findings: StressFindings | None = None

    def run(self, variations: Variations, progress: Step) -> None:
        experiment, budget, tried = self._experiment, self._budget, self._tried
        if budget.round:
            variations.rank_at(budget.round)
        baseline = variations.measure(experiment.faults)
        horizon = max(baseline.rounds, 1)
        model = Mixing(experiment, budget.links, budget.outage, horizon)
        schedule, cuts = experiment.schedule, model.network.cuts(budget.links)
        self.findings = found = StressFindings(
            schedule.nodes, schedule.links, budget, baseline, cuts
        )
        found.interrupted = True  # until it is not
        progress(0, "ranking sets of links")
        model.survey()
        shortlist = sorted(model.scores, key=model.score, reverse=True)[: SHORTLIST + budget.trials]
        while left := budget.trials - len(tried):
            count = min(left, max(4, min(budget.trials // BATCHES, SHORTLIST // 2)))
            leaders = heapq.nlargest(LEADERS, sorted(tried), lambda each: tried[each].severity)
            kinds = [self._favourites(model, shortlist, horizon)]
            kinds += (self._neighbours(model, each) for each in leaders)
            if not (chosen := self._choose(model, kinds, count)):
                break
            self._try(chosen, variations, progress)
        found.tried.sort(key=Tried.rank, reverse=True)
        found.interrupted = False

    def _try(self, chosen: list[TimedLinks], variations: Variations, progress: Step) -> None:
        faults, rows, found = self._experiment.faults, list(map(self._rows, chosen)), self.findings
        assert found

        def note(position: int, record: Record) -> None:
            self._tried[chosen[position]] = record
            found.tried.append(Tried(rows[position], record))
            progress(found.trials, f"worst: {found.worst}")

        events = ([*faults.events, *(Outage(*row) for row in each)] for each in rows)
        variations.vary([replace(faults, events=each) for each in events], note)

    def _choose(
        self, model: Mixing, kinds: list[Iterator[TimedLinks]], count: int
    ) -> list[TimedLinks]:
        """Each kind of candidate in turn gives the untried one that the model likes best."""
        fresh = (sorted(set(kind) - self._tried.keys()) for kind in kinds)
        ranked = (sorted(each, key=model.score_in_time, reverse=True) for each in fresh)
        in_turn = filter(None, itertools.chain(*itertools.zip_longest(*ranked)))
        return list(dict.fromkeys(in_turn))[:count]

    def _favourites(
        self, model: Mixing, shortlist: list[LinkSet], horizon: int
    ) -> Iterator[TimedLinks]:
        """The model's best sets. Outages begin in round 0, or at random."""
        if self._budget.outage is None:
            yield from (_at(failed, 0) for failed in shortlist)
            return
        width = min(SHORTLIST, model.budget // 10)
        for rank, failed in enumerate(shortlist[:width]):
            yield _at(failed, 0)
            for _ in range(max(width // len(shortlist), width // (4 * rank + 4), 1)):
                yield _at(failed, int(self._random.integers(horizon)))

    def _neighbours(self, model: Mixing, leader: TimedLinks) -> Iterator[TimedLinks]:
        """What differs from a run in one link or in its timing. The model knows no data."""
        starts = dict(leader)
        for failed in model.swaps(_links(leader)):
            vacated = next((starts[each] for each in starts if each not in failed), leader[0][1])
            yield tuple((each, starts.get(each, vacated)) for each in failed)
        if self._budget.outage is not None:
            count = min(SHORTLIST, model.budget // 10) // 4
            yield from self._shifted(leader, self._tried[leader].rounds, count)

    def _shifted(self, leader: TimedLinks, rounds: int, count: int) -> Iterator[TimedLinks]:
        """Move all outages or one, by a step of any size. A slower run has room for later ones."""
        for _ in range(count):
            step = round(self._random.choice((-1, 1)) * (rounds + 1) ** self._random.random())
            moved = dict(leader)
            one, _ = leader[self._random.integers(len(leader))]
            for name in moved if self._random.random() < 0.5 else [one]:
                moved[name] = max(min(moved[name] + step, rounds - 1), 0)
            yield tuple(moved.items())

    def _rows(self, candidate: TimedLinks) -> list[OutageRow]:
        length = self._budget.outage
        return [(start, length and start + length - 1, u, v) for (u, v), start in candidate]


def _links(candidate: TimedLinks) -> LinkSet:
    return tuple(name for name, _ in candidate)


def _at(failed: LinkSet, start: int) -> TimedLinks:
    return tuple((name, start) for name in failed)
