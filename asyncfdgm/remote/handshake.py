"""What hosts must have in common before a run, and the standardisation that they then share."""

import hashlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from asyncfdgm.readers.names import natural_order, whole
from asyncfdgm.readers.wording import listed
from asyncfdgm.remote.frames import Join, Terms
from asyncfdgm.scenario.dataset import Moments, Scaling
from asyncfdgm.scenario.document import FILE_KEYS, Scenario
from asyncfdgm.scenario.keys import CostKeys, GeneratorKeys, PositionKeys, ProblemKeys
from asyncfdgm.scenario.network import NetworkSetup, set_up_network
from asyncfdgm.scenario.parsing import dotted

_LOCAL_KEYS = {
    # Only the coordinator acts on these.
    *("rounds", "tolerance", "sweep"),
    # These say how to read one host's file. The features and classes that result are compared.
    *(f"problem.{key}" for key in ("data", "ignore", "missing", "labels", "features")),
    *(f"problem.{key}" for key in ("encoding", "delimiter", "decimal", "header", "sheet")),
}
_LONGEST_VALUE = 40
_CODE, _PYTHON = "the code of", "under Python {}.{}".format(*sys.version_info)


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """Each shared setting as short text. A file counts by its content, not its path."""
    settings = {"the version of asyncfdgm": metadata.version("asyncfdgm")}
    settings["method.name"] = scenario.keys.method.name
    settings |= {f"{_CODE} {name} {_PYTHON}": code for name, code in scenario.digests().items()}
    shared = {name: value for name, value in vars(scenario.keys).items() if name not in _LOCAL_KEYS}
    tables = {k: vars(v) if hasattr(v, "__dict__") else v for k, v in shared.items()}
    if isinstance(topology := scenario.keys.network.topology, PositionKeys):
        tables["network"] = tables["network"] | {"topology": vars(topology)}
    for key, value in dotted(tables):
        if key in _LOCAL_KEYS or (key == "problem.test" and not isinstance(value, float)):
            continue
        text = repr(value)
        if key in FILE_KEYS and isinstance(value, str):
            content = scenario.files.source(value).data.replace(b"\r\n", b"\n")
            text = f"a file with digest {digest(content)}"
        elif len(text) > _LONGEST_VALUE:
            text = f"a value with digest {digest(text.encode())}"
        settings[key] = text
    return settings


def settings_mismatch(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str | None:
    differing = [key for key in {**ours, **theirs} if theirs.get(key) != ours.get(key)]
    # Code is compared as bytecode, which another version of Python writes differently.
    differing = [k for k in differing if not k.startswith(_CODE) or (k in ours and k in theirs)]
    if not differing:
        return None
    key = differing[0]
    more = f" ({listed(differing[1:])} also differ)" if differing[1:] else ""
    return (
        f"The settings differ: {key} is {theirs.get(key)} at the worker and {ours.get(key)} at "
        f"the coordinator{more}. Give both the same scenario, --set and --plugin, or another run "
        "its own --run."
    )


def data_mismatch(join: Join, other: Join) -> str | None:
    """Say why two workers' rows cannot belong to one problem, if they cannot."""
    where = f"that of node {other.nodes[0]!r}"
    if len(join.features) != len(other.features):
        return (
            f"The dimension differs: this worker's data has {len(join.features)} features and "
            f"{where} has {len(other.features)}. Use the same columns everywhere, or set "
            "problem.features for LIBSVM files."
        )
    for number, (own, usual) in enumerate(zip(join.features, other.features, strict=True), 1):
        if own != usual:
            return (
                f"Feature {number} is {own!r} in this worker's data and {usual!r} in {where}. "
                "Use the same column names in the same order."
            )
    if _spelled(join.classes) != _spelled(other.classes):
        return (
            f"The classes −1 and +1 are {join.classes} in this worker's data and {other.classes} "
            f"in {where}. Use the same labels, and set problem.labels."
        )
    return None


def _spelled(classes: tuple[str, str] | None) -> list[str]:
    return ["-" * label.startswith("-") + whole(label.lstrip("+-")) for label in classes or ()]


def same_rows(join: Join, earlier: Join) -> bool:
    """Say whether a worker has come back with the rows it had, as far as can be told."""
    now, then = join.moments, earlier.moments
    return (
        (join.digest, now.count) == (earlier.digest, then.count)
        and np.allclose([*now.mean, join.target_mean], [*then.mean, earlier.target_mean])
        and np.allclose(now.squares, then.squares)
    )


def named_by_data(scenario: Scenario) -> bool:
    """Say whether a generated topology takes its nodes' names from the data's node column.

    No host need see all of that column, so across hosts the names are those the workers claim.
    """
    topology = scenario.keys.network.topology
    generated = isinstance(topology, GeneratorKeys) and not isinstance(topology.nodes, list)
    return generated and getattr(scenario.keys.problem, "node_column", None) is not None


def network_of(scenario: Scenario, seats: Sequence[Sequence[str]]) -> NetworkSetup:
    """The network of a scenario that is `named_by_data`, once every node has been claimed."""
    return set_up_network(scenario, natural_order(name for nodes in seats for name in nodes))


@dataclass(frozen=True)
class Agreement:
    """Fixed when the last worker has joined. A worker that comes back gets the same terms."""

    joins: Sequence[Join]
    samples: int
    scaling: Scaling

    @classmethod
    def reach(cls, problem: ProblemKeys | CostKeys, joins: Sequence[Join]) -> "Agreement":
        if isinstance(problem, CostKeys):
            return cls(joins, 1, Scaling(np.zeros(0), np.zeros(0), False))
        # Copies of one file hold the same rows, which count once.
        distinct = {join.digest or join.nodes: join for join in joins}.values()
        moments = Moments.pool(join.moments for join in distinct)
        level = sum(join.moments.count / moments.count * join.target_mean for join in distinct)
        scaling = Scaling.fit(moments, problem.standardize, problem.intercept, level)
        return cls(joins, moments.count, scaling)

    @property
    def seats(self) -> tuple[tuple[str, ...], ...]:
        return tuple(join.nodes for join in self.joins)

    def terms(self, join: Join) -> Terms:
        copies = (other for other in self.joins if join.digest and other.digest == join.digest)
        sharers = tuple(name for other in copies for name in other.nodes)
        return Terms(self.seats, sharers, self.samples, self.scaling)

    def notes(self) -> Iterator[str]:
        if (files := len({join.digest for join in self.joins})) > 1:
            yield (
                f"The workers read {files} different data files with {self.samples} rows in all. "
                "Each was dealt among the nodes of the workers that read it."
            )
