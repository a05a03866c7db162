"""A table's fit as it is shown."""

from collections.abc import Iterator

from asyncfdgm.problems.consensus.view import ConsensusView
from asyncfdgm.problems.view import Fact


class FitView(ConsensusView, kind="fit"):
    printed = 40

    def facts(self) -> Iterator[Fact]:
        yield from super().facts()
        for prefix, rows in (("", "training"), ("test_", "test")):
            for score in ("accuracy", "rmse"):
                if (value := self.answer.get(prefix + score)) is not None:
                    yield Fact(f"{rows} {score}", f"{value:.6g}")
        if dropped := self.answer.get("dropped_rows"):
            yield Fact("rows dropped", f"{dropped:,}")
