"""Data that is allowed, but unlikely to do what was meant."""

import warnings

import numpy as np

from asyncfdgm.base.errors import SettingsWarning
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.meanings import words_of
from asyncfdgm.files.samples import Table
from asyncfdgm.problems.fit.dataset import ROUND_OFF, Moments


def warn_of_round_off(name: str, table: Table, moments: Moments) -> None:
    """Standardising would blow a column's round-off up into a feature."""
    deviation, size = np.sqrt(moments.squares / moments.count), np.abs(moments.mean)
    constant = deviation <= ROUND_OFF * size
    if names := [quoted(table.names[n]) for n in np.flatnonzero(constant & (deviation > 0))]:
        _warn(f"{name}: constant but for round-off, and so given no weight: {listed(names)}.")
    tiny = deviation + size < ROUND_OFF
    for column in np.flatnonzero(~constant & (tiny | (deviation < 3e-7 * size)))[:100]:
        values = np.unique(table.features @ np.eye(1, len(size), column)[0])
        # A difference leaves whole last bits. Single precision leaves a few values around one.
        if not np.any(values * 2.0**64 % 1) if tiny[column] else len(values) <= 7:
            _warn(
                f"{name}: {quoted(table.names[column])} varies by only {deviation[column]:.1g}, "
                "which looks like round-off. If it is, add the column to `ignore`."
            )


def warn_of_ids(name: str, table: Table) -> None:
    """Ids in words are refused. Those in digits are numbers like any other."""
    if not isinstance(features := table.features, np.ndarray) or len(features) < 5:
        return
    for column, values in zip(table.names, features.T, strict=True):
        if words_of(column)[-1:] == ["id"] and len(np.unique(values)) == len(values):
            _warn(f"{name}: {quoted(column)} looks like ids. If it is, add it to `ignore`.")


def _warn(message: str) -> None:
    warnings.warn(message, SettingsWarning, stacklevel=3)
