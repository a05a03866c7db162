"""The messages between nodes, and what a node reports at the barrier.

Arrays in messages are shared, not copied: nothing may change one after it is sent.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

from msgspec import Struct
from msgspec.structs import replace
from numpy import ndarray
from scipy.linalg.blas import dasum

from asyncfdgm.base.arrays import Array
from asyncfdgm.base.precision import FULL
from asyncfdgm.network.message import HEADER_BYTES, Message
from asyncfdgm.protocol.payloads import DOUBLE, all_finite, byte_count, changed, each_array, like

_Parts = tuple[tuple[float, ...], tuple[Array | None, ...]]


class _Laden(Message, frozen=True, gc=False):
    """A message with a method's arrays. Its other fields are a header, which no fault changes."""

    _cargo: ClassVar[tuple[str, ...]]

    def altered(self, change: Callable[[Array], Any]) -> Self:
        each = partial(changed, change)
        return replace(self, **{key: each_array(each, getattr(self, key)) for key in self._cargo})

    def with_values(self, values: Any) -> Self:
        key = self._cargo[0]
        return replace(self, **{key: like(getattr(self, key), values)})

    @property
    def size(self) -> int:
        numbers, arrays = self._parts()
        size = HEADER_BYTES + 8 * len(numbers)
        if self.bits != FULL:
            return size + byte_count(arrays, self.bits)
        for array in arrays:
            if array is not None:
                size += array.nbytes
        return size

    def is_finite(self) -> bool:
        numbers, arrays = self._parts()
        return math.isfinite(sum(numbers)) and all_finite(arrays)

    def _parts(self) -> _Parts:
        """The numbers of its header that cost bytes, and its arrays."""
        raise NotImplementedError


class Share(_Laden, frozen=True, gc=False):
    """A primal method's payload for one neighbour."""

    _cargo = ("values",)

    degree: int
    """The sender's number of live links."""
    values: Any
    """An array, a structure of them, or None for silence, which is not sent unless it `asks`."""
    exchange: int = 0
    """Which of the round's exchanges it belongs to."""

    @property
    def size(self) -> int:
        if type(values := self.values) is ndarray and self.bits == FULL:  # nearly always
            return HEADER_BYTES + 8 + values.nbytes
        if values is None and not self.asks:
            return 0
        return HEADER_BYTES + 8 + byte_count((values,), self.bits)

    def is_finite(self) -> bool:
        if type(values := self.values) is ndarray and values.dtype is DOUBLE and values.ndim == 1:
            return (values.size > 0 and dasum(values) < math.inf) or all_finite(values)
        return all_finite(values)


class State(_Laden, frozen=True, gc=False):
    """The keeper opens an accelerated exchange."""

    _cargo = ("x", "offer", "total")

    load: float
    """The live degree, or for fdgm-qn the inverse of the share that the sender gives this link."""
    modulus: float
    """The modulus of the sender's cost."""
    x: Array
    """The sender's iterate."""
    offer: Array
    """`w` for fdgm-aa, the curvature model for fdgm-qn."""
    version: int
    """The version of the keeper's ledger."""
    total: Array | None
    """The ledger. None if the protocol runs without one."""

    def _parts(self) -> _Parts:
        return (self.load, self.modulus, self.version), (self.x, self.offer, self.total)


class Propose(_Laden, frozen=True, gc=False):
    """The proposer asks for a step: its candidate if it has one, else the plain step."""

    _cargo = ("x", "step", "total")

    load: float
    """As for `State`."""
    modulus: float
    """The modulus of the sender's cost."""
    x: Array
    """The sender's iterate."""
    step: Array | None
    """The candidate, or None."""
    excess: float
    """The proposer's side of the safeguard at the candidate."""
    version: int
    """The version of the ledger on which `x` rests."""
    total: Array | None
    """The proposer's copy of the ledger, sent only to a keeper that has lost its own."""
    alarmed: bool = False
    """Whether the sender knows that some link of the network has long been silent and in doubt."""
    matrix: Array | None = None
    """The upper triangle of the sender's proximal term, if that is a matrix and is news."""

    def _parts(self) -> _Parts:
        return (self.load, self.modulus, self.excess, self.version), (
            self.x,
            self.step,
            self.total,
            self.matrix,
        )


class Commit(_Laden, frozen=True, gc=False):
    """The keeper's decision."""

    _cargo = ("total",)

    version: int
    """The version of the keeper's ledger after the decision."""
    total: Array
    """The ledger, or only this round's step if the protocol runs without one."""
    stepped: bool
    """False if the link sat the round out to bring the two copies of the ledger level."""
    alarmed: bool = False
    """As for `Propose`."""
    matrix: Array | None = None
    """As for `Propose`."""

    def _parts(self) -> _Parts:
        return (self.version, self.stepped), (self.total, self.matrix)


class Request(Message, frozen=True, gc=False):
    """A dual node that runs free asks a neighbour to take a step with it."""


class Accept(Message, frozen=True, gc=False):
    """The neighbour agrees. If it is the end that opens an exchange, it does that instead."""


class Decline(Message, frozen=True, gc=False):
    """The neighbour is busy, or has given the exchange up."""


class Report(Struct, frozen=True, gc=False):
    """A node at the barrier. The counts are since its previous report."""

    x: Array
    missed: tuple[str, ...] = ()
    """Neighbours whose link was up but whose exchange did not complete at this end."""
    oracle_calls: int = 0
    w: Array | None = None
    conjugate: float = 0.0
    candidates: int = 0
    accepted: int = 0
    gradient_calls: int = 0
    """Those of `oracle_calls` that were only gradients."""
    trouble: str = ""
    """Why the node's solver stopped short of its accuracy, if it did."""
    met: tuple[str, ...] = ()
    """When running free, the neighbours with which an exchange did complete at this end."""
    passes: float = 0.0
    """The node's work, in gradients over all of its own data, with what solves spend inside."""
    decision: Array | None = None
    """If `x` is a price, what the solve that gave it decided."""
    suspects: tuple[str, ...] = ()
    """The neighbours that it has cut off."""
    depth: int = 0
    """When running free, the most messages that had to follow one another to bring it here."""
