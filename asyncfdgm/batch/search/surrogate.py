"""Which candidates deserve a real run, given the model's scores and the runs so far."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from asyncfdgm.base.arrays import Array
from asyncfdgm.batch.search.mixing import TimedLinks

NOISE = 0.05
OPTIMISM = 1.0
MOST_REMEMBERED = 400


def choose(
    scores: Mapping[TimedLinks, float], tried: Mapping[TimedLinks, Any], horizon: int, count: int
) -> list[TimedLinks]:
    """Pick the untried candidates with the highest upper bounds under a Gaussian process.

    `scores` are the model's, and `tried` holds severities. Both count only by their ranks.
    Candidates are taken to be alike if their scores are, or they share links, or fall together.
    """
    known = sorted(tried, key=tried.__getitem__)[-MOST_REMEMBERED:]
    every = [*known, *(each for each in scores if each not in tried)]
    if len(every) == len(known):
        return []
    model = _normal_scores([scores[each] for each in every])
    columns = {name: n for n, name in enumerate({name: 0 for each in every for name, _ in each})}
    shared = np.zeros((len(every), len(columns)))
    for row, each in enumerate(every):
        shared[row, [columns[name] for name, _ in each]] = len(each) ** -0.5
    when = np.array([np.mean([start for _, start in each]) for each in every]) / horizon

    def likeness(row: int) -> Array:
        together, overlap = np.exp(-8 * (when - when[row]) ** 2), shared @ shared[row]
        alike: Array = 1 + 0.1 * model * model[row] + together * (1 + overlap + overlap**2) / 2
        return alike

    # The model is the prior. Each run then corrects it, and each choice lowers the doubt near it.
    mean, doubt = model.copy(), 2.5 + 0.1 * model**2
    seen = _normal_scores([tried[each] for each in known]) + model[: len(known) or None].mean()
    factor = np.zeros((min(len(known) + count, len(every)), len(every)))
    chosen: list[int] = []
    for turn in range(len(factor)):
        row = turn
        if turn >= len(known):
            bounds = mean + OPTIMISM * np.sqrt(np.maximum(doubt, 0))
            bounds[: len(known)] = bounds[chosen] = -np.inf
            chosen.append(row := int(bounds.argmax()))
        spread = np.sqrt(doubt[row] + NOISE)
        factor[turn] = (likeness(row) - factor[:turn, row] @ factor[:turn]) / spread
        if turn < len(known):
            mean += factor[turn] * (seen[turn] - mean[row]) / spread
        doubt -= factor[turn] ** 2
    return [every[row] for row in chosen]


def _normal_scores(values: Sequence[Any]) -> Array:
    ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
    scores: Array = ndtri([(ranks[value] + 0.5) / len(ranks) for value in values])
    return scores
