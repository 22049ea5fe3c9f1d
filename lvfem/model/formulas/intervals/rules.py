"""The range of each function and operator of the vocabulary, from the ranges of its arguments."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lvfem.model.formulas.intervals.interval import Interval
from lvfem.model.formulas.vocabulary import VOCABULARY

type Rule = Callable[..., Interval]


def applied(function: str, *arguments: Interval) -> Interval:
    """The range of a function of the vocabulary that does not read the place."""
    apply = VOCABULARY[function].apply
    if all(argument.is_uniform for argument in arguments):
        return Interval.exactly(apply(*[argument.affine for argument in arguments]))
    if _stays_affine(function, arguments):
        at_points: Any = apply(*[argument.affine for argument in arguments])
        if np.isfinite(at_points).all():
            return Interval.of_affine(at_points)
    return RULES[function](*arguments)


def _stays_affine(function: str, arguments: tuple[Interval, ...]) -> bool:
    if any(argument.affine is None for argument in arguments):
        return False
    if function == "*":
        return any(argument.is_uniform for argument in arguments)
    if function == "/":
        return arguments[1].is_uniform
    return function in ("+", "-", "sum", "negative", "radians", "degrees")


def _spanning(candidates: list[Any], may_jump: Any) -> Interval:
    """From the least to the greatest of the candidates that are numbers."""
    lowest = functools.reduce(np.fmin, candidates)
    highest = functools.reduce(np.fmax, candidates)
    return Interval.between(lowest, highest, may_jump)


def _at_corners(operation: Callable[..., Any], a: Interval, b: Interval) -> list[Any]:
    return [operation(p, q) for p in (a.lowest, a.highest) for q in (b.lowest, b.highest)]


def _from_the_left(rule: Rule) -> Rule:
    return lambda *arguments: functools.reduce(rule, arguments)


def _monotone(function: str, first: float = -math.inf, last: float = math.inf) -> Rule:
    """A continuous function that only rises, or only falls, from `first` to `last`."""
    apply = VOCABULARY[function].apply

    def rule(a: Interval) -> Interval:
        ends = [apply(np.clip(end, first, last)) for end in (a.lowest, a.highest)]
        return _spanning(ends, a.may_jump)

    return rule


def _even(function: str) -> Rule:
    rule = _monotone(function)
    return lambda a: rule(_abs(a))


def _staircase(function: str) -> Rule:
    apply = VOCABULARY[function].apply
    return lambda a: Interval.between(apply(a.lowest), apply(a.highest), np.True_)


def _add(a: Interval, b: Interval) -> Interval:
    return Interval.between(a.lowest + b.lowest, a.highest + b.highest, a.may_jump | b.may_jump)


def _subtract(a: Interval, b: Interval) -> Interval:
    return Interval.between(a.lowest - b.highest, a.highest - b.lowest, a.may_jump | b.may_jump)


def _multiply(a: Interval, b: Interval) -> Interval:
    if a is b:
        return _power(a, Interval.exactly(2.0))
    # An infinite limit is never reached, so 0 times it is 0.
    products = [np.where(np.isnan(part), 0.0, part) for part in _at_corners(np.multiply, a, b)]
    return _spanning(products, a.may_jump | b.may_jump)


def _divide(a: Interval, b: Interval) -> Interval:
    quotient = _spanning(_at_corners(np.divide, a, b), a.may_jump | b.may_jump)
    return quotient.without_limits(b.holds(0))


def _abs(a: Interval) -> Interval:
    lowest = np.maximum(np.maximum(a.lowest, -a.highest), 0)
    return Interval.between(lowest, np.maximum(-a.lowest, a.highest), a.may_jump)


def _power(base: Interval, exponent: Interval) -> Interval:
    is_fixed = exponent.lowest == exponent.highest
    is_whole = is_fixed & (exponent.lowest == np.round(exponent.lowest))
    # A negative base has a power only at whole exponents, which a varying one may pass through.
    may_alternate = ~is_fixed & (base.lowest < 0)
    lowest = np.where(is_whole, base.lowest, np.maximum(base.lowest, 0))
    highest = np.where(may_alternate, _abs(base).highest, np.maximum(base.highest, lowest))
    candidates = _at_corners(np.power, Interval(lowest, highest), exponent)
    candidates.append(np.power(np.clip(0.0, lowest, highest), exponent.highest))
    power = _spanning(candidates, base.may_jump | exponent.may_jump)
    power = Interval(
        np.where(may_alternate, -power.highest, power.lowest),
        power.highest,
        power.may_jump | may_alternate | (base.holds(0) & exponent.holds(0) & ~is_fixed),
    )
    return power.without_limits(base.holds(0) & (exponent.lowest < 0))


def _passes(a: Interval, angle: float, period: float) -> Any:
    """Where the interval holds the angle, give or take whole periods."""
    return np.ceil((a.lowest - angle) / period) <= np.floor((a.highest - angle) / period)


def _wave(function: np.ufunc, crest: float) -> Rule:
    def rule(a: Interval) -> Interval:
        ends = _spanning([function(a.lowest), function(a.highest)], np.False_)
        lowest = np.where(_passes(a, crest + math.pi, math.tau), -1.0, ends.lowest)
        highest = np.where(_passes(a, crest, math.tau), 1.0, ends.highest)
        return Interval.between(lowest, highest, a.may_jump)

    return rule


def _tan(a: Interval) -> Interval:
    return _monotone("tan")(a).without_limits(_passes(a, math.pi / 2, math.pi))


def _atan2(y: Interval, x: Interval) -> Interval:
    meets_cut = y.holds(0) & (x.lowest <= 0)
    angle = _spanning(_at_corners(np.arctan2, y, x), x.may_jump | y.may_jump)
    lowest = np.where(meets_cut, -math.pi, angle.lowest)
    highest = np.where(meets_cut, math.pi, angle.highest)
    return Interval(lowest, highest, angle.may_jump | meets_cut)


def _mod(a: Interval, b: Interval) -> Interval:
    periods = _spanning(_at_corners(np.floor_divide, a, b), np.False_)
    wraps = (periods.lowest != periods.highest) | b.holds(0)
    wraps |= np.isinf(a.lowest) | np.isinf(a.highest)
    rest = _spanning(_at_corners(np.mod, a, b), a.may_jump | b.may_jump)
    lowest = np.where(wraps, np.minimum(b.lowest, 0), rest.lowest)
    highest = np.where(wraps, np.maximum(b.highest, 0), rest.highest)
    return Interval(lowest, highest, rest.may_jump | wraps)


def _hypot(*parts: Interval) -> Interval:
    sizes = [_abs(part) for part in parts]
    lowest = functools.reduce(np.hypot, [size.lowest for size in sizes])
    highest = functools.reduce(np.hypot, [size.highest for size in sizes])
    if all(part.affine is not None for part in parts):
        vectors = np.array(np.broadcast_arrays(*[part.affine for part in parts]))
        # No point of a hull is nearer than its nearest corner is along any one direction.
        towards = _towards_hull(vectors)
        along = (vectors * towards[:, None]).sum(axis=0).min(axis=0)
        lowest = np.fmax(lowest, along / np.linalg.norm(towards, axis=0))
        highest = np.linalg.norm(vectors, axis=0).max(axis=0)
        lowest = np.minimum(lowest, highest)
    may_jump = functools.reduce(np.logical_or, [part.may_jump for part in parts])
    return Interval.between(lowest, highest, may_jump)


def _towards_hull(vectors: Any) -> Any:
    """The point nearest to the origin if the hulls are segments, and else their middles."""
    if vectors.shape[1] != 2:
        return vectors.mean(axis=1)
    start = vectors[:, 0]
    step = vectors[:, 1] - start
    share = -(start * step).sum(axis=0) / (step * step).sum(axis=0)
    return start + np.clip(share, 0, 1) * step


def _min(a: Interval, b: Interval) -> Interval:
    may_jump = (a.may_jump & (a.lowest < b.highest)) | (b.may_jump & (b.lowest < a.highest))
    lowest = np.minimum(a.lowest, b.lowest)
    return Interval.between(lowest, np.minimum(a.highest, b.highest), may_jump)


def _max(a: Interval, b: Interval) -> Interval:
    may_jump = (a.may_jump & (a.highest > b.lowest)) | (b.may_jump & (b.highest > a.lowest))
    lowest = np.maximum(a.lowest, b.lowest)
    return Interval.between(lowest, np.maximum(a.highest, b.highest), may_jump)


def _where(condition: Interval, if_true: Interval, if_false: Interval) -> Interval:
    if condition.is_uniform:
        return if_true if condition.affine else if_false
    is_true = condition.is_true
    is_false = condition.is_false

    def chosen(first: Any, second: Any, undecided: Any) -> Any:
        return np.where(is_true, first, np.where(is_false, second, undecided))

    return Interval.between(
        chosen(if_true.lowest, if_false.lowest, np.fmin(if_true.lowest, if_false.lowest)),
        chosen(if_true.highest, if_false.highest, np.fmax(if_true.highest, if_false.highest)),
        chosen(if_true.may_jump, if_false.may_jump, True),
    )


def _truth(is_true: Any, is_false: Any) -> Interval:
    return Interval(
        np.where(is_true, 1.0, 0.0), np.where(is_false, 0.0, 1.0), ~(is_true | is_false)
    )


def _ordering(compare: np.ufunc) -> Rule:
    def rule(a: Interval, b: Interval) -> Interval:
        difference = applied("-", a, b)
        at_lowest = compare(difference.lowest, 0)
        at_highest = compare(difference.highest, 0)
        return _truth(at_lowest & at_highest, ~(at_lowest | at_highest))

    return rule


def _not(a: Interval) -> Interval:
    return _truth(a.is_false, a.is_true)


_MONOTONE = "negative atan sinh tanh asinh exp erf radians degrees"

RULES: dict[str, Rule] = {
    **{name: _monotone(name) for name in _MONOTONE.split()},
    **{name: _monotone(name, first=0) for name in ("log", "log10", "log2", "sqrt")},
    **{name: _monotone(name, first=-1, last=1) for name in ("asin", "acos", "atanh")},
    **{name: _staircase(name) for name in ("sign", "floor", "ceil", "round")},
    "+": _add,
    "-": _subtract,
    "*": _multiply,
    "/": _divide,
    "sum": _from_the_left(_add),
    "<": _ordering(np.less),
    "<=": _ordering(np.less_equal),
    ">": _ordering(np.greater),
    ">=": _ordering(np.greater_equal),
    "==": lambda a, b: _not(applied("-", a, b)),
    "!=": lambda a, b: _not(_not(applied("-", a, b))),
    "and": _from_the_left(lambda a, b: _truth(a.is_true & b.is_true, a.is_false | b.is_false)),
    "or": _from_the_left(lambda a, b: _truth(a.is_true | b.is_true, a.is_false & b.is_false)),
    "not": _not,
    "sin": _wave(np.sin, crest=math.pi / 2),
    "cos": _wave(np.cos, crest=0.0),
    "tan": _tan,
    "atan2": _atan2,
    "cosh": _even("cosh"),
    "sech": _even("sech"),
    "acosh": _monotone("acosh", first=1),
    "abs": _abs,
    "pow": _power,
    "mod": _mod,
    "hypot": _hypot,
    "min": _from_the_left(_min),
    "max": _from_the_left(_max),
    "clip": lambda a, lowest, highest: _min(_max(a, lowest), highest),
    "where": _where,
}
"""By name, for all of the vocabulary but the shapes."""
