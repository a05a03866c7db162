"""A user's CVXPY model: checked, copied, and turned into arrays."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from asyncfdgm.base.errors import InputError, require
from asyncfdgm.costs.solvers.cones import Cone, Program, assemble

_REFUSED = ("integer", "boolean", "complex", "imag", "hermitian")
_HONOURED = ("nonneg", "nonpos", "pos", "neg", "bounds")
"""The attributes that the shared variable may have. The others' are left to CVXPY."""


@dataclass(frozen=True, eq=False)
class CvxpyModel:
    """An objective to minimise, under constraints. Any variable but `x` is auxiliary."""

    x: Any
    objective: Any
    constraints: list[Any]

    @staticmethod
    def read(variable: Any, objective: Any, constraints: Iterable[Any]) -> "CvxpyModel":
        """Copy all but the parameters, since we write to variables and nodes may share them."""
        cp = require("cvxpy", "cvxpy")
        constraints = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints)
        if isinstance(objective, cp.Problem):
            objective, constraints = objective.objective, [*constraints, *objective.constraints]
        if isinstance(objective, cp.Minimize | cp.Maximize):
            objective = objective.expr if isinstance(objective, cp.Minimize) else -objective.expr
        if not isinstance(variable, cp.Variable) or variable.size not in (1, *variable.shape):
            raise InputError("variable must be a vector, such as cvxpy.Variable(3).")
        if not (isinstance(objective, cp.Expression) and objective.is_scalar()):
            raise InputError("objective must be a scalar CVXPY expression to minimise.")
        for index, constraint in enumerate(constraints):
            if not isinstance(constraint, cp.Constraint):
                raise InputError(f"constraints[{index}] is not a CVXPY constraint. Rewrite it.")
        for name in variable.attributes.keys() - {*_HONOURED, *_REFUSED}:
            if variable.attributes[name] is not False:
                raise InputError(
                    f"The variable {variable} has the attribute {name}. Write that as a "
                    "constraint, such as x[2] == 0."
                )
        parts = (objective, *constraints)
        leaves = {id(leaf): leaf for part in (variable, *parts) for leaf in part.variables()}
        bounds: list[Any] = []
        for leaf in leaves.values():
            if flags := [name for name in _REFUSED if leaf.attributes[name]]:
                raise InputError(
                    f"The variable {leaf} has the attribute {flags[0]}. "
                    "Use real, continuous variables."
                )
            # Bounds may hold parameters, which a copy reaches more easily in constraints.
            bounds += leaf.domain if leaf.attributes["bounds"] else []
        model = CvxpyModel(variable, objective, constraints + bounds).copied(lambda leaf: leaf)
        parts = (model.objective, *model.coupled())
        if not any(leaf is model.x for part in parts for leaf in part.variables()):
            raise InputError("objective does not depend on the variable.")
        return model

    def parameters(self) -> list[Any]:
        """Return the parameters, also those that CVXPY's own search misses inside an atom."""
        found: dict[int, Any] = {}
        self.copied(lambda leaf: found.setdefault(id(leaf), leaf))
        return list(found.values())

    def copied(self, parameter: Callable[[Any], Any], x: Any = None) -> "CvxpyModel":
        """Return a copy with each parameter passed through a function, and perhaps another x."""
        memo = {} if x is None else {id(self.x): x}
        return CvxpyModel(*_rebuild([self.x, self.objective, self.constraints], parameter, memo))

    def frozen(self) -> "CvxpyModel":
        """Return a copy with constants for parameters and a plain vector for x, if it is convex."""
        cp = require("cvxpy", "cvxpy")
        x = cp.Variable(self.x.size, name=self.x.name())
        shaped = x if self.x.ndim == 1 else cp.reshape(x, self.x.shape, order="F")
        model = self.copied(_constant, shaped)
        extra = [x >= 0] * self.x.is_nonneg() + [x <= 0] * self.x.is_nonpos()
        if extra and model._flaw():
            # CVXPY may need the variable's sign to see that the model is convex.
            model = self.copied(_constant)
            extra.append(model.x == shaped)
        if flaw := model._flaw():
            raise InputError(f"{flaw}. Rewrite it.")
        return CvxpyModel(x, model.objective, model.constraints + extra)

    def _flaw(self) -> str:
        if not self.objective.is_convex():
            return f"CVXPY cannot show that the objective {self.objective} is convex"
        for index, constraint in enumerate(self.constraints):
            if not constraint.is_dcp():
                return f"constraints[{index}] is not a convex CVXPY constraint"
        return ""

    def auxiliaries(self, part: Any) -> set[int]:
        """Identify the auxiliary variables in an expression or a constraint."""
        return {id(leaf) for leaf in part.variables() if leaf is not self.x}

    def is_explicit(self, constraint: Any) -> bool:
        """Whether a constraint's residual follows from x without a solver."""
        cp = require("cvxpy", "cvxpy")
        cones = cp.ExpCone | cp.PowCone3D | cp.PowConeND
        return not (isinstance(constraint, cones) or self.auxiliaries(constraint))

    def curved_part(self) -> Any:
        """Return the sum of the objective's terms that are not piecewise linear, or None."""
        is_sum = type(self.objective) is type(self.x + self.x)
        terms = self.objective.args if is_sum else [self.objective]
        curved = [term for term in terms if not term.is_pwl()]
        return sum(curved[1:], curved[0]) if curved else None

    def coupled(self) -> list[Any]:
        """Return the constraints that reach the objective through auxiliary variables."""
        sets = [self.auxiliaries(constraint) for constraint in self.constraints]
        reached = self.auxiliaries(self.objective)
        while more := set().union(*(own for own in sets if own & reached)) - reached:
            reached |= more
        return [c for c, own in zip(self.constraints, sets, strict=True) if own & reached]

    def canonical(self) -> tuple[Program, float]:
        """Return a frozen model's conic program, and the constant that its objective lacks."""
        cp = require("cvxpy", "cvxpy")
        # The zero term gives x its columns even if nothing else names it.
        objective = cp.Minimize(self.objective + np.zeros(self.x.size) @ self.x)
        try:
            problem = cp.Problem(objective, self.constraints)
            data, _, inverse = problem.get_problem_data(cp.CLARABEL)
            if getattr(data["dims"], "pnd", None):
                data, _, inverse = problem.get_problem_data(_target())
        except (cp.SolverError, ValueError) as error:
            raise InputError(f"CVXPY cannot prepare the model for Clarabel: {error}") from None
        q, A, b, dims = data["c"], sp.csr_array(data["A"]), data["b"], data["dims"]
        P = sp.csr_array(data.get("P", (len(q), len(q))))
        # An infinite bound is no constraint.
        void = dims.zero + np.flatnonzero(b[dims.zero : dims.zero + dims.nonneg] == np.inf)
        kept = np.delete(np.arange(len(b)), void)
        A, b = A[kept], b[kept]
        if not all(np.isfinite(part).all() for part in (P.data, q, A.data, b)):
            raise InputError("The model holds a NaN or an infinite number. Remove it.")
        cones = [Cone("zero", dims.zero), Cone("nonneg", dims.nonneg - len(void))]
        row = dims.zero + cones[1].rows
        turn: Any = sp.eye_array(len(b), format="lil")
        for rows in dims.soc:
            # CVXPY writes a square as ‖(u − v, 2r)‖ ≤ u + v, where u and v have units of their own.
            pair = np.abs(A[row : row + min(rows, 2)].toarray())
            rotated = rows > 2 and ((pair[0] == pair[1]) & (pair[0] > 0)).any()
            if rotated:
                turn[row : row + 2, row : row + 2] = [[0.5, 0.5], [0.5, -0.5]]
            cones.append(Cone("rotated" if rotated else "soc", rows))
            row += rows
        cones += [Cone("psd", order * (order + 1) // 2, order) for order in dims.psd]
        cones += [Cone("exp", 3)] * dims.exp + [Cone("power", 3, alpha) for alpha in dims.p3d]
        x = data["param_prob"].var_id_to_col[self.x.id] + np.arange(self.x.size)
        order = np.concatenate([x, np.delete(np.arange(len(q)), x)])
        P, A = P[order][:, order], turn @ A[:, order]
        program = assemble((P + P.T) / 2, q[order], A, turn @ b, tuple(cones), len(x))
        return program, float(inverse[-1]["offset"])


def detached(parameter: Any) -> Any:
    """Return a new parameter with the same value."""
    twin = require("cvxpy", "cvxpy").Parameter(
        parameter.shape, name=parameter.name(), **parameter.attributes | {"bounds": None}
    )
    twin.value = parameter.value
    return twin


def _target() -> Any:
    """Clarabel without its generalised power cone, in which it stalls. CVXPY then splits those."""
    cp = require("cvxpy", "cvxpy")
    base = require("cvxpy.reductions.solvers.conic_solvers.clarabel_conif", "cvxpy").CLARABEL
    cones = [cone for cone in base.SUPPORTED_CONSTRAINTS if cone is not cp.PowConeND]
    return type("Target", (base,), {"SUPPORTED_CONSTRAINTS": cones, "name": lambda _: "CONIC"})()


def _constant(parameter: Any) -> Any:
    if parameter.value is None:
        raise InputError(f"The model has a parameter without a value, {parameter}. Give it one.")
    return require("cvxpy", "cvxpy").Constant(copy.copy(parameter.value))


def _rebuild(root: Any, parameter: Callable[[Any], Any], memo: dict[int, Any]) -> Any:
    """Copy all but CVXPY's caches, whose native objects crash the interpreter if copied."""
    cp = require("cvxpy", "cvxpy")

    def visit(node: Any) -> Any:
        if type(node) in (list, tuple):
            return type(node)(map(visit, node))
        if isinstance(node, np.ndarray) or sp.issparse(node):
            return copy.deepcopy(node)
        if not isinstance(node, cp.utilities.canonical.Canonical | cp.suppfunc):
            return node
        if id(node) not in memo:
            memo[id(node)] = build(node)
        return memo[id(node)]

    def build(node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return cp.Variable(node.shape, name=node.name(), **node.attributes | {"bounds": None})
        if isinstance(node, cp.Parameter):
            return parameter(node)
        if isinstance(node, cp.Problem):
            return cp.Problem(visit(node.objective), visit(node.constraints))
        new = object.__new__(type(node))
        for name, field in vars(node).items():
            if not (name.startswith("_lazy_") or name.endswith("__cache__")):
                vars(new)[name] = visit(field)
        # An id from another process may be in use in this one.
        for name in vars(new).keys() & {"id", "constr_id"}:
            vars(new)[name] = cp.lin_ops.lin_utils.get_id()
        # A power works out its curvature when it is made, and only from a constant exponent.
        if isinstance(getattr(new, "_p_orig", None), cp.Constant):
            new._p_orig = float(new._p_orig.value)
            return new.copy()
        return new

    return visit(root)
