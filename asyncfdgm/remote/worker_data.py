"""One worker's nodes and their part of the problem."""

from collections.abc import Sequence
from functools import cache

from asyncfdgm.base.errors import InputError, suggest
from asyncfdgm.costs import Cost
from asyncfdgm.engine.emulator import quiet_overflow
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.running import blas_threads_for
from asyncfdgm.files.names import find_node
from asyncfdgm.problems.keys import Host
from asyncfdgm.remote.codec import decode_finite, is_finite, raw
from asyncfdgm.remote.frames import Join, Ready, Terms
from asyncfdgm.remote.handshake import (
    fingerprint,
    named_by_data,
    network_of,
    refuse_changing_costs,
    refuse_emulator_only,
)
from asyncfdgm.scenario.document import Scenario
from asyncfdgm.scenario.network import set_up_network


class WorkerData:
    """The rows stay in here. `join` is all that is said of them before the costs are built."""

    def __init__(
        self, scenario: Scenario, names: Sequence[str], *, allow_few_rows: bool = False
    ) -> None:
        refuse_emulator_only(scenario)
        self._scenario, self._hosting = scenario, scenario.keys.problem.hosting()
        self._network = network = None if named_by_data(scenario) else set_up_network(scenario)
        known, aliases = (network.site.nodes, network.site.aliases) if network else (names, {})
        everyone = set(known)
        own = {find_node(name, everyone, aliases): name for name in names}
        if (odd := own.get(None)) is not None:
            raise InputError(f"--nodes: {odd!r} is not in the network. {suggest(odd, known)}")
        if not own or len(own) < len(names):
            raise InputError("--nodes must name each of this worker's nodes once, such as a,b,c.")

        @cache
        def node_of(name: str) -> str | None:
            return node if (node := find_node(name, everyone, aliases)) in own else None

        self.nodes = tuple(filter(None, own))
        host = Host(scenario.files, scenario.keys.seed, self.nodes, node_of, allow_few_rows)
        _refuse_overflow(offer := self._hosting.offer(host))
        self.notes = self._hosting.notes
        self.join = Join(self.nodes, fingerprint(scenario), raw(offer))

    def build(self, terms: Terms) -> tuple[Experiment, dict[str, Cost], Ready]:
        network, hosting = self._network or network_of(self._scenario, terms.seats), self._hosting
        built = hosting.build(network.site, decode_finite(terms.terms, hosting.terms_type))
        refuse_changing_costs(self._scenario, built, network.experiment)
        if missing := [name for name in self.nodes if name not in built.costs]:
            maker = self._scenario.keys.problem.function or "The problem"
            raise InputError(f"{maker} made no cost for node {missing[0]!r}. Add one.")
        costs = {name: built.costs[name] for name in self.nodes}
        with blas_threads_for(costs), quiet_overflow():
            _refuse_overflow(profiles := network.experiment.profiles(costs))
        return network.experiment, costs, Ready(profiles, raw(hosting.outline(built, self.nodes)))


def _refuse_overflow(summary: object) -> None:
    """The coordinator would drop a summary that is not finite, and wait for another."""
    if not is_finite(summary):
        raise InputError("The squares of the numbers in this worker's data overflow. Rescale them.")
