"""A rate or a density as a function of place and time, which checks every value that it gives."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from lvfem.arrays import AXES, Points, describe_point
from lvfem.errors import InputError
from lvfem.model.formulas.bounds import Bounds, Hulls
from lvfem.model.formulas.intervals.enclosure import bounds_of
from lvfem.model.formulas.intervals.sampled import sampled_bounds
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.structure import Dependence, Structure
from lvfem.model.formulas.tree import (
    Call,
    Let,
    Node,
    Number,
    Pixels,
    Series,
    Source,
    during,
    nodes_of,
)
from lvfem.model.formulas.vocabulary import CONSTANTS, VOCABULARY


class Sign(Enum):
    """The values that a coefficient may take, in the words of its messages."""

    ANY = ""
    NOT_NEGATIVE = "0 or more"
    POSITIVE = "above 0"


@dataclass(frozen=True)
class Coefficient:
    """A formula of the case, with the parameters that it needs and the values that it may take."""

    key: str
    """What messages call it."""
    formula: Node
    parameters: tuple[tuple[str, Node], ...] = ()
    """Those that it needs, each after the ones that it needs in turn."""
    length: float = 1.0
    """The size of the habitat."""
    sign: Sign = Sign.ANY
    rounding: float = 0.0
    """Values no further below zero than this are zero but for rounding, like sin(2*pi)."""
    remedy: str = ""
    """What to advise when the sign is wrong."""
    regions: tuple[str, ...] = ()
    """All the habitat's, if it reads any. Points then have a row for each, after the axes'."""
    dimension: int = 3
    start: float = 0.0
    """The time at which it is first needed."""

    @classmethod
    def constant(cls, key: str, value: float) -> Coefficient:
        """A coefficient that is the same everywhere and always."""
        return cls(key, Number(value))

    @cached_property
    def tree(self) -> Node:
        """The formula with its parameters. It reads only the place, the time and constants."""
        return Let(self.parameters, self.formula) if self.parameters else self.formula

    @cached_property
    def varies_in_space(self) -> bool:
        return not self.tree.names.isdisjoint((*AXES, *self.regions))

    @cached_property
    def varies_in_time(self) -> bool:
        return "t" in self.tree.names

    @property
    def dependence(self) -> Dependence:
        return self._structure.whole

    @cached_property
    def sources(self) -> list[Source]:
        """The maps, sites, frames and Python functions in it that vary in space."""
        found = [node for node in nodes_of(self.tree) if isinstance(node, Source)]
        return [source for source in found if self._structure.of(source).in_space]

    @cached_property
    def series(self) -> list[Series]:
        """The maps in it that change in time."""
        nodes = nodes_of(self.tree)
        return [node.series for node in nodes if isinstance(node, Source) and node.series]

    def epoch(self, time: float) -> tuple[int, ...]:
        """Some numbers that change when any of its changing maps reaches a date."""
        return tuple(series.timeline.number_at(time) for series in self.series)

    def layer_times(self, start: float, end: float) -> list[float]:
        """Times between two, in order, at which each layer of its changing maps has its date."""
        turns = [series.timeline.first_turn(start, end) for series in self.series]
        return sorted(set().union(*turns))

    def during(self, time: float) -> Coefficient:
        """One with only plain maps that equals it throughout this time's epoch."""
        if not self.series:
            return self
        parameters = tuple((name, during(tree, time)) for name, tree in self.parameters)
        return replace(self, formula=during(self.formula, time), parameters=parameters, start=time)

    @property
    def maps(self) -> list[Pixels]:
        assert not self.series, "a changing map has pixels only `during` an epoch"
        return [source.pixels for source in self.sources if source.pixels]

    @cached_property
    def is_of_maps_alone(self) -> bool:
        """Whether it varies in space only from pixel to pixel, or from region to region."""
        for node in nodes_of(self.tree):
            is_of_pixels = isinstance(node, Source) and node.pixels
            is_leaf = not isinstance(node, Call | Let) and not is_of_pixels
            is_shape = isinstance(node, Call) and VOCABULARY[node.function].reads_place
            if is_shape or (is_leaf and not node.names.isdisjoint(AXES)):
                return False
        return True

    @property
    def total(self) -> float | None:
        """Its integral over the habitat, if the case prescribes that."""
        return self.formula.total if isinstance(self.formula, Source) else None

    @cached_property
    def static_parts(self) -> list[Coefficient]:
        """The largest parts of it that vary in space, but not in time."""
        return [self.part(node) for node in self._structure.static_parts()]

    @cached_property
    def travelling_parts(self) -> list[Coefficient]:
        """The parts of it that can have a jump or a peak which travels."""
        return [self.part(node) for node in self._structure.travelling_parts()]

    @cached_property
    def travelling_switches(self) -> list[Coefficient]:
        """The tests in it whose times of jumping change gradually from place to place."""
        return [self.part(node) for node in self._structure.travelling_switches()]

    @cached_property
    def season(self) -> Coefficient | None:
        """The factor that holds all of its change in time, if it is a product with one."""
        factor = self._structure.season()
        return self.part(factor) if factor else None

    @cached_property
    def clocks(self) -> list[Coefficient]:
        """The largest parts of it that vary in time, but not in space."""
        return [self.part(node) for node in self._structure.clocks()]

    @property
    def reads_time_in_python(self) -> bool:
        sources = [node for node in nodes_of(self.tree) if isinstance(node, Source)]
        return any(self._structure.of(source).in_time for source in sources)

    @property
    def has_local_switches(self) -> bool:
        """Whether it can jump at times that a map decides."""
        return self._structure.has_local_switches()

    def time_signature(self, time: float) -> tuple[float, ...]:
        """Some numbers that are the same at two times only if its values are."""
        anywhere = np.zeros((self.dimension, 1))
        readings = [float(clock.unchecked(anywhere, time)) for clock in self.clocks]
        return (*readings, *(series.timeline.position(time) for series in self.series))

    @property
    def is_bounded(self) -> bool:
        """Whether `bounds` sees all of it. A Python function can only be sampled."""
        return all(source.bounds or source.series for source in self.sources)

    def bounds(self, hulls: Hulls, time: float) -> Bounds:
        """Limits to its values throughout each hull, and whether it may jump there.

        Unless it `is_bounded`, they are estimates from a few points.
        """
        if self.series:
            return self.during(time).bounds(hulls, time)
        with self._naming_failures():
            proven = bounds_of(self.tree, hulls, AXES[: self.dimension], self.regions, time)
        if self.is_bounded:
            return proven
        with np.errstate(invalid="ignore"):
            sampled = sampled_bounds(lambda points: np.asarray(self.unchecked(points, time)), hulls)
        if not self.maps:
            return sampled
        # The function may make anything of a pixel that lies between the samples.
        return Bounds(
            np.where(proven.may_jump, proven.lowest, sampled.lowest),
            np.where(proven.may_jump, proven.highest, sampled.highest),
            proven.may_jump | sampled.may_jump,
        )

    def __call__(self, points: Points, time: float) -> Value:
        """One value per point, or a single number if it is the same everywhere."""
        values = self.unchecked(points, time)
        advice = "It must be finite everywhere in the habitat."
        self._refuse(~np.isfinite(values), values, points, time, advice)
        if self.sign is not Sign.ANY:
            wrong = values <= 0 if self.sign is Sign.POSITIVE else values < -self.rounding
            advice = f"It must be {self.sign.value}. {self.remedy}".strip()
            self._refuse(wrong, values, points, time, advice)
            values = np.maximum(values, 0.0)
        return values if self.varies_in_space else float(values)

    def unchecked(self, points: Points, time: float) -> Value:
        """The values, even where they are not finite or have the wrong sign."""
        if self.varies_in_space and not points.size:
            return np.zeros(0)
        rows = dict(zip((*AXES[: self.dimension], *self.regions), points, strict=False))
        scope = Scope(points[: self.dimension], self.length, {**CONSTANTS, **rows, "t": time})
        with self._naming_failures(), np.errstate(all="ignore"):
            values = np.asarray(self.tree.evaluate(scope), dtype=np.float64)
        return np.broadcast_to(values, points.shape[1:]) if self.varies_in_space else values

    def part(self, node: Node) -> Coefficient:
        """A part of the formula, which may have any sign."""
        parameters = self._structure.needed_by(node)
        return replace(self, formula=node, parameters=parameters, sign=Sign.ANY)

    def knowing(self, *others: Coefficient) -> Coefficient:
        """The same with the others' parameters too, so that its formula may take in theirs."""
        parameters = dict(self.parameters)
        for other in others:
            parameters |= dict(other.parameters)
        regions = max((part.regions for part in (self, *others)), key=len)
        return replace(self, parameters=tuple(parameters.items()), regions=regions)

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.formula, self.parameters, self.regions)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None
        except Exception as error:
            kind = "" if type(error) in (ValueError, TypeError) else f"{type(error).__name__}: "
            raise InputError(f"{self.key}: cannot be evaluated: {kind}{error}") from error

    def _refuse(self, wrong: Any, values: Value, points: Points, time: float, advice: str) -> None:
        """Raises an InputError about the first of the values that is wrong, if any is."""
        if not np.any(wrong):
            return
        first = int(np.argmax(wrong))
        value = np.ravel(values)[first]
        found = "is not a number" if np.isnan(value) else f"is {value:g}"
        where = []
        if self.varies_in_space:
            where.append(describe_point(points[: self.dimension, first]))
        if self.varies_in_time:
            where.append(f"t = {time:g}")
        if where:
            found += f" at {', '.join(where)}"
        raise InputError(f"{self.key}: {found}. {advice}")
