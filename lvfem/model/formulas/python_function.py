"""Coefficients given as Python functions, whose arguments are filled by name, as in a formula."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from lvfem.arrays import AXES
from lvfem.errors import InputError
from lvfem.model.formulas.parser import Expression
from lvfem.model.formulas.scope import Scope, Value


class _Coordinate(np.ndarray):
    """Refuses `x[0]`: in DOLFINx's habit it means the x coordinate, and here it would be one node's."""

    def __getitem__(self, index: Any) -> Any:
        first = index[0] if isinstance(index, tuple) and index else index
        if isinstance(first, int):
            raise TypeError(
                "x holds only x coordinates. In place of x[0] and x[1], write lambda x, y: ..."
            )
        return np.asarray(self)[index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)


def wrap_function(function: Callable[..., Any], known_names: Collection[str]) -> Expression:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError(
            "cannot tell this function's arguments. Wrap it: lambda x: function(x)."
        ) from None
    if any(p.kind in (p.VAR_POSITIONAL, p.POSITIONAL_ONLY) for p in parameters):
        raise InputError(
            "the function's arguments need names. Wrap it, as in lambda x, y: function(x, y)."
        )
    # An argument with a default, as in lambda x, k=k, keeps it unless it is a coordinate or the time.
    names = [
        p.name
        for p in parameters
        if p.kind != p.VAR_KEYWORD
        and (p.default is p.empty or (p.name in (*AXES, "t") and p.name in known_names))
    ]

    def evaluate(place: Scope) -> Value:
        arguments = {name: _protected(name, place.values[name]) for name in names}
        values = np.asarray(function(**arguments))
        if values.dtype.kind not in "biuf":
            raise TypeError(f"the function must return real numbers, not {values.dtype}")
        varies = any(np.ndim(value) for value in arguments.values())
        if values.shape != () and (not varies or values.shape != place.points.shape[1:]):
            raise TypeError(
                f"the function must return one value for each point, not shape {values.shape}"
            )
        return values.astype(np.float64)

    return Expression(evaluate, frozenset(names))


def _protected(name: str, value: Value) -> Value:
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return float(value)
    return value.copy().view(_Coordinate) if name in AXES else value.copy()
