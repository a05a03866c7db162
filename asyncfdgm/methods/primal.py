"""Methods in which each node sends every neighbour a message and then updates."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg.blas import daxpy, dnrm2, dscal

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.errors import InputError, SettingsWarning, check_count
from asyncfdgm.base.precision import FULL
from asyncfdgm.base.seeds import stream
from asyncfdgm.costs import Cost, Solution
from asyncfdgm.costs.composite import knowing
from asyncfdgm.costs.cost import Vouched
from asyncfdgm.costs.solvers.linear import shifted
from asyncfdgm.methods.averaging.aggregates import DEFENCES
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.guess import Guess
from asyncfdgm.methods.oracle import Oracle

PROBED_EVERY = 4
_ONE_ARRAY = "mix takes one array from each neighbour. Pick it out"


class Local:
    """All that a `Method` sees: one node, with no way to reach another.

    Args of methods:
        x: The point at which to take the gradient.
        batch: How many of the node's rows to use. By default all.
        point: Where a gradient step ended.
        step: The length of that step.
        own: The node's own array.
        neighbour: A neighbour's name.
        inbox: An array of the same shape from each neighbour, by name.
        w: The vector of the linear term.
        ridge: The weight of the quadratic term. A matrix stands for the term `x·ridge·x/2`.
        slack: The share of its move by which a wide solve may stop short, to save work.
    """

    _stepped: tuple[Array, Array, float] | None = None
    """The last proximal step: its result, its point and its length."""
    _has_mixed = False
    _probed: tuple[int, Array, Array] | None = None
    """The round until which a sensitivity serves, and the ridge that it was found under."""

    def __init__(
        self,
        name: str,
        cost: Cost,
        neighbours: tuple[str, ...],
        seed: int = 0,
        *,
        bits: int = FULL,
        flaws: Mapping[str, tuple[float, float]] = {},
        guess: Guess | None = None,
        defence: tuple[str, int] | None = None,
        shared: Mapping[str, Indices] | None = None,
    ) -> None:
        self._oracle, self._seed, self._defence = Oracle(cost, watched=cost), seed, defence
        self.name = name
        """The node's name, which is always text."""
        self.cost = cost
        """Its private `Cost`. Calls of `cost.gradient` and `cost.solve` are counted."""
        self.neighbours = neighbours
        """Every neighbour in the base graph that is present, whether its link is up or not."""
        self.listeners: tuple[str, ...] = ()
        """The neighbours whose link from it is up in this round."""
        self.delivery: Mapping[str, float] = {}
        """On one-way links from a trace with delivery ratios, that of each listener's link now."""
        self.shared = shared
        """In an `Overlapping` problem, the places in `x` that each neighbour holds too, in an order
        on which both agree. Otherwise None."""
        self.x: Array = cost.project(guess.x.copy() if guess else np.zeros(cost.dimension))
        """The iterate, which the metrics read. It starts as near to 0 or `start` as it may."""
        self.guess = guess
        """With a `start`: its `x`, the `forces` by neighbour that hold the node at rest there, and
        their sum `slope`. Otherwise None."""
        self.bits = bits
        """The precision to which its messages are rounded."""
        self.flaws = flaws
        """The `noise` and `corrupt` of the link to each neighbour, each in its worse direction, as
        a radio knows them of its channel. It may lack a link that has neither."""
        self.round = 0
        """The round, from 0. A node that runs free counts its own steps instead."""
        self.cost_since = 0
        """The round in which its cost last changed."""
        self.exchange = 0
        """Which of the method's `exchanges` in this round is under way, from 0."""
        self.state: Any = None
        """Whatever the method wants to keep. It is None at first, and again after a restart."""
        self.weights: dict[str, float] = {}
        """This round's Metropolis weight of each neighbour that was heard from."""
        self.refused: list[str] = []
        """The neighbours not in the inbox whose message came, but held a NaN or an infinity."""
        self.suspects: set[str] = set()
        """Put here the neighbours that the method has cut off. The result names them."""
        self._solution: Solution | None = None
        self._question: tuple[Array, float | Array] = self.x, 0.0
        self._projected = self.x, self.x, 1.0

    @cached_property
    def random(self) -> np.random.Generator:
        """A random stream of the node's own, which the run's seed fixes."""
        return stream(self._seed, "node", self.name)

    def gradient(self, x: Array, batch: int | None = None) -> Array:
        """Return the cost's gradient, or an unbiased estimate from `batch` of the node's rows.

        They are `random.choice(cost.samples, batch, replace=False)`, or all if there are no more.
        An L1 term adds its subgradient.
        """
        if batch is None or (rows := self._draw(batch)) is None:
            return self.cost.gradient(x)
        return self.cost.batch_gradient(x, rows)

    def smooth_gradient(self, x: Array, batch: int | None = None) -> Array:
        """Like `gradient`, but without the L1 term, which is left to `proximal_step`."""
        cost, oracle = self.cost, self._oracle
        if cost.smooth:
            return cost.gradient(x) if batch is None else self.gradient(x, batch)
        calls = oracle.gradients
        rows = None if batch is None else self._draw(batch)
        gradient = cost.smooth_gradient(x) if rows is None else cost.smooth_batch_gradient(x, rows)
        oracle.gradients = calls + 1
        return gradient

    def proximal_step(self, point: Array, step: float) -> Array:
        """Return the feasible minimiser of `l1·‖x‖₁ + ‖x − point‖²/(2·step)`.

        It is the step that follows one of this length along `smooth_gradient`. It notes the force
        of the L1 term and the constraints, which shows that `x` is stationary.
        """
        if not step > 0:
            raise InputError(f"proximal_step needs a step above 0, not {step!r}.")
        if self.cost.smooth:
            return point
        x = self.cost.proximal_step(point, step)
        self._stepped = x.copy(), point.copy(), step  # the method may go on to change both
        return x

    def mix(self, own: Array, inbox: Mapping[str, Any]) -> Array:
        """Average `own` with the inbox. The weight of a missing message stays with `own`.

        If the method's `aggregate` names a defence, that takes the place of the weighted mean.
        """
        if self._defence and inbox:
            return self._defend(own, inbox, *self._defence)
        weights, size = self.weights, own.size
        kept = 1.0 - sum(map(weights.__getitem__, inbox))
        doubles = own.dtype.char == "d" and size  # which BLAS scales in half the time
        mixed: Array = dscal(kept, own.flatten()) if doubles else own.ravel() * kept
        try:
            for peer, values in inbox.items():
                mixed = daxpy(values.ravel(), mixed, size, weights[peer])
        except AttributeError:
            raise TypeError(_ONE_ARRAY) from None
        return mixed if own.ndim == 1 else mixed.reshape(own.shape)

    def minimise(self, w: Array, ridge: float | Array, slack: float = 0.0) -> Array:
        """Return the minimiser of `cost(x) + ridge/2·‖x‖² − w·x`, warm-started from the last."""
        w, self._oracle.slack = np.array(w, np.float64), slack
        self._solution = self._oracle.solve(w, self._solution, ridge)
        self._question = w, np.asarray(ridge) if isinstance(ridge, np.ndarray) else ridge
        return self._solution.x

    def x_on(self, neighbour: str) -> Array:
        """Return the entries of `x` that a link carries."""
        return self.x if self.shared is None else self.x[self.shared[neighbour]]

    def minimise_near(
        self, pulls: Iterable[tuple[str, float | Array, Array]], hold: float
    ) -> Array:
        """Return the minimiser of the cost plus `y·ridge·y/2 − w·y` on each link's entries `y`.

        Args:
            pulls: A neighbour, a `ridge` and a `w` for each link that pulls.
            hold: The weight that holds any other shared entry near its present value.
        """
        assert self.shared is not None
        ridge, w = np.zeros((len(self.x), len(self.x))), np.zeros(len(self.x))
        for peer, own, drive in pulls:
            places = self.shared[peer]
            ridge[(places[:, None], places) if np.ndim(own) else (places, places)] += own
            w[places] += drive
        # A private entry is tied only to pick one of several equally good answers.
        ties = np.full(len(w), 0.0 if self.cost.modulus else 1e-8 * hold)
        for peer in self.neighbours:
            ties[self.shared[peer]] = hold
        ties[ridge.diagonal() > 0] = 0
        return self.minimise(w + ties * self.x, shifted(ridge, ties).view(Vouched))

    def sensitivity(self) -> Array:
        """Return the derivative by `w` of the last `minimise_near`, among the shared entries.

        A cost that does not know it is solved again for each entry. That is done only now and then.
        """
        (w, ridge), found = self._question, self._solution
        assert found and self.shared is not None and isinstance(ridge, np.ndarray)
        if (known := self.cost.sensitivity(found, ridge)) is not None:
            return known
        if self._probed is None or self.round >= self._probed[0]:
            moves = np.zeros(ridge.shape)
            for place in np.unique(np.concatenate([*self.shared.values()])):
                push = 1e-4 * (ridge[place, place] * dnrm2(found.x) + dnrm2(w) or 1.0)
                pushed = self.cost.solve(
                    w + push * (np.arange(len(w)) == place), found, ridge.view(Vouched)
                )
                moves[place] = np.nan_to_num(pushed.x - found.x) / push
            self._probed = self.round + PROBED_EVERY + self.round // 4, (moves + moves.T) / 2, ridge
        _, then, before = self._probed
        return np.asarray(np.linalg.solve(shifted(then @ (ridge - before), 1.0), then), float)

    def curvature(self) -> Array | None:
        """The cost's Hessian at `x`, plus the multiplier of a ball that bound the last `minimise`.

        It is None unless `cost.has_hessian`.
        """
        hessian = self.cost.lagrangian_hessian(self.x, self._solution)
        if hessian is not None and self._solution:
            self._solution = knowing(self._solution, hessian)
        return hessian

    def project(self, point: Array, step: float) -> Array:
        """Return the feasible point nearest to the end of a gradient step of this length.

        Unlike `cost.project`, it notes the constraints' force, which shows that `x` is stationary.
        """
        self._projected = self.cost.project(point), point, step
        return self._projected[0]

    def _defend(self, own: Array, inbox: Mapping[str, Any], defence: str, tolerate: int) -> Array:
        if not all(isinstance(values, np.ndarray) for values in inbox.values()):
            raise TypeError(_ONE_ARRAY)
        theirs = np.array([values.ravel() for values in inbox.values()], np.float64)
        weights, self._has_mixed = np.array([self.weights[peer] for peer in inbox]), True
        return DEFENCES[defence](own.ravel(), theirs, weights, tolerate).reshape(own.shape)

    def _draw(self, batch: int) -> Any:
        """The rows of a mini-batch, or None for all of them."""
        check_count("batch", batch, least=1)
        if not (samples := self.cost.samples):
            message = "batch has no effect on a cost with no rows, whose whole gradient is taken."
            warnings.warn(message, SettingsWarning, stacklevel=3)
        return self.random.choice(samples, batch, False) if batch < samples else None

    def _slope(self) -> Array:
        """A subgradient at `x`, with the force of any constraint that is known to bind."""
        x, cost, solution = self.x, self.cost, self._solution
        if not cost.smooth and solution and solution.converged and np.array_equal(solution.x, x):
            w, ridge = self._question
            slope: Array = w - np.dot(ridge, x)
            if self._shows(slope, w):
                return slope
        if self._stepped and np.array_equal(self._stepped[0], x):
            _, point, step = self._stepped
            slope = cost.smooth_gradient(x) + (point - x) / step
            if self._shows(slope, point / step):
                return slope
        nearest, point, step = self._projected
        if nearest is not point and np.array_equal(nearest, x):
            return cost.gradient(x) + (point - x) / step
        return cost.gradient(x)

    def _shows(self, slope: Array, term: Array) -> bool:
        """Whether a slope is more than round-off in a term that a tiny step has made huge."""
        stiffness = self.cost.smoothness or self.cost.modulus
        return bool(dnrm2(term) <= 1e6 * (dnrm2(slope) + stiffness * dnrm2(self.x)))


