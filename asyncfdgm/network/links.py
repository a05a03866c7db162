"""Links between named nodes."""

from collections.abc import Iterable
from typing import TypeAlias

Link: TypeAlias = tuple[str, str]
"""An undirected link, with the end whose name sorts first in front."""


def link(u: object, v: object) -> Link:
    a, b = str(u), str(v)
    return (a, b) if a < b else (b, a)


def neighbours(links: Iterable[Link]) -> dict[str, tuple[str, ...]]:
    """Return each linked node's neighbours, sorted if `links` is."""
    found: dict[str, list[str]] = {}
    for u, v in links:
        found.setdefault(u, []).append(v)
        found.setdefault(v, []).append(u)
    return {name: tuple(peers) for name, peers in found.items()}
