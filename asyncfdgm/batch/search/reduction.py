"""Delta debugging (Zeller and Hildebrandt 2002)."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def reductions(
    items: Sequence[Item],
    first_bad: Callable[[Iterator[list[Item]]], int | None],
    suspects: Sequence[Item] = (),
) -> Iterator[list[Item]]:
    """Yield ever shorter bad lists, until no single item can go. The empty list must be good.

    `first_bad` tries lists in order, and gives the position of the first that is still bad. Pieces
    are cut out from the end, since early faults tend to do most harm and later ones rest on them.
    `suspects` are tried alone first: cutting can end at a pair although some other item suffices.
    """
    if len(items) > 2 and (alone := first_bad([each] for each in suspects)) is not None:
        yield [suspects[alone]]
        return
    kept, size, changed = list(items), len(items), False
    while len(kept) > 1 and (size > 1 or changed):
        size, end, changed = (min(size, len(kept)) + 1) // 2, len(kept), False
        while end > 0:
            pieces = [slice(max(stop - size, 0), stop) for stop in range(end, 0, -size)]
            pieces = [each for each in pieces if each.stop - each.start < len(kept)]
            rests = (kept[: each.start] + kept[each.stop :] for each in pieces)
            if (found := first_bad(rests)) is None:
                break
            end, changed = pieces[found].start, True
            kept = kept[:end] + kept[pieces[found].stop :]
            yield kept
