"""A power grid as the DC model sees it, whichever format it came in. Power is in MW."""

from dataclasses import dataclass
from typing import NamedTuple


class Bus(NamedTuple):
    name: str
    load: float
    area: str
    shunt: float = 0.0
    """The part of `load` that is no demand."""
    island: int = 0
    zone: str = ""


class Generator(NamedTuple):
    """At `p` MW it costs `quadratic·p²` plus its pieces' largest `slope·p + offset`, in $/h."""

    bus: int | None
    """Its place among the buses, or None if it is out of service."""
    lower: float = 0.0
    upper: float = 0.0
    quadratic: float = 0.0
    pieces: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    """Slopes that rise strictly, each with its offset."""
    name: str = ""
    delivery: tuple[int, float] | None = None
    """A DC line takes `p` from its bus, and this other bus gets this share of it."""


class Branch(NamedTuple):
    """It carries `susceptance·(the first end's angle − the second's − shift)`."""

    ends: tuple[int, int] | None
    """Their places among the buses, or None if it is out of service."""
    susceptance: float = 0.0
    """In MW for each radian. That of a bus coupler is infinite."""
    shift: float = 0.0
    """In radians."""
    limit: float = float("inf")
    angles: tuple[float, float] = (-float("inf"), float("inf"))
    """The least and the most of the first end's angle − the second's, in radians."""


@dataclass(frozen=True)
class Grid:
    buses: tuple[Bus, ...]
    """Those in service."""
    generators: tuple[Generator, ...]
    """One for each row of the file's table."""
    branches: tuple[Branch, ...] | None
    """Likewise. A table of generators has None, and a bus for each of its rows."""
    references: tuple[int, ...]
    """In each island, the place of the bus whose angle is 0."""
    notes: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    """What was left out although it could change the answer."""
    dc_lines: tuple[Generator, ...] = ()
