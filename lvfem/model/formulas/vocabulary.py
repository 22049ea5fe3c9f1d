"""Every function and operator that a formula may use. A value that is not a number always spreads."""

import ast
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lvfem.arrays import AXES
from lvfem.model.formulas import shapes
from lvfem.model.formulas.scope import Value

type Operation = Callable[..., Value]


@dataclass(frozen=True)
class Function:
    apply: Operation
    arguments: str = "a"
    fewest: int = 1
    most: float = 1
    needs_place: bool = False


def choose(condition: Value, if_true: Value, if_false: Value) -> Value:
    return np.where(np.isnan(condition), np.nan, np.where(condition, if_true, if_false))


def both(left: Value, right: Value) -> Value:
    return choose(left, choose(right, 1.0, 0.0), 0.0)


def either(left: Value, right: Value) -> Value:
    return choose(left, 1.0, choose(right, 1.0, 0.0))


def _comparison(compare: np.ufunc) -> Operation:
    return lambda left, right: np.where(
        np.isnan(left) | np.isnan(right), np.nan, compare(left, right)
    )


def _of_all(pick: np.ufunc) -> Function:
    return Function(lambda *values: functools.reduce(pick, values), "a, b, ...", 2, math.inf)


def _erf(value: Value) -> Value:
    from scipy.special import erf

    return erf(value)


OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda value: choose(value, 0.0, 1.0),
    ast.And: both,
    ast.Or: either,
    ast.Lt: _comparison(np.less),
    ast.LtE: _comparison(np.less_equal),
    ast.Gt: _comparison(np.greater),
    ast.GtE: _comparison(np.greater_equal),
    ast.Eq: _comparison(np.equal),
    ast.NotEq: _comparison(np.not_equal),
}
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

_AS_IN_NUMPY = (
    "sin", "cos", "tan", "asin", "acos", "atan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh",
    "asinh", "acosh", "atanh", "exp", "log", "log10", "log2", "sqrt", "abs", "sign", "floor", "ceil",
    "round", "radians", "degrees",
)  # fmt: skip


@functools.cache
def functions(dimension: int | None) -> dict[str, Function]:
    """With no dimension, those of any."""
    centre = ", ".join(f"{axis}0" for axis in AXES[:dimension])
    fewest, most = (dimension + 1, dimension + 1) if dimension else (2, 4)
    known = {name: Function(getattr(np, name)) for name in _AS_IN_NUMPY} | {
        "ln": Function(np.log),
        "erf": Function(_erf),
        "sech": Function(lambda value: 1 / np.cosh(value)),
        "atan2": Function(np.arctan2, "y, x", 2, 2),
        "arctan2": Function(np.arctan2, "y, x", 2, 2),
        "hypot": _of_all(np.hypot),
        "pow": Function(np.power, "base, exponent", 2, 2),
        "mod": Function(np.mod, "a, b", 2, 2),
        "min": _of_all(np.minimum),
        "max": _of_all(np.maximum),
        "clip": Function(np.clip, "a, lowest, highest", 3, 3),
        "where": Function(choose, "condition, if_true, if_false", 3, 3),
        "ifelse": Function(choose, "condition, if_true, if_false", 3, 3),
        "patch": Function(shapes.patch, f"{centre}, radius", fewest, most, True),
        "gaussian": Function(shapes.gaussian, f"{centre}, width", fewest, most, True),
        "noise": Function(shapes.noise, "seed[, size]", 0, 2, True),
    }
    if dimension != 1:
        known["sector"] = Function(
            shapes.sector, "number, x0, y0, degrees, width[, sectors]", 5, 6, True
        )
    return known
