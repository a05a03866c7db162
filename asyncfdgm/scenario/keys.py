"""The keys of a scenario file. `docs/scenarios.md` describes each."""

import math
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.checks import check_count, check_number
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.fields import setting
from asyncfdgm.costs import Ball, Box, Constraint, Halfspace
from asyncfdgm.files.labels import OtherLabels
from asyncfdgm.files.networks.topologies import Format
from asyncfdgm.files.text.decoding import Dialect
from asyncfdgm.methods import FdgmAA, MethodSettings
from asyncfdgm.methods.registry import REGISTERED, is_built_in
from asyncfdgm.network.faults import channels
from asyncfdgm.network.faults.events import (
    Join,
    Leave,
    Lie,
    NodeEvent,
    Partition,
    Pause,
    RandomFailures,
    Restart,
    Slow,
)
from asyncfdgm.network.faults.settings import LinkFaults, LostMessage
from asyncfdgm.protocol.settings import Protocol

Name = str | int
Vector = float | list[float]


@dataclass(frozen=True, kw_only=True)
class TextKeys:
    """How to read a file that is ambiguous."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.encoding, self.delimiter, self.decimal, self.header, self.sheet)


@dataclass(frozen=True)
class BallKeys:
    radius: float
    center: Vector = 0.0
    node: Name | None = None

    def constraint(self) -> Constraint:
        return Ball(self.center, self.radius)


@dataclass(frozen=True)
class BoxKeys:
    lower: Vector = -math.inf
    upper: Vector = math.inf
    node: Name | None = None

    def constraint(self) -> Constraint:
        return Box(self.lower, self.upper)


@dataclass(frozen=True)
class HalfspaceKeys:
    normal: Vector
    offset: float
    node: Name | None = None

    def constraint(self) -> Constraint:
        return Halfspace(self.normal, self.offset)


ConstraintKeys = BallKeys | BoxKeys | HalfspaceKeys


@dataclass(frozen=True, kw_only=True)
class ProblemKeys(TextKeys):
    """Each host reads its own file its own way. The features and classes are then compared."""

    data: str = setting(local=True, file=True)
    loss: Literal["logistic", "softmax", "squared", "huber"] = "logistic"
    target: Name | None = None
    ignore: tuple[Name, ...] = setting((), local=True)
    missing: Literal["error", "drop"] = setting("error", local=True)
    node_column: Name | None = None
    weight_column: Name | None = None
    class_weight: Literal["balanced"] | dict[str, float] | None = None
    categorical: tuple[Name, ...] = ()
    labels: tuple[Name, ...] | None = setting(None, local=True)
    other_labels: OtherLabels = setting("error", since="0.3.0")
    features: int | None = setting(None, local=True)
    split: Literal["random", "contiguous", "dirichlet"] = "random"
    concentration: float | None = None
    l2: float = 0.01
    l1: float = 0.0
    delta: float | None = None
    standardize: bool = True
    intercept: bool = True
    center_target: bool | Literal["mean"] = True
    l1_on_intercept: bool = False
    constraint: tuple[ConstraintKeys, ...] = ()
    test: str | float | None = setting(None, local=True, file=True)
    encoding: str | None = setting(None, local=True)
    delimiter: str | None = setting(None, local=True)
    decimal: str | None = setting(None, local=True)
    header: bool | None = setting(None, local=True)
    sheet: str | None = setting(None, local=True)
    every: int | None = setting(None, since="0.6.0")
    window: int | None = setting(None, since="0.6.0")
    stride: int | None = setting(None, since="0.6.0")

    def __post_init__(self) -> None:
        _check_periods(self.every, "window", self.window)
        if self.stride is not None and self.window is None:
            raise InputError("stride needs window, the rows of a period. Set that, or remove it.")
        for key, rows in {"window": self.window, "stride": self.stride}.items():
            check_count(key, 1 if rows is None else rows, least=1)
        check_number("l2", self.l2, least=0)
        check_number("l1", self.l1, least=0)
        if self.class_weight is not None and not self.classifies:
            raise InputError(
                "class_weight weighs classes, but this loss fits a quantity. Remove it."
            )
        if isinstance(self.class_weight, dict):
            for label, weight in self.class_weight.items():
                check_number(f"class_weight.{label}", weight, least=0)
        if isinstance(self.test, float) and not 0 < self.test < 1:
            raise InputError(f"test must be a file, or a share such as 0.2, not {self.test:g}.")

    @property
    def classifies(self) -> bool:
        return self.loss in ("logistic", "softmax")

    @property
    def centers_target(self) -> bool:
        return bool(self.center_target) and self.intercept and not self.classifies

    def center_of(self, target: Array) -> float:
        """The level towards which `l2` pulls the intercept.

        The Huber loss pulls back with at most `delta`, too little against a mean that outliers set.
        """
        if not (self.centers_target and len(target)):
            return 0.0
        mean = float(target.mean())
        if self.loss != "huber" or self.center_target == "mean":
            return mean
        median = float(np.median(target))
        return median if self.l2 * abs(mean - median) > (self.delta or 1.0) / 4 else mean

    def for_reading(self) -> "ProblemKeys":
        """Without the keys that have no say in how the data is read."""
        unread: Any = {"split": "random", "concentration": None, "delta": None, "constraint": ()}
        unread |= dict.fromkeys(("class_weight", "every", "window", "stride"))
        unread |= {"center_target": True, "l1_on_intercept": False}
        return replace(self, l2=0.0, l1=0.0, test=None, **unread)


@dataclass(frozen=True)
class CostKeys:
    """A problem whose costs come from a registered function, and not from data."""

    costs: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class GridKeys(TextKeys):
    """Optimal power flow or economic dispatch. Every host reads the same file."""

    grid: str = setting(file=True)
    agents: str | int = "areas"
    line_limits: bool = True
    every: int | None = setting(None, since="0.6.0")
    load: str | None = setting(None, file=True, since="0.6.0")

    def __post_init__(self) -> None:
        _check_periods(self.every, "load", self.load)
        if isinstance(self.agents, int):
            check_count("agents", self.agents, least=1)
        elif self.agents not in ("areas", "buses"):
            raise InputError(f'agents must be "areas", "buses" or a number, not {self.agents!r}.')


def _check_periods(every: int | None, key: str, value: object) -> None:
    """`key` is the one that makes the problem change."""
    if every is None and value is not None:
        raise InputError(f"{key} needs every, the rounds in a period. Set it, such as every = 20.")
    if every is not None:
        check_count("every", every, least=1)
        if value is None:
            raise InputError(f"every needs {key}, which makes the problem change. Set that too.")


@dataclass(frozen=True)
class GeneratorKeys:
    kind: str
    nodes: int | list[Name] | None = None
    links: int | None = None
    radius: float | None = None


@dataclass(frozen=True)
class PositionKeys:
    kind: Literal["geometric"]
    radius: float
    positions: str = setting(file=True)

    def __post_init__(self) -> None:
        check_number("radius", self.radius, above=0)


@dataclass(frozen=True, kw_only=True)
class NetworkKeys(TextKeys):
    topology: str | GeneratorKeys | PositionKeys | None = setting(None, file=True)
    format: Format | None = None
    nodes: tuple[Name, ...] | None = None
    schedule: Literal["static", "periodic", "random", "gossip"] | None = None
    up: float | None = None
    trace: str | None = setting(None, file=True)
    columns: tuple[str, ...] | None = None
    round_seconds: float | None = None
    repeat: bool = True
    largest_component: bool = False
    B: int | None = None
    connectivity: Literal["repair", "require", "observe"] | None = None
    failures: str | None = setting(None, file=True)

    def __post_init__(self) -> None:
        if self.topology is not None and self.trace is not None:
            raise InputError("Give either topology or trace, and not both.")
        if self.trace is not None and self.schedule is not None:
            raise InputError("A trace is its own schedule. Remove the key schedule.")
        if self.schedule == "periodic" and self.B is None:
            raise InputError("A periodic schedule needs B, the number of groups. Set B.")


@dataclass(frozen=True)
class FaultKeys:
    drop: float | channels.GilbertElliott = 0.0
    delay: float | channels.Delay = 0.0
    duplicate: float = 0.0
    link: tuple[LinkFaults, ...] = ()
    node: tuple[NodeEvent, ...] = ()
    partition: tuple[Partition, ...] = ()
    link_failures: RandomFailures | None = None
    compute: float | channels.Delay = setting(0.0, since="0.3.0")
    bandwidth: float | None = None
    message: tuple[LostMessage, ...] = ()
    measured: bool = setting(True, since="0.3.0")
    noise: float = setting(0.0, since="0.6.0")
    corrupt: float = setting(0.0, since="0.6.0")
    bits: int | None = setting(None, since="0.6.0")


@dataclass(frozen=True)
class StressKeys:
    links: int = 3
    outage: int | None = None
    trials: int = 100

    def __post_init__(self) -> None:
        check_count("links", self.links, least=1, most=100)
        check_count("trials", self.trials, least=1, most=100_000)
        if self.outage is not None:
            check_count("outage", self.outage, least=1)


@dataclass(frozen=True)
class CompareKeys:
    methods: tuple[str | dict[str, Any], ...] | None = None
    by: Literal["rounds", "bytes", "gradient_passes", "virtual_seconds", "tracking_error"] = (
        "rounds"
    )
    trials: int = 12
    seeds: int = 6

    def __post_init__(self) -> None:
        if self.methods is not None and not 0 < len(self.methods) <= 50:
            raise InputError('methods must list 1 to 50 methods, such as ["admm", "nids"].')
        check_count("trials", self.trials, most=1000)
        check_count("seeds", self.seeds, least=1, most=1000)


@dataclass(frozen=True)
class ScenarioKeys:
    problem: ProblemKeys | CostKeys | GridKeys
    network: NetworkKeys
    method: MethodSettings = field(default_factory=FdgmAA)
    protocol: Protocol = field(default_factory=Protocol)
    faults: FaultKeys = field(default_factory=FaultKeys)
    seed: int = 0
    rounds: int = setting(2000, local=True)
    tolerance: float = setting(1e-10, local=True)
    record: tuple[str, ...] = setting((), local=True, since="0.4.0")
    start: str | list[float] | None = setting(None, file=True, since="0.6.0")
    sweep: dict[str, Any] = setting(factory=dict, aside=True)
    stress: StressKeys = setting(factory=StressKeys, aside=True)
    compare: CompareKeys = setting(factory=CompareKeys, aside=True)

    def __post_init__(self) -> None:
        linked = self.network.topology is not None or self.network.trace is not None
        if not (linked or isinstance(self.problem, GridKeys)):
            raise InputError("network: Give either topology or trace, and not both.")


TABLES: dict[str, tuple[Any, ...]] = {
    "problem": (ProblemKeys, CostKeys, GridKeys),
    "network": (NetworkKeys,),
    "protocol": (Protocol,),
    "faults": (FaultKeys,),
    "stress": (StressKeys,),
    "compare": (CompareKeys,),
    "": (ScenarioKeys,),
}


def marked(mark: str) -> dict[str, Field[Any]]:
    """By dotted key, the fields for which `fields.setting` was given this mark."""
    methods = [kind for kind in REGISTERED["method"].values() if is_built_in(kind)]
    tables = TABLES | {"network.topology": (PositionKeys,), "method": methods}
    return {
        f"{table}.{each.name}".lstrip("."): each
        for table, classes in tables.items()
        for cls in classes
        for each in fields(cls)
        if each.metadata.get(mark)
    }


FILE_KEYS = tuple(marked("file"))


CONSTRAINTS: dict[str, type[ConstraintKeys]] = {
    "ball": BallKeys,
    "box": BoxKeys,
    "halfspace": HalfspaceKeys,
}
EVENTS: dict[str, type[NodeEvent]] = {
    "pause": Pause,
    "leave": Leave,
    "restart": Restart,
    "slow": Slow,
    "join": Join,
    "lie": Lie,
}
LOSSES = {"gilbert-elliott": channels.GilbertElliott}
DELAYS: dict[str, type[channels.Delay]] = {
    "constant": channels.Constant,
    "uniform": channels.Uniform,
    "exponential": channels.Exponential,
    "lognormal": channels.Lognormal,
    "pareto": channels.Pareto,
}
