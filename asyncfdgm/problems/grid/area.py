"""One area of a grid, as a cost of the angles at its tie lines. `docs/grids.md` has the model.

It is built from the area's own buses, units and lines, and from its tie lines alone. The inner
angles follow from what is injected, so a solve decides only the outputs and the far ends' angles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.arrays import Array, Indices, Mask
from asyncfdgm.costs.cost import Cost, Solution
from asyncfdgm.costs.solvers import polyhedral
from asyncfdgm.costs.solvers.linear import shifted
from asyncfdgm.costs.solvers.work import WORK, hessian_passes
from asyncfdgm.files.grids.grid import Branch, Bus, Generator, Grid
from asyncfdgm.problems.grid.flows import Flows
from asyncfdgm.problems.grid.supply import blocks_of, fixed_cost

RADIAN = 1000.0
"""In the units of `x`, in which a usual line carries a few MW for each."""
SPAN, USUAL_PRICE = 100.0, 30.0
"""The first penalty makes a tie's price rise by the area's marginal cost over this many MW."""
LEVEL = 0.5
"""Its share on each angle by itself, beside that on the ties' flows."""
TIE = 1e-6
"""The share of it that ties a decision to the last one, and so picks one of several as good."""


class Territory(NamedTuple):
    """All that an area knows. Places past its `buses` are the far ends of its tie lines."""

    buses: Sequence[Bus]
    units: Sequence[Generator]
    """A DC line that leaves the area delivers to no bus."""
    imports: Sequence[tuple[int, float]]
    """For each DC line that enters it, the bus and the share that arrives."""
    lines: Sequence[Branch]
    """Only those whose first end is its own have their limits."""
    shared: Sequence[tuple[str, int]]
    """The entries of `x`: the "angle" of a bus, or the flow of an "export" unit or an "import"."""


class _Hint(NamedTuple):
    decided: Array
    held: Mask
    forces: Array


