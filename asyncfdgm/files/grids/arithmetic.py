"""The arithmetic with which MATPOWER's cases convert their units. Nothing is run as code.

Python's parser finds the structure, and only the forms that `_value` lists are worked out.
"""

import ast
import re
from typing import Any

import numpy as np

from asyncfdgm.base.arrays import Array, Indices
from asyncfdgm.base.limits import Limit

UNSIGNED = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?"
_STEPS = Limit(500_000, "steps of arithmetic", "Write plain numbers.")
_PLAIN = re.compile(r"[\w .,:()\[\]+*/^-]{1,200}", re.ASCII)
_AS_PYTHON = {".*": "*", "./": "/", "^": "**", ":": "..."}
_TOKEN = re.compile(rf"(?<![\w.])({UNSIGNED})|\.[*/]|[\^:]")
_OPERATORS = {"Add": np.add, "Sub": np.subtract, "Mult": np.multiply, "Div": np.divide}
_FUNCTIONS = {"sqrt", "sin", "cos", "tan", "asin", "acos", "atan"}
# What each of MATPOWER's functions returns, in its order.
_COLUMNS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        np.r_[1:5, 1:18],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX",
        np.r_[1:12, 14:20, 12, 13, 20, 21],
    ),
    "idx_gen": ("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN", np.r_[1:11, 22:26, 11:22]),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", np.r_[1:3, 1:6]),
}


class Workspace:
    """The numbers and tables that a file has named so far. Any other code is a `SyntaxError`."""

    def __init__(self, name: str) -> None:
        self.tables: dict[str, Array] = {}
        """By their whole names, such as `mpc.bus`."""
        self._numbers = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
        self._name, self._steps = name, 0

    def number(self, code: str) -> float:
        if re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", code):  # most cells of a row with arithmetic
            return float(code)
        return self._single(_parsed(code))

    def carry_out(self, statement: str) -> None:
        """Name a number or the columns, or assign to a part of a table."""
        target, _, code = map(str.strip, statement.partition("="))
        if statement == "define_constants":
            for names, columns in _COLUMNS.values():
                self._numbers.update(zip(names.split(), columns, strict=False))
        elif code in _COLUMNS and re.fullmatch(r"\[[\w ,~]*\]", target):
            self._numbers.update(zip(re.findall(r"\w+|~", target), _COLUMNS[code][1], strict=False))
        elif target.isidentifier():
            self._numbers[target] = self.number(code)
        else:
            (table, part), value = self._part(_parsed(target)), self._value(_parsed(code))
            if np.shape(value) not in ((), table[part].shape):
                raise SyntaxError
            table[part] = value

    def _single(self, node: ast.expr) -> float:
        if np.ndim(value := self._value(node)):
            raise SyntaxError
        return float(value)

    @np.errstate(all="ignore")  # a cell that comes to NaN is refused where it is used
    def _value(self, node: ast.expr) -> Any:
        self._spend(1)
        match node:
            case ast.Constant(float(number)):
                return number
            case ast.Name(name) if name in self._numbers:
                return float(self._numbers[name])
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            # MATLAB and Python group a^b^c differently.
            case ast.BinOp(left, ast.Pow(), right) if "**" not in ast.unparse(right):
                return np.power(self._single(left), self._single(right))
            case ast.BinOp(left, sign, right) if operator := _OPERATORS.get(type(sign).__name__):
                # Between matrices, * and / do not go cell by cell.
                a = self._value(left)
                any_shape = not np.ndim(a) and operator is not np.divide
                return operator(a, self._value(right) if any_shape else self._single(right))
            case ast.Call(ast.Name(name), [argument]) if name in _FUNCTIONS - self._numbers.keys():
                return getattr(np, name)(self._value(argument))
        table, part = self._part(node)
        return cells.item() if (cells := table[part]).size == 1 else cells

    def _part(self, node: ast.expr) -> tuple[Array, tuple[Indices, ...]]:
        match node:
            case ast.Attribute():
                return self._part(ast.Call(node, [ast.Constant(...)] * 2, []))
            case ast.Call(name, [_, _] as indices) if ast.unparse(name) in self.tables:
                table = self.tables[ast.unparse(name)]
                self._spend(table.size // 500)
                return table, np.ix_(*map(self._places, indices, table.shape))
        raise SyntaxError

    def _places(self, node: ast.expr, count: int) -> Indices:
        if isinstance(node, ast.Constant) and node.value is ...:
            return np.arange(count)
        listed = node.elts if isinstance(node, ast.List) else [node]
        if not all(isinstance(each, ast.Name | ast.Constant) for each in listed):
            raise SyntaxError
        places = [*map(self._single, listed)]
        if len({p for p in places if 1 <= p <= count and not p % 1}) < len(places):
            raise SyntaxError
        return np.array(places, np.intp) - 1

    def _spend(self, steps: int) -> None:
        self._steps += steps
        _STEPS.check(self._steps, self._name)


def _parsed(code: str) -> ast.expr:
    def python(token: re.Match[str]) -> str:
        number = token[1] and float(token[1].lower().replace("d", "e"))
        return _AS_PYTHON.get(token[0], f" {number} ")

    if not _PLAIN.fullmatch(code):
        raise SyntaxError
    # In a list, MATLAB takes a space for a comma.
    code = re.sub(r"(?<=\w) +(?=\w)", ",", _TOKEN.sub(python, code))
    return ast.parse(code.strip(), mode="eval").body
