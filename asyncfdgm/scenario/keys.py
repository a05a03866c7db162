"""The keys of a scenario file. `docs/scenarios.md` describes each."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import Field, dataclass, field, fields
from typing import Any, Literal, TypeGuard

from asyncfdgm.base.errors import (
    InputError,
    SettingsWarning,
    check_choice,
    check_count,
    check_number,
)
from asyncfdgm.base.fields import setting
from asyncfdgm.engine.history import SPENT, check_budget
from asyncfdgm.files.named import TextKeys
from asyncfdgm.files.networks.topologies import Format
from asyncfdgm.methods import FdgmAA, MethodSettings
from asyncfdgm.methods.registry import REGISTERED, is_built_in
from asyncfdgm.network.faults import channels
from asyncfdgm.network.faults.events import (
    Join,
    Leave,
    Lie,
    NodeEvent,
    Pause,
    Restart,
    Slow,
)
from asyncfdgm.network.faults.settings import Faults
from asyncfdgm.problems.keys import Name, ProblemKeys
from asyncfdgm.problems.kinds import BUILT_IN
from asyncfdgm.protocol.settings import Protocol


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
    directed: bool = False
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
class StressKeys:
    links: int = 3
    outage: int | None = None
    trials: int = 100
    round: int | None = None

    def __post_init__(self) -> None:
        check_count("links", self.links, least=1, most=100)
        check_count("trials", self.trials, least=1, most=100_000)
        for key in ("outage", "round"):
            check_count(key, 1 if (value := getattr(self, key)) is None else value, least=1)


@dataclass(frozen=True)
class CompareKeys:
    methods: tuple[str | dict[str, Any], ...] | None = None
    by: str | None = None
    best: Literal["highest", "lowest"] | None = None
    budget: dict[str, float] = field(default_factory=dict)
    axes: tuple[str, ...] = ()
    trials: int = 12
    seeds: int = 6

    def __post_init__(self) -> None:
        if self.methods is not None and not 0 < len(self.methods) <= 50:
            raise InputError('methods must list 1 to 50 methods, such as ["admm", "nids"].')
        check_budget(self.budget)
        for cost in self.axes:
            check_choice("axes", cost, SPENT)
        check_count("trials", self.trials, most=1000)
        check_count("seeds", self.seeds, least=1, most=1000)


@dataclass(frozen=True)
class ScenarioKeys:
    problem: ProblemKeys
    network: NetworkKeys
    method: MethodSettings = field(default_factory=FdgmAA)
    protocol: Protocol = field(default_factory=Protocol)
    faults: Faults = field(default_factory=Faults)
    seed: int = 0
    rounds: int = setting(2000, local=True)
    tolerance: float = setting(1e-10, local=True)
    budget: dict[str, float] = setting(factory=dict, local=True)
    record: tuple[str, ...] = setting((), local=True)
    start: str | list[float] | None = setting(None, file=True)
    sweep: dict[str, Any] = setting(factory=dict, aside=True)
    stress: StressKeys = setting(factory=StressKeys, aside=True)
    compare: CompareKeys = setting(factory=CompareKeys, aside=True)

    def __post_init__(self) -> None:
        linked = self.network.topology is not None or self.network.trace is not None
        if not (linked or self.problem.has_network):
            raise InputError("network: Give either topology or trace, and not both.")


TABLES: dict[str, tuple[Any, ...]] = {
    "problem": BUILT_IN,
    "network": (NetworkKeys,),
    "protocol": (Protocol,),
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


FILE_KEYS = marked("file")


def is_path(key: str, value: object) -> TypeGuard[str]:
    """Whether this value of a dotted key names a file."""
    return (
        key in FILE_KEYS
        and isinstance(value, str)
        and value not in FILE_KEYS[key].metadata["words"]
    )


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


def warn_of_idle_keys(keys: ScenarioKeys, swept: Collection[str] = ()) -> None:
    for key, acts, condition in _conditions(keys, swept):
        section, name = key.split(".")
        table = getattr(keys, section)
        if not acts and getattr(table, name) != getattr(type(table), name):
            warnings.warn(
                f"{key} has no effect without {condition}.", SettingsWarning, stacklevel=2
            )


def _conditions(keys: ScenarioKeys, swept: Collection[str]) -> Iterator[tuple[str, object, str]]:
    """Each key that needs something else, whether it has that, and what it is."""
    network = keys.network
    for name, acts, condition in keys.problem.conditions():
        yield f"problem.{name}", acts, condition
    yield "network.up", network.schedule == "random", 'schedule = "random"'
    for name in ("columns", "round_seconds", "repeat"):
        yield f"network.{name}", network.trace, "a trace"
    from_file = network.trace or isinstance(network.topology, str | PositionKeys)
    yield "network.format", isinstance(network.topology, str), "a topology file"
    for name in ("delimiter", "decimal", "header", "sheet", "nodes", "largest_component"):
        yield f"network.{name}", from_file, "a trace or a topology file"
    yield "network.directed", from_file or network.topology, "a topology or a trace"
    yield "network.encoding", from_file or network.failures, "a file to read"
    # With every working link up there is nothing to repair, and B only counts the violations.
    changing = network.trace or network.schedule not in (None, "static")
    failing = network.failures or keys.faults.events
    counts = failing and ("network.B" not in swept or network.connectivity == "require")
    for name in ("B", "connectivity"):
        yield f"network.{name}", changing or counts, 'a schedule that changes, such as "periodic"'