class Method(MethodSettings, ABC):
    """Subclass this to run your own method. Only `update` is needed.

    One instance serves all nodes, so keep state on `node`. See `docs/extending.md#a-method`.

    Args of methods:
        node: The `Local` that is acting.
        neighbour: The name of the node at the other end of a live link.
        inbox: What arrived in this round, by the sender's name and sorted by it.
        old: The `Cost` that the node had until now.
    """

    exchanges: int = 1
    """How many times a node sends and updates in a round. `node.exchange` tells which it is."""
    # These two have no values here, which a user's dataclass would take for its fields' defaults.
    aggregate: str
    """Set it to `"trimmed"`, `"median"` or `"clipped"`, and `node.mix` defends against liars."""
    tolerate: int
    """The lying neighbours that `"trimmed"` and `"clipped"` allow for. By default 1."""
    changes_arrays: ClassVar[bool] = True
    """False promises never to change an array that was sent or received, and spares the copies.
    A subclass must promise it anew."""
    calls_mix = True

    def hops_per_round(self) -> int:
        return self.exchanges

    def payload_fits(self, shape: Any, dimension: int) -> bool:
        return True

    def start(self, node: Local) -> None:
        """Set up `node.x` and `node.state`, at the outset and after a restart."""

    def cost_changed(self, node: Local, old: Cost) -> None:
        """Learn, at the start of a round, that `node.cost` is a new one. The state is kept."""

    def conserved(self, node: Local) -> Iterable[Array]:
        """Return arrays that add up to zero over all nodes. The harness checks that they do."""
        return ()

    def send(self, node: Local, neighbour: str) -> Any:
        """Return what a neighbour gets: an array, a dictionary or tuple of them, or None."""
        return node.x

    @abstractmethod
    def update(self, node: Local, inbox: Mapping[str, Any]) -> None:
        """Set `node.x` from what arrived."""


def defence_of(method: MethodSettings) -> tuple[str, int] | None:
    """A user's method may have an `aggregate` of its own, which means something else."""
    aggregate = getattr(method, "aggregate", None)
    if method.calls_mix and isinstance(aggregate, str) and aggregate in DEFENCES:
        return aggregate, getattr(method, "tolerate", 1)
    return None
