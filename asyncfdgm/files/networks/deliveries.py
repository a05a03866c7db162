"""Measured delivery ratios: from a trace's rows to each direction's share in each round."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import TypeAlias

Steps: TypeAlias = dict[int, float]
"""The share that arrives from each of these rounds on, in order. Before the first it is 0."""


def steps_of(rows: Sequence[tuple[int, int, int, str, float]]) -> dict[tuple[int, int], Steps]:
    """Take rows of sender, receiver, round, channel and share, in order of time.

    A round's share is the mean, over the channels measured by its end, of their latest figures.
    A row with no channel speaks for all.
    """
    latest: dict[tuple[int, int], dict[str, float]] = defaultdict(dict)
    steps: dict[tuple[int, int], Steps] = defaultdict(dict)
    channels = {row[3] for row in rows} - {""} or {""}
    for u, v, number, channel, share in rows:
        latest[u, v].update(dict.fromkeys([channel] if channel else channels, share))
        steps[u, v][number] = fmean(latest[u, v].values())
    return dict(steps)


def spans_of(there: Steps, back: Steps, period: int) -> Iterator[tuple[int, int]]:
    """Yield the first and last round of each stretch in which both directions deliver."""
    changes = sorted({*there, *back})
    out = home = 0.0
    for first, following in zip(changes, [*changes[1:], period], strict=True):
        out, home = there.get(first, out), back.get(first, home)
        if out and home:
            yield first, following - 1
