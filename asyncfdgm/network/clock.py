"""Virtual time."""

import heapq
import math
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Clock(Generic[Item]):
    """A heap of items that fall due in the order of (time, when they were scheduled)."""

    def __init__(self) -> None:
        self.now = 0.0
        self._heap: list[tuple[float, int, Item]] = []
        self._sequence = 0

    @property
    def next_time(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    @property
    def overflowed(self) -> bool:
        return bool(self._heap) and self.next_time == math.inf

    def schedule(self, time: float, item: Item) -> None:
        self._sequence += 1
        heapq.heappush(self._heap, (time, self._sequence, item))

    def pop(self) -> Item:
        """Move time on to the next item and return it."""
        time, _, item = heapq.heappop(self._heap)
        self.now = max(self.now, time)
        return item

    def cancel(self, unwanted: Callable[[Item], bool]) -> list[Item]:
        """Remove the unwanted items and return them."""
        entries, self._heap = sorted(self._heap), []  # a sorted list is a heap
        cancelled = []
        for entry in entries:
            if unwanted(entry[2]):
                cancelled.append(entry[2])
            else:
                self._heap.append(entry)
        return cancelled
