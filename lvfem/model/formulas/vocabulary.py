"""Every function and operator that a formula may use.

True is 1 and false is 0. A value that is not a number spreads through every one of them, unless it
lies in a branch that is not taken. A new entry also needs a line in derivative.py, c_source.py and
intervals/rules.py.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lvfem.arrays import AXES
from lvfem.model.formulas import shapes
from lvfem.model.formulas.scope import Value

type Operation = Callable[..., Value]


@dataclass(frozen=True)
class Entry:
    """A function or an operator of the vocabulary."""

    apply: Operation
    arguments: str = "a"
    """As messages show them."""
    fewest: int = 1
    most: float = 1
    reads_place: bool = False
    """If so, `apply` takes the scope before the arguments."""


def _where(condition: Value, if_true: Value, if_false: Value) -> Value:
    return np.where(np.isnan(condition), np.nan, np.where(condition, if_true, if_false))


def _and(left: Value, right: Value) -> Value:
    return _where(left, _where(right, 1.0, 0.0), 0.0)


def _or(left: Value, right: Value) -> Value:
    return _where(left, 1.0, _where(right, 1.0, 0.0))


def _not(value: Value) -> Value:
    return _where(value, 0.0, 1.0)


def _sech(value: Value) -> Value:
    return 1 / np.cosh(value)


def _erf(value: Value) -> Value:
    from scipy.special import erf  # It is slow to import, and seldom needed.

    return erf(value)


def _of_two(operation: Operation, arguments: str = "a, b") -> Entry:
    return Entry(operation, arguments, fewest=2, most=2)


def _of_many(operation: Operation) -> Entry:
    """An operation on two values that takes any number of them, from the left."""

    def apply(*values: Value) -> Value:
        return functools.reduce(operation, values)

    return Entry(apply, "a, b, ...", fewest=2, most=math.inf)


def _comparison(compare: np.ufunc) -> Entry:
    def apply(left: Value, right: Value) -> Value:
        return np.where(np.isnan(left) | np.isnan(right), np.nan, compare(left, right))

    return _of_two(apply)


CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

_OPERATORS = {
    "+": _of_two(np.add),
    "-": _of_two(np.subtract),
    "*": _of_two(np.multiply),
    "/": _of_two(np.divide),
    "negative": Entry(np.negative),
    "sum": _of_many(np.add),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "and": _of_many(_and),
    "or": _of_many(_or),
    "not": Entry(_not),
}
"""Formulas cannot call these by name. `sum` keeps a long sum that lvfem builds shallow."""

_FUNCTIONS = {
    "sin": Entry(np.sin),
    "cos": Entry(np.cos),
    "tan": Entry(np.tan),
    "asin": Entry(np.arcsin),
    "acos": Entry(np.arccos),
    "atan": Entry(np.arctan),
    "atan2": _of_two(np.arctan2, "y, x"),
    "sinh": Entry(np.sinh),
    "cosh": Entry(np.cosh),
    "tanh": Entry(np.tanh),
    "sech": Entry(_sech),
    "asinh": Entry(np.arcsinh),
    "acosh": Entry(np.arccosh),
    "atanh": Entry(np.arctanh),
    "exp": Entry(np.exp),
    "log": Entry(np.log),
    "log10": Entry(np.log10),
    "log2": Entry(np.log2),
    "sqrt": Entry(np.sqrt),
    "erf": Entry(_erf),
    "abs": Entry(np.abs),
    "sign": Entry(np.sign),
    "floor": Entry(np.floor),
    "ceil": Entry(np.ceil),
    "round": Entry(np.round),
    "radians": Entry(np.radians),
    "degrees": Entry(np.degrees),
    "pow": _of_two(np.power, "base, exponent"),
    "mod": _of_two(np.mod),
    "hypot": _of_many(np.hypot),
    "min": _of_many(np.minimum),
    "max": _of_many(np.maximum),
    "clip": Entry(np.clip, "a, lowest, highest", fewest=3, most=3),
    "where": Entry(_where, "condition, if_true, if_false", fewest=3, most=3),
    "patch": Entry(shapes.patch, "x0, y0, z0, radius", fewest=2, most=4, reads_place=True),
    "gaussian": Entry(shapes.gaussian, "x0, y0, z0, width", fewest=2, most=4, reads_place=True),
    "noise": Entry(shapes.noise, "seed[, size]", fewest=0, most=2, reads_place=True),
    "sector": Entry(
        shapes.sector,
        "number, x0, y0, degrees, width[, sectors]",
        fewest=5,
        most=6,
        reads_place=True,
    ),
}

VOCABULARY = _OPERATORS | _FUNCTIONS
"""All that a tree can call, each under one name."""

ALIASES = {
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "ln": "log",
    "ifelse": "where",
}
"""Other spellings that a formula's text may use."""


@functools.cache
def functions(dimension: int | None) -> dict[str, Entry]:
    """What a formula's text can call in a habitat of this dimension; with None, in any habitat."""
    known = _FUNCTIONS | {alias: _FUNCTIONS[name] for alias, name in ALIASES.items()}
    if dimension is None:
        return known
    centre = ", ".join(f"{axis}0" for axis in AXES[:dimension])
    for name, size in (("patch", "radius"), ("gaussian", "width")):
        known[name] = replace(
            known[name], arguments=f"{centre}, {size}", fewest=dimension + 1, most=dimension + 1
        )
    if dimension == 1:
        del known["sector"]
    return known
