"""Numbers as people write them: decimal commas, grouped thousands and missing values."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from asyncfdgm.base.arrays import Array

MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"})

_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}'’ \xa0\u202f]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """Return the number in a cell, which may be infinite or NaN, or None if there is none."""
    cell = cell.replace("−", "-")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    # Python reads 1_000 as a number; in a data file it is a code.
    if "_" in cell or (decimal == "," and "." in cell):
        return None
    try:
        return float(cell.replace(decimal, "."))
    except ValueError:
        return None


def parse_numbers(cells: Sequence[str], decimal: str) -> Array:
    """Return the cells' numbers, with NaN wherever there is none."""
    joined = "".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return np.fromiter(map(float, plain), float, len(cells))
    return np.array([parse_number(cell, decimal) for cell in cells], dtype=float)


def is_number(cell: str) -> bool:
    """Tell whether a cell is written in digits, with either decimal mark."""
    readable = parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
    return readable and not cell.lstrip("+-").isalpha()
