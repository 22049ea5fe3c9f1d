"""The tree of a formula.

`2 * sin(x)` is `Call("*", (Number(2.0), Call("sin", (Name("x"),))))`. Every node can `evaluate`
itself, and has the `names` that it reads from its scope. Nodes never change, and can be pickled.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from lvfem.arrays import Floats, Points
from lvfem.model.formulas.bounds import Bounds, Hulls
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.vocabulary import VOCABULARY
from lvfem.model.timing.timeline import Timeline

type Node = Number | Name | Call | Source | Let

PLACE = frozenset("x")
"""The names of whatever reads all the coordinates. Every habitat has an x, so it stands for all."""


@dataclass(frozen=True)
class Number:
    """A number that is written out."""

    value: float

    @property
    def names(self) -> frozenset[str]:
        return frozenset()

    def evaluate(self, scope: Scope) -> Value:
        return self.value


@dataclass(frozen=True)
class Name:
    """A coordinate, the time, a constant, a parameter or a region."""

    name: str

    @property
    def names(self) -> frozenset[str]:
        return frozenset([self.name])

    def evaluate(self, scope: Scope) -> Value:
        return scope.values[self.name]


@dataclass(frozen=True)
class Call:
    """A function or an operator, by its name in `VOCABULARY`, applied to arguments."""

    function: str
    arguments: tuple[Node, ...]

    @cached_property
    def names(self) -> frozenset[str]:
        names = PLACE if VOCABULARY[self.function].reads_place else frozenset()
        for argument in self.arguments:
            names |= argument.names
        return names

    def evaluate(self, scope: Scope) -> Value:
        entry = VOCABULARY[self.function]
        values = [argument.evaluate(scope) for argument in self.arguments]
        if entry.reads_place:
            return entry.apply(scope, *values)
        return entry.apply(*values)


class Pixels(Protocol):
    """A map, each of whose pixels is a square of constant value."""

    def __call__(self, points: Points) -> Floats: ...

    def bounds(self, hulls: Hulls) -> Bounds: ...

    def places(self, x: Floats, y: Floats) -> Floats:
        """The columns and the rows of some points, stacked. Pixels end at whole numbers."""


class Series(Protocol):
    """A map that changes in time."""

    @property
    def timeline(self) -> Timeline: ...

    def during(self, time: float) -> Node:
        """A tree of plain maps that equals it throughout this time's epoch."""


@dataclass(frozen=True)
class Source:
    """Values that no formula gives: a map, release sites, a saved frame or a Python function."""

    description: str
    """What messages call it, such as "a map"."""
    evaluate: Callable[[Scope], Value]
    names: frozenset[str]
    bounds: Callable[[Hulls], Bounds] | None = None
    """Its bounds in hulls that have a row for each axis. Without them it can only be sampled."""
    pixels: Pixels | None = None
    """If it is a map, its pixels."""
    is_stepwise: bool = False
    """Whether it is constant between its jumps."""
    is_nodal: bool = False
    """Whether it is to be taken at the nodes as it is, like the frame of an earlier run."""
    total: float | None = None
    """Its integral over the habitat, if the case prescribes that."""
    series: Series | None = None
    """If it is a map that changes in time, its dates and its layers."""

    @classmethod
    def of_series(cls, series: Series) -> Source:
        return cls("a changing map", _OfSeries(series), PLACE | {"t"}, series=series)

    @classmethod
    def of_map(cls, pixels: Pixels) -> Source:
        return cls("a map", _OfPoints(pixels), PLACE, pixels.bounds, pixels, is_stepwise=True)

    @classmethod
    def of_zone(
        cls, values_at: Callable[[Points], Floats], bounds: Callable[[Hulls], Bounds]
    ) -> Source:
        return cls("some shapes", _OfPoints(values_at), PLACE, bounds, is_stepwise=True)


@dataclass(frozen=True)
class Let:
    """A formula with definitions of names that it uses, such as a case's parameters.

    Each is evaluated once, however often it is used, and may use those before it.
    """

    definitions: tuple[tuple[str, Node], ...]
    body: Node

    @cached_property
    def names(self) -> frozenset[str]:
        names = self.body.names
        for name, definition in reversed(self.definitions):
            names = (names - {name}) | definition.names
        return names

    def evaluate(self, scope: Scope) -> Value:
        inner = Scope(scope.points, scope.length, dict(scope.values))
        for name, definition in self.definitions:
            inner.values[name] = definition.evaluate(inner)
        return self.body.evaluate(inner)


def call(function: str, *arguments: Node) -> Call:
    """A shorter way to write a `Call`."""
    return Call(function, arguments)


def during(tree: Node, time: float) -> Node:
    """The tree with plain maps in the place of each changing one, for this time's epoch."""
    match tree:
        case Source() if tree.series:
            return tree.series.during(time)
        case Call() if "t" in tree.names:
            return call(tree.function, *[during(argument, time) for argument in tree.arguments])
        case Let():
            definitions = tuple((name, during(part, time)) for name, part in tree.definitions)
            return Let(definitions, during(tree.body, time))
    return tree


def nodes_of(tree: Node) -> Iterator[Node]:
    """Every node of a tree, with those of its definitions."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, Call):
            waiting += node.arguments
        elif isinstance(node, Let):
            waiting += [node.body, *(definition for _, definition in node.definitions)]


@dataclass(frozen=True)
class _OfSeries:
    """A changing map as a function of a scope."""

    series: Series

    def __call__(self, scope: Scope) -> Value:
        return self.series.during(float(scope.values["t"])).evaluate(scope)


@dataclass(frozen=True)
class _OfPoints:
    """A function of points as a function of a scope. Unlike a closure, it can be pickled."""

    values_at: Callable[[Points], Floats]

    def __call__(self, scope: Scope) -> Value:
        return self.values_at(scope.points)
