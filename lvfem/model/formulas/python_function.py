"""Coefficients given as Python functions, whose arguments are filled by name, as in a formula."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from lvfem.arrays import AXES
from lvfem.errors import InputError
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.tree import Source


def wrap_function(function: Callable[..., Any], known_names: Collection[str]) -> Source:
    """A user's function as a leaf of a formula's tree."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError(
            "cannot tell this function's arguments. Wrap it: lambda x: function(x)."
        ) from None
    names = []
    for argument in arguments:
        if argument.kind in (argument.VAR_POSITIONAL, argument.POSITIONAL_ONLY):
            raise InputError(
                "the function's arguments need names. Wrap it, as in lambda x, y: function(x, y)."
            )
        if argument.kind == argument.VAR_KEYWORD:
            continue
        # A default, as in lambda x, k=k, is kept, unless it is that of a coordinate or the time.
        is_place_or_time = argument.name in (*AXES, "t") and argument.name in known_names
        if argument.default is argument.empty or is_place_or_time:
            names.append(argument.name)
    return Source("a Python function", _CheckedFunction(function, tuple(names)), frozenset(names))


@dataclass(frozen=True)
class _CheckedFunction:
    """Calls a user's function with values from a scope, and checks what it returns."""

    function: Callable[..., Any]
    names: tuple[str, ...]

    def __call__(self, scope: Scope) -> Value:
        arguments = {name: _protected(name, scope.values[name]) for name in self.names}
        values = np.asarray(self.function(**arguments))
        if values.dtype.kind not in "biuf":
            raise TypeError(f"the function must return real numbers, not {values.dtype}")
        shapes: list[tuple[int, ...]] = [()]
        if any(np.ndim(value) for value in arguments.values()):
            shapes.append(scope.points.shape[1:])
        if values.shape not in shapes:
            raise TypeError(
                f"the function must return one value for each point, not shape {values.shape}"
            )
        return values.astype(np.float64)


class _Coordinate(np.ndarray):
    """An array that refuses `x[0]`, by which DOLFINx's users mean the x of all points."""

    def __getitem__(self, index: Any) -> Any:
        first = index[0] if isinstance(index, tuple) and index else index
        if isinstance(first, int):
            raise TypeError(
                "x holds only x coordinates. In place of x[0] and x[1], write lambda x, y: ..."
            )
        return np.asarray(self)[index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)


def _protected(name: str, value: Value) -> Value:
    """A copy, which the user's function may change freely."""
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return float(value)
    return value.copy().view(_Coordinate) if name in AXES else value.copy()
