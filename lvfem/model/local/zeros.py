"""A formula where a species is absent."""

import numpy as np

from lvfem.model.formulas.tree import Call, Let, Name, Node, Number, call, nodes_of
from lvfem.model.formulas.vocabulary import VOCABULARY
from lvfem.model.local.written import density, species_in

_ZERO = Number(0.0)
_LOGARITHMS = ("log", "log10", "log2")


def with_rule_for_zeros(tree: Node) -> Node:
    """The tree in which 0 times anything is 0, and so is 0 over anything.

    That gives the limit of u log(K / u), and of N q (1 − q) with q = u / N, on empty ground.
    """
    if not isinstance(tree, Call) or not species_in(tree):
        return tree
    ruled = call(tree.function, *map(with_rule_for_zeros, tree.arguments))
    if tree.function == "/" and species_in(tree.arguments[1]):
        return _zero_with(ruled, [0])
    if tree.function == "*":
        return _zero_with(ruled, [side for side in (0, 1) if _has_pole(tree.arguments[1 - side])])
    return ruled


def vanishes_without(tree: Node, species: int) -> bool:
    """Whether the tree shows that it is 0 wherever a species is absent."""
    return _value_without(tree, density(species)) == 0


def _zero_with(tree: Call, sides: list[int]) -> Node:
    """An operation on two values that is 0 if the one on any of these sides is."""
    if not sides:
        return tree
    names = (Name("left"), Name("right"))
    body = call(tree.function, *names)
    for side in sides:
        body = call("where", call("==", names[side], _ZERO), _ZERO, body)
    return Let(tuple(zip(("left", "right"), tree.arguments, strict=True)), body)


def _has_pole(tree: Node) -> bool:
    """Whether some densities may make the tree infinite."""
    for node in nodes_of(tree):
        match node:
            case Call("pow", [_, Number(exponent)]) if exponent >= 0:
                continue
            case Call("/", [_, singular]) | Call("pow", [singular, _]) if species_in(singular):
                return True
            case Call(function, [singular]) if function in _LOGARITHMS and species_in(singular):
                return True
    return False


def _value_without(tree: Node, absent: Name) -> float | None:
    """The tree's value where a density is 0, or None if that depends on anything else."""
    if isinstance(tree, Number):
        return tree.value
    if tree == absent:
        return 0.0
    if not isinstance(tree, Call):
        return None
    values = [_value_without(argument, absent) for argument in tree.arguments]
    if tree.function == "*" and 0 in values:
        return 0.0
    if tree.function == "/" and values[0] == 0:
        return 0.0
    if tree.function == "where":
        test, if_true, if_false = values
        if test is not None:
            return if_true if test else if_false
        return if_true if if_true == if_false else None
    if None in values:
        return None
    with np.errstate(all="ignore"):
        return float(VOCABULARY[tree.function].apply(*values))
