"""What a run gives back."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from asyncfdgm.base.errors import InputError
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.files.named import Files
from asyncfdgm.problems.kinds import view_of
from asyncfdgm.report import tables
from asyncfdgm.run.storage import results
from asyncfdgm.scenario.document import located

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NONE_IF_ABSENT = (
    *("coefficients", "model", "zeros", "samples", "dropped_rows"),
    *("accuracy", "rmse", "test_accuracy", "test_rmse"),
)


@dataclass(frozen=True, eq=False)
class Result(RunRecord):
    """The outcome of a run. It prints as a short table.

    Its fields, such as `status`, `rounds`, `x` and `history`, are described in `docs/results.md`.
    """

    scenario: dict[str, Any] | None = field(default=None, repr=False)

    def __getattr__(self, name: str) -> Any:
        """What its kind of problem answers are fields too."""
        if name not in (answer := vars(self).get("answer", {})) and name not in _NONE_IF_ABSENT:
            raise AttributeError(f"'Result' object has no attribute {name!r}")
        return answer.get(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.answer]

    def predict(self, rows: Any, *, scores: bool = False) -> NDArray[Any]:
        """Apply the fitted model to rows in the data's own units.

        Args:
            rows: An array or sparse matrix with the features in their order, or a data frame or
                dictionary with them by name. Columns of words stay words.
            scores: Give a classifier's log-odds of the positive class, in place of labels. A
                softmax gives a column for each class, whose differences are the log-odds.

        Returns:
            An array with a value, or one of the data's own labels, for each row.
        """
        return view_of(self.kind)(self).predict(rows, scores=scores)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        label: str | None = None,
        x: str = "rounds",
        y: str = "error",
    ) -> "Axes":
        """Draw this run's curve, and return the axes.

        Args:
            label: Its name in the legend. By default the method's.
            ax, x, y: As for `af.plot`.
        """
        return plot({label or self.method: self}, ax, x=x, y=y)

    def save(self, folder: str | Path) -> None:
        """Write the result, so that `load` and `asyncfdgm report` can read it.

        Args:
            folder: Where it goes. A result that is already there is replaced.
        """
        with results.claimed(folder, self.scenario) as claimed:
            results.save_result(self, claimed, self.scenario)

    def __str__(self) -> str:
        return tables.as_text(self)

    def _repr_html_(self) -> str:
        rows = [row for title, own in tables.printed_tables(self) for row in [(title,), *own]]
        return tables.as_html(tables.headline(self), [*tables.facts(self), *rows], self.notes)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run, a study or a search. `result` holds what was done."""

    def __init__(self, result: Any, message: str | None = None) -> None:
        super().__init__(message or f"interrupted after {result.rounds} rounds")
        self.add_note("In a notebook, what was done is in sys.last_value.result.")
        self.result = self.study = result

    def __reduce__(self) -> tuple[type, tuple[Any, str]]:
        return type(self), (self.result, str(self))


def load(folder: str | Path) -> Result:
    """Read a saved run back.

    Args:
        folder: What `Result.save`, `out=` or `run --out` wrote.

    Returns:
        A `Result`.
    """
    folder = Path(folder)
    if (folder / "study.json").is_file():
        raise InputError(
            f"{folder} holds a study. Open its runs.csv, or call run_study on it again."
        )
    record, scenario = results.load_record(folder), None
    with contextlib.suppress(InputError):  # the result is whole without it
        scenario = results.read_scenario(folder)
    return Result(**vars(record), scenario=scenario and located(scenario, Files(folder)))


def plot(
    runs: Result | Iterable[Result] | Mapping[Any, Result | Iterable[Result]],
    ax: "Axes | None" = None,
    *,
    x: str = "rounds",
    y: str = "error",
) -> "Axes":
    """Draw several results on one figure, each labelled by its key or else by its method.

    Args:
        runs: Results, or a mapping from labels to them. A label with a list of results, such as
            one for each seed, gets their median in a band from the lowest to the highest.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        x: `"rounds"`, `"messages"`, or any column of the history, such as `"bytes"`,
            `"virtual_seconds"` or `"gradient_passes"`.
        y: One of the same choices. `"error"` is the disagreement where no optimum is known.

    Returns:
        The axes.
    """
    from asyncfdgm.report.curves import plot_results  # late: only a plot pays for matplotlib

    def runs_in(given: object) -> list[Result]:
        found: list[Any] = list(given) if isinstance(given, Iterable) else [given]
        if isinstance(ax, str) or not all(isinstance(run, Result) for run in found):
            raise InputError('plot takes results, such as af.load(folder), and x="bytes" by name.')
        return found

    if isinstance(runs, Mapping):
        return plot_results([(str(label), runs_in(each)) for label, each in runs.items()], ax, x, y)
    return plot_results([(run.method, [run]) for run in runs_in(runs)], ax, x, y)