class Area(Cost):
    """Its `decision` holds its blocks' outputs, its buses' prices and its lines' prices."""

    modulus, accuracy = 0.0, 1e-9

    def __init__(self, own: Territory) -> None:
        count, lines = len(own.buses), [each.ends or (0, 0) for each in own.lines]
        far = range(count, max([count - 1, *(max(ends) for ends in lines)]) + 1)
        graph = nx.empty_graph(far.stop)
        graph.add_edges_from(lines)
        islands = [sorted(group) for group in nx.connected_components(graph) if max(group) < count]
        references = (*(group[0] for group in islands), *far)
        limits.COUPLING.check(len(lines) * far.stop, "An area's lines and buses")
        flows = Flows(Grid((Bus("", 0, ""),) * far.stop, (), (*own.lines,), references, ()))
        blocks = [block for row, unit in enumerate(own.units) for block in blocks_of(row, unit)]
        _, lower, upper, slopes, quadratics = np.reshape(blocks, (-1, 5)).T
        # A last column of ones lets every quantity below be linear in the decisions.
        basis = np.eye(len(blocks) + len(own.imports) + len(far) + 1)
        imports, ends = basis[len(blocks) :][: len(own.imports)], basis[-1 - len(far) : -1] / RADIAN
        outputs, self._fixed = np.zeros((len(own.units), len(basis))), 0.0
        injected = -np.outer([*(bus.load for bus in own.buses), *[0] * len(far)], basis[-1])
        for row, unit in enumerate(own.units):
            places = [n for n, block in enumerate(blocks) if block.row == row]
            outputs[row] = basis[places].sum(axis=0) if places else unit.lower * basis[-1]
            self._fixed += fixed_cost(unit, [blocks[n] for n in places])
            injected[unit.bus] += (-1 if unit.delivery else 1) * outputs[row]
            if unit.delivery:
                injected[unit.delivery[0]] += unit.delivery[1] * outputs[row]
        for (bus, share), column in zip(own.imports, imports, strict=True):
            injected[bus] += share * column
        direct, self._ties = np.outer(flows.unloaded, basis[-1]), []
        for row, (line, (u, v)) in enumerate(zip(own.lines, lines, strict=True)):
            if max(u, v) >= count:  # a far angle acts like an injection at the near end
                injected[min(u, v)] += (push := line.susceptance * ends[max(u, v) - count])
                direct[row] += push if u > v else -push
                self._ties.append((u, v, line.susceptance / RADIAN))
        # The `by_` matrices say what a MW at each bus does, from which its price follows.
        by_line, (idle, by_angle) = flows.caused_by(eye := np.eye(far.stop)), flows.angles(eye)
        angles = RADIAN * (by_angle @ injected + np.outer(idle, basis[-1]))
        angles[count:] = RADIAN * ends
        sources, self._entries = {"angle": angles, "export": outputs, "import": imports}, own.shared
        self._shared = np.array([sources[kind][n] for kind, n in own.shared] or [0 * basis[0]])
        self._by_shared = np.zeros((len(self._shared), count))
        for place, (kind, bus) in enumerate(own.shared):
            self._by_shared[place] = RADIAN * by_angle[bus, :count] if kind == "angle" else 0
        members = np.reshape([eye[group].sum(axis=0) for group in islands], (-1, far.stop))
        self._by_limited, zero = np.vstack([by_line, members])[:, :count], np.zeros(len(islands))
        limited = np.vstack([by_line @ injected + direct, members @ injected])
        self._constrain(limited, np.r_[flows.lower, zero], np.r_[flows.upper, zero], lower, upper)
        self._slopes, self._bends = (
            np.pad(v, (0, len(basis) - 1 - len(v))) for v in (slopes, 2 * quadratics)
        )
        self._blocks, self._lines = len(blocks), len(lines)
        self.dimension, self.decides = len(self._shared), len(blocks) + count + len(lines)
        marginal = np.abs(slopes + quadratics * (lower.clip(-1e3, 1e3) + upper.clip(-1e3, 1e3)))
        self._stiffness = (float(marginal.mean()) if marginal.any() else USUAL_PRICE) / SPAN
        self.mean_curvature = float(self.first_penalty(np.arange(self.dimension)).diagonal().mean())

    def _constrain(
        self, limited: Array, least: Array, most: Array, lower: Array, upper: Array
    ) -> None:
        """Make the solver's rows. `_tolls` turns their forces into prices on what is `limited`."""
        lengths = np.linalg.norm(limited[:, :-1], axis=1)
        sides = np.where(lengths > 1e-9, [least, most], np.inf)  # no decision moves the others
        sides[1, least == most] = np.inf
        side, row = np.isfinite(sides).nonzero()
        kind, axes = np.isfinite([lower, upper]).nonzero()
        equal, above = np.r_[0 * axes, (least == most)[row]] > 0, np.r_[kind, side] > 0
        planes = limited[row] / lengths[row, None]
        offsets = np.r_[
            np.array([lower, upper])[kind, axes], sides[side, row] / lengths[row] - planes[:, -1]
        ]
        ranges = np.where(above, 0.0, -np.inf), np.where(above | equal, np.inf, 0.0)
        self._rows = polyhedral.Rows(axes, planes[:, :-1], offsets, *ranges)
        self._tolls = row, -1 / lengths[row]

    def first_penalty(self, entries: Indices) -> Array:
        rows = [self._entries[n] for n in entries] if self._entries else [("", 0)]
        place = {n: k for k, (kind, n) in enumerate(rows) if kind == "angle"}
        ties = [(place[u], place[v], b) for u, v, b in self._ties if u in place and v in place]
        flows = np.zeros((len(ties), len(rows)))
        for row, (u, v, susceptance) in enumerate(ties):
            flows[row, [u, v]] = susceptance, -susceptance
        usual = LEVEL * np.median([b * b for *_, b in ties] or [1.0])
        levels = np.array([usual if kind == "angle" else 1.0 for kind, _ in rows])
        return self._stiffness * shifted(flows.T @ flows, levels)

    def value(self, x: Array) -> float:
        """Smoothed a little, so that it is finite where the angles cannot be met."""
        stiff = 1e6 * (self.mean_curvature or 1.0)
        return stiff * float(x @ x) / 2 - self.solve(stiff * x, None, stiff).conjugate

    def gradient(self, x: Array) -> Array:
        stiff = 1e6 * (self.mean_curvature or 1.0)
        return stiff * (x - self.solve(stiff * x, None, stiff).x)

    def tilted_minimiser(self, w: Array, near: Solution | None, ridge: float) -> Solution:
        return self._solve_penalised(w, near, ridge * np.eye(len(w)))

    def _solve_penalised(self, w: Array, near: Solution | None, matrix: Array) -> Solution:
        rows, shared = self._rows, self._shared[:, :-1]
        if not (near and (hint := near.hint)):
            hint = _Hint(0 * self._slopes, np.zeros(len(rows.offsets), bool), 0 * rows.offsets)
        u, held, forces = hint.decided, hint.held.copy(), hint.forces.copy()
        WORK.get().passes += hessian_passes(len(u))
        slope = self._slopes + self._bends * u + (matrix @ self._x_of(u) - w) @ shared
        try:
            if len(u):
                u = polyhedral.minimise(self._hessian(matrix), slope, u, rows, held, forces)[0]
        except polyhedral.EmptyError:  # the whole grid has a dispatch, so this area has one
            return self._failure("round-off hid the feasible dispatches")
        x, (row, factors) = self._x_of(u), self._tolls
        tolls = np.bincount(row, factors * forces[len(rows.axes) :], len(self._by_limited))
        prices = tolls @ self._by_limited - (matrix @ x - w) @ self._by_shared
        cost = self._fixed + (self._slopes + self._bends * u / 2) @ u
        decision = np.r_[u[: self._blocks], prices, tolls[: self._lines]]
        conjugate = float((w - matrix @ x / 2) @ x - cost)
        return Solution(x, conjugate, True, _Hint(u, held, forces), "", decision)

    def sensitivity(self, solution: Solution, ridge: Array) -> Array:
        face = polyhedral.Face(self._hessian(ridge), self._rows, solution.hint.held)
        return face.compliance(self._shared[:, :-1])

    def _x_of(self, decided: Array) -> Array:
        return np.asarray(self._shared @ np.append(decided, 1.0))

    def _hessian(self, ridge: Array) -> Array:
        shared = self._shared[:, :-1]
        return shifted(shared.T @ ridge @ shared, self._bends + TIE * self._stiffness)
