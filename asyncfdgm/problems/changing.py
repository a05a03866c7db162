"""A problem that changes from period to period."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError, RunError, blaming, check_count
from asyncfdgm.base.origins import place_of
from asyncfdgm.costs import Cost
from asyncfdgm.network.faults.events import Cast
from asyncfdgm.problems.consensus.problem import Consensus
from asyncfdgm.problems.iterates import Iterates
from asyncfdgm.problems.problem import Judge, Metric, OfPeriod, Problem


class Changing(Problem):
    """A problem whose costs change every few rounds. Give it to `solve`.

    A run lasts for all the periods, and keeps only the first and the present one in memory.
    See `docs/changing.md`.

    Args:
        problem_at: A function of the period, counted from 0. It returns a dictionary of costs, a
            `Coupled` or an `Overlapping`, with the same nodes and the same size of `x` each time.
        periods: How many periods there are.
        every: The rounds in a period.
    """

    _foreseen: Collection[int] = (0,)
    """The periods to check before the first round."""

    def __init__(
        self,
        problem_at: Callable[[int], Mapping[Any, Cost] | Problem],
        periods: int,
        every: int,
    ) -> None:
        if not callable(problem_at):
            raise InputError(
                "problem_at must be a function of the period. For a list, pass its __getitem__."
            )
        check_count("periods", periods, least=1)
        limits.PERIODS.check(periods, "The problem")
        check_count("every", every, least=1)
        limits.TRACKED_ROUNDS.check(int(periods) * int(every), f"every = {every:,}")
        self.score = "tracking_error" if periods > 1 else "error"
        self._problem_at, self.periods, self.every = problem_at, int(periods), int(every)
        with blaming("Period 0"):
            self.first = first = self._made(0)
        self.costs, self.default_method = first.costs, first.default_method
        self.kind, self.remedy, self.scale = first.kind, first.remedy, first.scale
        self.variables = first.variables
        self.columns = (*first.columns, "period")

    def at(self, period: int) -> Problem:
        if not period:
            return self.first
        made, first = self._made(period), self.first
        if made.kind != first.kind:
            raise InputError("It is another kind of problem than period 0. Keep to one.")
        if made.variables != first.variables:
            raise InputError("Its nodes hold other variables than in period 0. Keep the same.")
        for name in sorted(made.costs.keys() ^ first.costs.keys()):
            raise InputError(
                f"Node {name!r} has a cost in only one of this period and period 0. Give it "
                "one in each, and let it come and go with Join and Leave."
            )
        for name, cost in made.costs.items():
            if cost.dimension != (size := first.costs[name].dimension):
                raise InputError(
                    f"The x of node {name!r} has {cost.dimension} entries, but had {size} in "
                    "period 0. Keep the same features."
                )
        return made

    def judge(self, nodes: Iterates) -> Judge:
        return self.first.judge(nodes)

    def check(self, casts: Mapping[int, Cast]) -> None:
        """Other periods are made, and so checked, only when their time has come."""
        for period in self._foreseen:
            first = max(index for index in casts if index <= period * self.every)
            own = {i: cast for i, cast in casts.items() if first <= i < (period + 1) * self.every}
            with blaming(f"Period {period}"):
                self.at(period).check(own)

    def guess_from(self, saved: Mapping[str, Any]) -> Any:
        return self.first.guess_from(saved)

    def metrics(self) -> dict[str, Metric]:
        return {name: OfPeriod(name, each) for name, each in self.first.metrics().items()}

    def doubts(self) -> list[str]:
        return self.first.doubts()

    def _made(self, period: int) -> Problem:
        try:
            made = self._problem_at(period)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise RunError(f"problem_at({period}) failed: {error!r}{place_of(error)}") from error
        if isinstance(made, Changing):
            raise InputError("problem_at must return costs or a Coupled, not a Changing.")
        return made if isinstance(made, Problem) else Consensus(made)
