"""One worker's nodes and their rows."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from asyncfdgm.base.errors import InputError, SettingsWarning, blaming, suggest
from asyncfdgm.costs import Cost
from asyncfdgm.files.names import find_node
from asyncfdgm.files.samples import Table
from asyncfdgm.problems.consensus.model import Model, model_of
from asyncfdgm.problems.fit.building import deal_rows, make_costs
from asyncfdgm.problems.fit.dataset import Moments, class_totals, counting
from asyncfdgm.problems.fit.keys import FitKeys
from asyncfdgm.problems.fit.tables import read_data, training_and_test
from asyncfdgm.remote.codec import encode, is_finite
from asyncfdgm.remote.frames import Join, Terms
from asyncfdgm.remote.handshake import (
    digest,
    fingerprint,
    named_by_data,
    network_of,
    refuse_changing_costs,
    refuse_emulator_only,
)
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.network import NetworkSetup, set_up_network


class WorkerData:
    """The rows stay in here. `join` is all that is said of them before the costs are built."""

    def __init__(self, scenario: Scenario, names: Sequence[str]) -> None:
        refuse_emulator_only(scenario)
        self._scenario = scenario
        self._network = None if named_by_data(scenario) else set_up_network(scenario)
        self.nodes = tuple(map(self._node, names))
        if not self.nodes or len(set(self.nodes)) < len(self.nodes):
            raise InputError("--nodes must name each of this worker's nodes once, such as a,b,c.")
        self.notes: tuple[str, ...] = ()
        self.models: dict[str, Model | None] = {}
        if isinstance(problem := scenario.keys.problem, FitKeys):
            self.join = self._read(problem)
        else:
            no_rows = Moments(0, np.zeros(0), np.zeros(0))
            self.join = Join(self.nodes, fingerprint(scenario), (), None, no_rows, None, 0.0)

    def _read(self, problem: FitKeys) -> Join:
        self._table = table = training_and_test(
            problem, self._scenario.files, self._scenario.keys.seed
        )[0]
        self.notes = table.notes
        mark = _digest(table) if table.holders is None else None
        if table.holders is not None:
            table = self._own_rows(table, problem)
        counted = counting(table, problem.class_weight)
        count, width = counted.features.shape
        moments = Moments(count, np.zeros(width), np.zeros(width))
        if problem.standardize:
            moments = Moments.of(counted.features)
        self.refuse_overflow(moments)
        weighted = table.weights is not None or problem.class_weight is not None
        return Join(
            self.nodes,
            fingerprint(self._scenario),
            table.names,
            table.classes,
            moments,
            mark,
            problem.center_of(counted.target),
            table.columns if table.columns.words else None,
            tuple(total * weighted for total in class_totals(table)),
            table.numbering,
            len(table.target) - count,
        )

    def _own_rows(self, table: Table, problem: FitKeys) -> Table:
        own = table.only(self._is_own(table))
        if not len(own.target):
            message = "No row of the data belongs to this worker's nodes, so they only relay."
            warnings.warn(message, SettingsWarning, stacklevel=2)
        if not table.columns.words:
            return own
        # The words of other nodes' rows stay here. Those of held-out rows count, as in `run`.
        whole = self._scenario.files.once(read_data, problem.for_reading())
        return own.with_columns(whole.only(self._is_own(whole)).without_unused_words().columns)

    def build(self, terms: Terms) -> tuple[NetworkSetup, dict[str, Cost]]:
        """Return the network, and the costs of this worker's nodes."""
        scenario, problem = self._scenario, self._scenario.keys.problem
        network = self._network or network_of(scenario, terms.seats)
        if not isinstance(problem, FitKeys):
            made = problem.build(network.site)[0]
            refuse_changing_costs(scenario, made, network.experiment)
            costs = made.costs
            if missing := [name for name in self.nodes if name not in costs]:
                raise InputError(
                    f"{problem.function} made no cost for node {missing[0]!r}. Add one."
                )
            self.models = {name: model_of(costs[name]) for name in self.nodes}
            return network, {name: costs[name] for name in self.nodes}
        with blaming(str(scenario.path)):
            self._table = table = self._table.with_columns(terms.columns or self.join.columns)
            rows = deal_rows(problem, network.site, table, set(terms.sharers))
            own = {name: rows[name] for name in self.nodes}
            shared = terms.scaling, terms.samples, terms.totals
            return network, make_costs(problem, network.site, table, own, *shared)

    def refuse_overflow(self, summary: object) -> None:
        """The coordinator would drop a summary that is not finite, and wait for another."""
        if not is_finite(summary):
            data = getattr(self._scenario.keys.problem, "data", "the costs")
            raise InputError(f"The squares of the numbers in {data} overflow. Rescale them.")

    def _node(self, name: str) -> str:
        if self._network is None:
            return name
        nodes = self._network.experiment.schedule.nodes
        if (node := find_node(name, set(nodes), self._network.site.aliases)) is None:
            raise InputError(f"--nodes: {name!r} is not in the network. {suggest(name, nodes)}")
        return node

    def _is_own(self, table: Table) -> NDArray[np.bool_]:
        network, own, holders = self._network, set(self.nodes), table.holders or ()
        nodes = set(network.experiment.schedule.nodes) if network else own
        aliases = network.site.aliases if network else {}
        kept = {holder for holder in set(holders) if find_node(holder, nodes, aliases) in own}
        return np.array([holder in kept for holder in holders], bool)


def _digest(table: Table) -> str:
    rows = table.features
    parts = [rows] if isinstance(rows, np.ndarray) else [rows.data, rows.indices, rows.indptr]
    parts += [table.target] if table.weights is None else [table.target, table.weights]
    # Rows of other words, or at other indices, can be the same numbers.
    return digest(encode(table.columns), *(part.astype("<f8").tobytes() for part in parts))
