"""The range of a whole formula."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from lvfem.model.formulas.bounds import Bounds, Hulls
from lvfem.model.formulas.intervals.interval import Interval
from lvfem.model.formulas.intervals.rules import applied
from lvfem.model.formulas.intervals.shapes import SHAPE_RULES
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.tree import Call, Let, Name, Node, Number, Source
from lvfem.model.formulas.vocabulary import CONSTANTS


def bounds_of(
    tree: Node, hulls: Hulls, axes: Sequence[str], regions: Sequence[str], time: float | Interval
) -> Bounds:
    """A formula's bounds in each hull, whose rows are those of the axes and then the regions.

    The time is a moment, or a span for each hull.
    """
    place = [Interval.of_affine(row) for row in hulls[: len(axes)]]
    known = {name: Interval.exactly(value) for name, value in CONSTANTS.items()}
    known["t"] = time if isinstance(time, Interval) else Interval.exactly(time)
    known.update(zip(axes, place, strict=False))
    for name, shares in zip(regions, hulls[len(axes) :], strict=False):
        known[name] = Interval.between(shares.min(axis=0), shares.max(axis=0), np.True_)
    with np.errstate(all="ignore"):
        interval = _Enclosure(hulls[: len(axes)], place).of(tree, known)
    return as_bounds(interval, hulls)


def as_bounds(interval: Interval, hulls: Hulls) -> Bounds:
    """An interval with an entry for each hull."""
    interval = Interval.between(interval.lowest, interval.highest, interval.may_jump)
    parts = (interval.lowest, interval.highest, interval.may_jump)
    return Bounds(*[np.broadcast_to(part, hulls.shape[2:]) for part in parts])


class _Enclosure:
    """Walks a tree, from the ranges of its leaves to that of its root."""

    def __init__(self, hulls: Hulls, place: list[Interval]) -> None:
        self._hulls = hulls
        self._place = place

    def of(self, tree: Node, known: Mapping[str, Interval]) -> Interval:
        match tree:
            case Number():
                return Interval.exactly(tree.value)
            case Name():
                return known[tree.name]
            case Source():
                return self._of_source(tree, known)
            case Let():
                inner = dict(known)
                for name, definition in tree.definitions:
                    inner[name] = self.of(definition, inner)
                return self.of(tree.body, inner)
            case Call():
                arguments = [self.of(argument, known) for argument in tree.arguments]
                if tree.function in SHAPE_RULES:
                    return SHAPE_RULES[tree.function](self._place, *arguments)
                return applied(tree.function, *arguments)

    def _of_source(self, source: Source, known: Mapping[str, Interval]) -> Interval:
        if source.bounds:
            bounds = source.bounds(self._hulls)
            return Interval(bounds.lowest, bounds.highest, bounds.may_jump)
        inputs = {name: known[name] for name in source.names}
        if all(interval.is_uniform for interval in inputs.values()):
            values = {name: interval.affine for name, interval in inputs.items()}
            return Interval.exactly(source.evaluate(Scope(self._hulls[:, 0], np.nan, values)))
        may_jump = functools.reduce(np.logical_or, [part.may_jump for part in inputs.values()])
        return Interval(np.float64(-np.inf), np.float64(np.inf), may_jump)
