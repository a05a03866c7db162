"""A fit whose rows are on several hosts, which agree on the columns and their scaling."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct, msgpack
from msgspec.structs import replace

from asyncfdgm.base.arrays import Array, plain
from asyncfdgm.base.errors import InputError, SettingsWarning, blaming
from asyncfdgm.base.wording import counted
from asyncfdgm.files.categories import Columns
from asyncfdgm.files.samples import Table
from asyncfdgm.problems.consensus.problem import Consensus
from asyncfdgm.problems.fit.building import deal_rows, make_costs
from asyncfdgm.problems.fit.dataset import Moments, Scaling, class_totals, counting, weighs
from asyncfdgm.problems.fit.pooling import (
    Summary,
    Totals,
    data_mismatch,
    pooled_columns,
    same_rows,
)
from asyncfdgm.problems.fit.problem import Fit
from asyncfdgm.problems.fit.settings import FitSettings
from asyncfdgm.problems.fit.tables import read_data, training_and_test
from asyncfdgm.problems.keys import Host, Hosting, Site
from asyncfdgm.problems.problem import Problem

FEWEST_ROWS = 5
"""The mean of one row is that row, and what a node sends gives away a few as easily."""


class Pool(Struct, frozen=True):
    """What a host needs to turn its rows into costs."""

    columns: Columns
    scaling: Scaling
    samples: Annotated[int, Meta(ge=1)]
    totals: Totals
    sharers: tuple[str, ...] = ()
    """The nodes among which this host's file is dealt, if its rows name no node."""


class FitHosting(Hosting):
    private = True
    offer_type, terms_type = Summary, Pool

    def __init__(self, keys: FitSettings) -> None:
        self._settings = keys
        self.names_nodes = keys.node_column is not None

    def offer(self, host: Host) -> Summary:
        keys, self._host = self._settings, host
        whole = host.files.once(read_data, keys.for_reading())
        self._table = table = training_and_test(keys, host.files, host.seed)[0]
        self.notes = table.notes
        if whole.holders is not None:
            whole, table = _own_rows(whole, host.node_of), _own_rows(table, host.node_of)
            # The words of other nodes' rows stay here. Those of held-out rows count, as in `run`.
            table = table.with_columns(whole.without_unused_words().columns)
        weighty = counting(table, keys.class_weight)
        count, width = weighty.features.shape
        if len(whole.target):  # rows that are held out or of weight 0 show in the words too
            self._refuse_few("This worker", count)
        else:
            message = "No row of the data belongs to this worker's nodes, so they only relay."
            warnings.warn(message, SettingsWarning, stacklevel=2)
        for node, held in Counter(map(host.node_of, weighty.holders or ())).items():
            self._refuse_few(f"Node {node!r}", held)
        moments = Moments(count, np.zeros(width), np.zeros(width))
        weighted = table.weights is not None or keys.class_weight is not None
        return Summary(
            host.nodes,
            table.columns,
            table.numbering,
            table.classes,
            Moments.of(weighty.features) if keys.standardize else moments,
            len(table.target) - count,
            _digest(table) if table.holders is None else None,
            keys.center_of(weighty.target),
            tuple(total * weighted for total in class_totals(table)),
        )

    def build(self, site: Site, terms: Pool) -> Problem:
        keys = self._settings
        with blaming(site.path):
            table = self._table.with_columns(terms.columns)
            rows = deal_rows(keys, site, table, set(terms.sharers))
            own = {name: rows[name] for name in self._host.nodes}
            costs = make_costs(keys, site, table, own, terms.scaling, terms.samples, terms.totals)
        has_say = weighs(table, keys.class_weight)
        for name, indices in own.items():
            if held := int(has_say[indices].sum()):
                self._refuse_few(f"Node {name!r}", held)
        return Consensus(costs)

    def _refuse_few(self, holder: str, count: int) -> None:
        if count < FEWEST_ROWS and not self._host.allow_few_rows:
            raise InputError(
                f"{holder} has {counted(count, 'row')} of {self._settings.data} to fit, not "
                "counting any that are held out or of weight 0. Others could work out so few from "
                f"what it sends. Give it at least {FEWEST_ROWS}, or pass --allow-few-rows."
            )

    def mismatch(self, offer: Summary, other: Summary) -> str | None:
        return data_mismatch(offer, other)

    def is_same(self, offer: Summary, earlier: Summary) -> bool:
        return same_rows(offer, earlier)

    def agree(self, offers: Sequence[Summary], whole: Problem | None) -> list[Pool]:
        keys, columns = self._settings, pooled_columns(offers)
        # Copies of one file hold the same rows, which count once.
        files = list({each.digest or each.nodes: each for each in offers}.values())
        if not any(counts := [each.moments.count for each in files]):
            raise InputError("No worker has a row for its nodes. Check problem.node_column.")
        moments = Moments.pool(each.moments.mapped(each.columns, columns) for each in files)
        level = keys.center_of(np.repeat([each.level for each in files], counts))
        scaling = Scaling.fit(moments, keys.standardize, keys.intercept, level)
        totals = tuple(np.sum([each.totals for each in files], axis=0).tolist())
        if isinstance(whole, Fit):
            # Pooled moments differ from the whole table's in the last bit, and so would iterates.
            scaling, totals = whole.scaling, class_totals(whole.table)
        pool = Pool(columns, scaling, moments.count + sum(each.masked for each in files), totals)
        self._hosted = _HostedFit(pool, offers[0].classes, keys.test is not None)
        if len(files) > 1 and not self.names_nodes:
            self.notes += (
                f"The workers read {len(files)} different data files with {pool.samples} rows in "
                "all. Each was dealt among the nodes of the workers that read it.",
            )
        if len({each.numbering.first for each in offers if each.numbering}) > 1:
            self.notes += (
                "Some of the LIBSVM files have index 0, so all were read as counting from 0.",
            )
        copies = [[o for o in offers if own.digest and o.digest == own.digest] for own in offers]
        return [replace(pool, sharers=sum((o.nodes for o in each), ())) for each in copies]

    def problem(self, outlines: Sequence[None]) -> Problem:
        return self._hosted


class _HostedFit(Consensus):
    kind = Fit.kind

    def __init__(self, pool: Pool, classes: tuple[str, ...] | None, tested: bool) -> None:
        super().__init__({})
        self._pool, self._classes, self._tested = pool, classes, tested

    def describe(self, x: Array | None) -> dict[str, Any]:
        pool = self._pool
        model = {} if x is None else pool.scaling.model(x, pool.columns, self._classes)
        return dict(plain(model), samples=pool.samples)

    def doubts(self) -> list[str]:
        return ["Held-out rows stay on their hosts, so there is no test score."] * self._tested


def _own_rows(table: Table, node_of: Callable[[str], str | None]) -> Table:
    return table.only(np.array([node_of(each) is not None for each in table.holders or ()], bool))


def _digest(table: Table) -> str:
    rows = table.features
    parts = [rows] if isinstance(rows, np.ndarray) else [rows.data, rows.indices, rows.indptr]
    parts += [table.target] if table.weights is None else [table.target, table.weights]
    # Rows of other words, or at other indices, can be the same numbers.
    numbers = b"".join(part.astype("<f8").tobytes() for part in parts)
    return hashlib.sha256(msgpack.encode(table.columns) + numbers).hexdigest()[:16]
