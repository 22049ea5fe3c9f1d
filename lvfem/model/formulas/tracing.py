"""The tree of a Python function of the densities, so that it can be compiled like a formula.

The function is called once, with stand-ins that note the arithmetic done to them.
"""

import numbers
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lvfem.errors import InputError
from lvfem.model.formulas.tree import Let, Name, Node, Number, call
from lvfem.model.formulas.vocabulary import VOCABULARY

_FUNCTIONS: dict[Any, str] = {entry.apply: name for name, entry in VOCABULARY.items()} | {
    np.less: "<",
    np.less_equal: "<=",
    np.greater: ">",
    np.greater_equal: ">=",
    np.equal: "==",
    np.not_equal: "!=",
    np.bitwise_and: "and",
    np.logical_and: "and",
    np.bitwise_or: "or",
    np.logical_or: "or",
    np.invert: "not",
    np.logical_not: "not",
    np.minimum: "min",
    np.maximum: "max",
    np.hypot: "hypot",
    np.where: "where",
}


def traced(function: Callable[..., Any], names: Iterable[str]) -> Node:
    """The tree of a function whose arguments have these names."""
    definitions: list[tuple[str, Node]] = []
    try:
        result = _tree_of(function(**{name: _StandIn(Name(name), definitions) for name in names}))
    except Exception as error:
        raise InputError(
            "a function of the densities is compiled, so it can use only arithmetic, comparisons, "
            f"and NumPy's functions such as np.exp and np.where. This one failed: {error}. "
            "Write it so, or as a formula."
        ) from error
    return Let(tuple(definitions), result) if definitions else result


class _StandIn(np.lib.mixins.NDArrayOperatorsMixin):
    """A value that is not known yet. Each operation on it adds a definition."""

    def __init__(self, tree: Node, definitions: list[tuple[str, Node]]) -> None:
        self.tree = tree
        self._definitions = definitions

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any, **options: Any) -> Any:
        # `a += b` asks for the result in a, and takes whatever is returned.
        options.pop("out", None)
        if method != "__call__" or options:
            return NotImplemented
        if ufunc is np.positive:
            return self
        if ufunc is np.square:
            return self._applied(np.power, (self, 2))
        return self._applied(ufunc, values)

    def __array_function__(self, function: Any, types: Any, values: Any, options: Any) -> Any:
        return NotImplemented if options else self._applied(function, values)

    def __bool__(self) -> bool:
        raise TypeError("if, min and max need one value, where np.where and np.minimum take many")

    def _applied(self, function: Any, values: tuple[Any, ...]) -> "_StandIn":
        name = _FUNCTIONS.get(function)
        if name is None or not VOCABULARY[name].fewest <= len(values) <= VOCABULARY[name].most:
            raise TypeError(f"formulas have no {function.__name__} of {len(values)} arguments")
        step = f"step {len(self._definitions)}"
        self._definitions.append((step, call(name, *map(_tree_of, values))))
        return _StandIn(Name(step), self._definitions)


def _tree_of(value: Any) -> Node:
    if isinstance(value, _StandIn):
        return value.tree
    if isinstance(value, numbers.Real | np.bool_):
        return Number(float(value))
    raise TypeError(f"a {type(value).__name__} is no number")
