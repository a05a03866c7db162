"""A consensus as it is shown: with its linear model, if the costs are losses on data."""

from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from asyncfdgm.problems.consensus.model import predict
from asyncfdgm.problems.view import Fact, Listing, View


class ConsensusView(View, kind="consensus"):
    printed = 0
    """The most coefficients in a terminal."""

    def facts(self) -> Iterator[Fact]:
        yield from super().facts()
        classes = self.answer.get("model", {}).get("classes") or []
        if len(classes) == 2 and not self._is_by_class() and classes != ["-1", "1"]:
            yield Fact("classes", f"+1 is {classes[1]!r},", f"and −1 is {classes[0]!r}")
        if zeros := self.answer.get("zeros"):
            yield Fact("exact zeros", f"{zeros:,}", f"of {len(self.result.x):,} entries of x")

    def tables(self) -> Iterator[Listing]:
        fits = (self.answer.get("coefficients") or {}).items()
        rows = [*fits]
        if self._is_by_class():
            rows = [(f"{name} ({label})", v) for label, fit in fits for name, v in fit.items()]
        if rows:
            title = "coefficients, in the data's own units"
            yield Listing(title, ("column", "coefficient"), rows, printed=self.printed)

    def predict(self, rows: Any, *, scores: bool) -> NDArray[Any]:
        if not self.answer.get("coefficients"):
            return super().predict(rows, scores=scores)
        return predict(self.answer["coefficients"], self.answer["model"], rows, scores)

    def _is_by_class(self) -> bool:
        fits = self.answer.get("coefficients") or {}
        return isinstance(next(iter(fits.values()), None), Mapping)
