"""A run's error curve."""

from matplotlib.axes import Axes

from asyncfdgm.emulation.result import Result


def plot_result(result: Result, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draw the error, or else the disagreement, against rounds."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    measure = "disagreement" if result.error is None else "error"
    ax.semilogy(result.history["round"], result.history[measure], label=label or result.method)
    ax.set(xlabel="round", ylabel=measure)
    ax.legend()
    return ax
