"""What hosts must have in common before a run, and the columns and scaling that they then share."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.files.categories import Columns, is_flag, lookalikes, sorted_words
from asyncfdgm.files.names import natural_order, whole
from asyncfdgm.files.samples import Numbering
from asyncfdgm.problems.fit.dataset import Moments, Scaling
from asyncfdgm.problems.fit.keys import FitKeys
from asyncfdgm.problems.keys import ProblemKeys
from asyncfdgm.problems.problem import Problem
from asyncfdgm.remote.frames import Join, Terms
from asyncfdgm.run.identity import Identity, differences, of_scenario
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.keys import GeneratorKeys
from asyncfdgm.scenario.network import NetworkSetup, set_up_network


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def refuse_emulator_only(scenario: Scenario) -> None:
    if scenario.keys.protocol.pacing.runs_free:
        raise InputError(
            f'{scenario.path}: protocol.sync = "free" needs the emulator\'s clock, and does not '
            'run over NATS. Use `asyncfdgm run`, or set it to "barrier" or "deadline".'
        )
    unsent = {"start": scenario.keys.start}
    unsent["problem.every"] = getattr(scenario.keys.problem, "every", None)
    for key in (key for key, value in unsent.items() if value is not None):
        raise InputError(
            f"{scenario.path}: {key} does not run over NATS. Use `asyncfdgm run`, or remove it."
        )


def refuse_changing_costs(scenario: Scenario, problem: Problem, experiment: Experiment) -> None:
    """A worker builds its nodes' costs once."""
    if problem.every:
        cause = "A Changing problem"
    elif any(problem.among(cast.present) is not problem for cast in experiment.casts.values()):
        cause = "A leave or a join that shares out line limits or a total anew"
    else:
        return
    raise InputError(f"{scenario.path}: {cause} does not run over NATS. Use `asyncfdgm run`.")


def fingerprint(scenario: Scenario) -> Identity:
    version = {"the version of asyncfdgm": metadata.version("asyncfdgm")}
    return version | of_scenario(scenario, shared=True)


