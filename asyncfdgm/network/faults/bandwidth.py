"""Links that can send only so many bytes a second."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

from asyncfdgm.network.message import Message


class Transmitters:
    """Each direction of a link sends one message at a time, in the order given."""

    def __init__(self) -> None:
        self._queues: dict[tuple[str, str], deque[tuple[float, float, Message]]] = {}
        """When each message's first byte leaves, and its last."""

    def enqueue(self, message: Message, bandwidth: float, now: float) -> float:
        """Return the seconds until the message has left whole."""
        queue = self._queues.setdefault((message.sender, message.receiver), deque())
        while queue and queue[0][1] <= now:
            queue.popleft()
        begins = queue[-1][1] if queue else now
        queue.append((begins, begins + message.size / bandwidth, message))
        return queue[-1][1] - now

    def busy_until(self, name: str, peer: str) -> tuple[float, float]:
        """When the link will have sent all it holds, to the peer and from it."""
        ours, theirs = self._queues.get((name, peer)), self._queues.get((peer, name))
        return ours[-1][1] if ours else -math.inf, theirs[-1][1] if theirs else -math.inf

    def keep(self, peers: Mapping[str, Sequence[str]]) -> None:
        """Empty the queues of all other links than these."""
        self._queues = {(u, v): q for (u, v), q in self._queues.items() if v in peers.get(u, ())}

    def withdraw(self, now: float) -> set[Message]:
        """Take back the messages that have not begun to leave."""
        unsent = set()
        for queue in self._queues.values():
            while queue and queue[-1][0] >= now:
                unsent.add(queue.pop()[2])
        return unsent
