"""How a kind of problem shows its answer. It needs only the result, so a saved run serves."""

import heapq
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from numpy.typing import NDArray

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.errors import InputError

if TYPE_CHECKING:
    from asyncfdgm.base.drawing.panels import Panels

VIEWS: dict[str, type["View"]] = {}
"""By kind. A saved run holds only that name, and so cannot make any code load."""


class Outcome(Protocol):
    """The fields of a result that a view may read."""

    @property
    def answer(self) -> dict[str, Any]: ...
    @property
    def x(self) -> Array: ...
    @property
    def objective(self) -> float | None: ...
    @property
    def violation(self) -> float | None: ...
    @property
    def rounds(self) -> int: ...
    @property
    def history(self) -> dict[str, NDArray[Any]]: ...
    @property
    def periods(self) -> list[dict[str, Any]]: ...
    @property
    def timeline(self) -> Any: ...


class Fact(NamedTuple):
    """A row of the printed result, and a tile of the report."""

    name: str
    value: str
    remark: str = ""
    """Such as the unit."""


class Listing(NamedTuple):
    """A table of text and numbers."""

    title: str
    headings: tuple[str, ...]
    rows: Sequence[tuple[Any, ...]]
    form: str = ".6g"
    """The format of the numbers."""
    printed: int = 12
    """The most rows in a terminal."""

    def cut(self, most: int) -> "Listing":
        """As text. Of too many rows the first stay or, if they end in numbers, the largest."""
        title, rows = self.title, self.rows
        if len(rows) > most and isinstance(rows[0][-1], str):
            title, rows = f"{title}, the first {most} of {len(rows):,}", rows[:most]
        elif len(rows) > most:
            title += f", the largest {most} of {len(rows):,}"
            rows = heapq.nlargest(most, rows, key=lambda row: abs(row[-1] or 0))
        return self._replace(title=title, rows=[tuple(map(self._text, row)) for row in rows])

    def _text(self, cell: str | float | None) -> str:
        return "–" if cell is None else cell if isinstance(cell, str) else format(cell, self.form)


class View:
    """Shows what all problems have. `class Mine(View, kind="mine")` serves those of that `kind`."""

    error_means: ClassVar[str | None] = None
    """What `error` is, as a phrase, unless it is the squared distance from the optimum."""
    drawn: ClassVar[tuple[str, ...]] = ()
    """The columns of the history that `figures` shows. The report draws the others."""

    def __init_subclass__(cls, kind: str) -> None:
        VIEWS[kind] = cls

    def __init__(self, result: Outcome) -> None:
        self.result, self.answer = result, result.answer

    @staticmethod
    def restored(answer: dict[str, Any]) -> dict[str, Any]:
        """The answer as `Problem.explain` gave it, from its JSON."""
        return answer

    def facts(self) -> Iterator[Fact]:
        if self.result.objective is not None:
            yield Fact("objective", f"{self.result.objective:.6g}")
        if self.result.violation is not None:
            yield Fact("constraint violation", f"{self.result.violation:.6g}")

    def tables(self) -> Iterator[Listing]:
        return iter(())

    def figures(self) -> "Iterator[tuple[str, Panels]]":
        """Each with the name of its files. Import what draws them only here."""
        return iter(())

    def entry_name(self, entry: int) -> str:
        """What an entry of `x` is, for an axis."""
        return f"x[{entry}]"

    def predict(self, rows: Any, *, scores: bool) -> NDArray[Any]:
        raise InputError(
            "This result has no model to predict with: the run diverged, or its costs are not "
            "losses on data. Use result.x."
        )