def settings_mismatch(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str | None:
    if not (found := differences(theirs, ours)):
        return None
    return (
        f"The worker's settings differ from the coordinator's: {listed([*map(str, found)])}. "
        "Give both the same scenario, --set and --plugin, or another run its own --run."
    )


def data_mismatch(join: Join, other: Join) -> str | None:
    """Say why two workers' rows cannot belong to one problem, if they cannot."""
    where = f"that of node {other.nodes[0]!r}"
    if not (join.numbering and other.numbering) and (reason := _column_mismatch(join, other)):
        return reason
    if _spelled(join.classes) != _spelled(other.classes):
        return (
            f"The classes are {join.classes} in this worker's data and {other.classes} "
            f"in {where}. Use the same labels, and set problem.labels."
        )
    return None


def _column_mismatch(join: Join, other: Join) -> str | None:
    where, ours, theirs = f"that of node {other.nodes[0]!r}", join.columns, other.columns
    if len(ours.names) != len(theirs.names):
        return (
            f"The dimension differs: this worker's data has {len(ours.names)} features and "
            f"{where} has {len(theirs.names)}. Use the same columns everywhere."
        )
    for number, (own, usual) in enumerate(zip(ours.names, theirs.names, strict=True), 1):
        if own != usual:
            return (
                f"Feature {number} is {own!r} in this worker's data and {usual!r} in {where}. "
                "Use the same column names in the same order."
            )
    for name in sorted(ours.words.keys() ^ theirs.words.keys()):
        here, there = ("words", "numbers") if name in ours.words else ("numbers", "words")
        return (
            f"Column {name!r} holds {here} in this worker's data and {there} in {where}. "
            "Correct one of them, or list it in problem.categorical on every host."
        )
    return None


def _spelled(classes: tuple[str, ...] | None) -> list[str]:
    return ["-" * label.startswith("-") + whole(label.lstrip("+-")) for label in classes or ()]


def same_rows(join: Join, earlier: Join) -> bool:
    """Say whether a worker has come back with the rows it had, as far as can be told."""
    now, then = join.moments, earlier.moments
    return (
        (join.digest, join.columns, join.masked)
        == (earlier.digest, earlier.columns, earlier.masked)
        and now.count == then.count
        and len(join.totals) == len(earlier.totals)
        and np.allclose(join.totals, earlier.totals)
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
    columns: Columns
    totals: tuple[float, ...] = (0.0, 0.0)

    @classmethod
    def reach(cls, problem: ProblemKeys, joins: Sequence[Join]) -> "Agreement":
        if not isinstance(problem, FitKeys):
            return cls(joins, 1, Scaling(np.zeros(0), np.zeros(0), False), Columns(()))
        # Copies of one file hold the same rows, which count once.
        distinct = {join.digest or join.nodes: join for join in joins}.values()
        columns = _pool_indices(joins) if all(j.numbering for j in joins) else _pool_words(joins)
        moments = Moments.pool(join.moments.mapped(join.columns, columns) for join in distinct)
        levels, counts = zip(*((j.target_mean, j.moments.count) for j in distinct), strict=True)
        level = problem.center_of(np.repeat(levels, counts))
        scaling = Scaling.fit(moments, problem.standardize, problem.intercept, level)
        totals = tuple(map(sum, zip(*(join.totals for join in distinct), strict=True)))
        samples = moments.count + sum(join.masked for join in distinct)
        return cls(joins, samples, scaling, columns, totals)

    @property
    def seats(self) -> tuple[tuple[str, ...], ...]:
        return tuple(join.nodes for join in self.joins)

    def terms(self, join: Join) -> Terms:
        copies = (other for other in self.joins if join.digest and other.digest == join.digest)
        sharers = tuple(name for other in copies for name in other.nodes)
        columns = None if self.columns == join.columns else self.columns
        return Terms(self.seats, sharers, self.samples, self.scaling, columns, self.totals)

    def notes(self) -> Iterator[str]:
        if (files := len({join.digest for join in self.joins})) > 1:
            yield (
                f"The workers read {files} different data files with {self.samples} rows in all. "
                "Each was dealt among the nodes of the workers that read it."
            )
        if len({join.numbering.first for join in self.joins if join.numbering}) > 1:
            yield "Some of the LIBSVM files have index 0, so all were read as counting from 0."


def _pool_words(joins: Sequence[Join]) -> Columns:
    """The columns that one table of all the hosts' rows would have."""
    pooled = {}
    for name in joins[0].columns.words:
        holders = {word: join.nodes[0] for join in joins for word in join.columns.words[name]}
        pooled[name] = words = sorted_words(holders)
        doubted: list[tuple[str, ...]] = [words]
        remedy = ", or list the column in problem.categorical to keep them apart"
        if all(name in join.columns.declared for join in joins):
            # A host that has only yes and no has merged their spellings into one feature.
            doubted, remedy = list(filter(is_flag, (j.columns.words[name] for j in joins))), ""
        if not is_flag(words) and (twins := next(filter(None, map(lookalikes, doubted)), None)):
            one, other = (f"{quoted(word)} at node {holders[word]!r}" for word in twins)
            raise InputError(
                f"In column {name!r}, {one} and {other} differ only in letter case, spacing or a "
                f"last full stop. "
                f"Spell them alike{remedy}."
            )
    columns = Columns(joins[0].columns.names, pooled)
    if pooled:
        limits.FEATURES.check(len(columns.features), "The data, with a column for each word")
    return columns


def _pool_indices(joins: Sequence[Join]) -> Columns:
    """The columns that one LIBSVM file of all the hosts' rows would have."""
    files = {join.nodes[0]: join.numbering for join in joins if join.numbering}
    first = min(file.first for file in files.values())
    # Only a file that shows where the count begins can vouch for where it ends.
    end, witness = max((f.indices.stop, node) for node, f in files.items() if f.first == first)
    limits.SPARSE_FEATURES.check(end - first, f"The data of node {witness!r}")
    ignored = frozenset(index for file in files.values() for index in file.ignored)
    for node, file in files.items():
        if file.last >= end:
            raise InputError(
                f"The LIBSVM file of node {witness!r} counts from 0 to {end - 1}. That of node "
                f"{node!r} has index {file.last} and no 0, so it may count from 1. Number both "
                f"alike, or if both count from 0, set problem.features = {file.last + 1}."
            )
        if kept := [index for index in ignored - file.ignored if index in file.indices]:
            raise InputError(
                f"Index {min(kept)} is in problem.ignore on one host, but not on that of node "
                f"{node!r}. Ignore the same features everywhere."
            )
    return Numbering(first, end - 1, None, ignored).columns()
