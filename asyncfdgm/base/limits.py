"""How much an input may hold. Each limit is above real use and below what exhausts memory."""

from dataclasses import dataclass

from asyncfdgm.base.errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most there may be of something, and what to do about a file that has more."""

    most: int
    unit: str
    remedy: str

    def check(self, count: float, where: str) -> None:
        """Refuse a `count` past the limit. `where` names the file and, if known, the line."""
        if count > self.most:
            raise InputError(f"{where}: over the limit of {self.most:,} {self.unit}. {self.remedy}")


BYTES = Limit(500_000_000, "bytes, packed or unpacked", "Use a part of the file.")
LINE = Limit(10_000_000, "characters in a line", "Write one row a line.")
NODES = Limit(100_000, "nodes", "Check that the right columns name the nodes, or use fewer.")
LINKS = Limit(2_000_000, "links", "Use a sparser network.")
BUSES = Limit(100_000, "buses", "Use a smaller case.")
CASE_ROWS = Limit(300_000, "rows in a table of a case", "Use a smaller case.")
# A node's Hessian takes 8·d² bytes: 800 MB at this width.
FEATURES = Limit(10_000, "features", "Select fewer features.")
CELLS = Limit(100_000_000, "cells (lines times features)", "Use fewer rows or features.")
# A LIBSVM file stays sparse, so its size is what it lists and not its rows times its width.
SPARSE_FEATURES = Limit(1_000_000, "features", "Select fewer, or renumber them without gaps.")
NON_ZEROS = Limit(100_000_000, "non-zeros (`index:value` pairs)", "Use fewer rows or features.")
CLASSES = Limit(1000, "classes", "If the target is a quantity, use the squared loss.")
# A node's step in a shared-resource problem factors a dense matrix of its own variables.
DECISIONS = Limit(3000, "entries in one node's decision", "Share them out among more nodes.")
COUPLING = Limit(100_000_000, "entries of the coupling", "Use fewer rows, lines or agents.")
ROUNDS = Limit(
    1_000_000,
    "rounds in a trace",
    "Raise `round_seconds`, which is in the file's own unit: 1000 is a second of milliseconds. "
    "Or remove the row with a stray first or last time.",
)
PERIODS = Limit(1_000_000, "periods", "Use fewer, or a longer stride.")
# Each round adds over 100 bytes to the history.
TRACKED_ROUNDS = Limit(50_000_000, "rounds in all periods", "Lower `every`, or use fewer periods.")
# A round that repeats the one before shares its links and does not count.
TRACE_LINKS = Limit(20_000_000, "links over all rounds of a trace", "Raise `round_seconds`.")
# Squares of larger numbers, summed over the rows, come close to overflow.
MAGNITUDE = 1e100
# The general solver holds a few matrices of 8·d² bytes: 1.8 GB each at this width.
FACTORED_FEATURES = 15_000
