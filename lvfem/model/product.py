"""Products of coefficients, such as r / K, which an equation is linear in."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from lvfem.arrays import Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.bounds import Bounds, Hulls
from lvfem.model.formulas.intervals.enclosure import as_bounds
from lvfem.model.formulas.intervals.interval import Interval
from lvfem.model.formulas.intervals.rules import applied
from lvfem.model.formulas.scope import Value
from lvfem.model.formulas.structure import Dependence
from lvfem.model.formulas.tree import Node, Pixels, Series, call


@dataclass(frozen=True, eq=False)
class Product:
    """Some coefficients multiplied together and divided by others, used as one coefficient."""

    factors: tuple[Coefficient, ...]
    divisors: tuple[Coefficient, ...] = ()

    @property
    def parts(self) -> tuple[Coefficient, ...]:
        return self.factors + self.divisors

    @property
    def key(self) -> str:
        factors = " × ".join(part.key for part in self.factors)
        return " / ".join([factors, *(part.key for part in self.divisors)])

    @property
    def formula(self) -> Node:
        """One tree for all of it, which needs the parameters of all its parts."""
        above = reduce(partial(call, "*"), [factor.formula for factor in self.factors])
        return reduce(partial(call, "/"), [divisor.formula for divisor in self.divisors], above)

    @property
    def varies_in_space(self) -> bool:
        return any(part.varies_in_space for part in self.parts)

    @property
    def varies_in_time(self) -> bool:
        return any(part.varies_in_time for part in self.parts)

    @property
    def start(self) -> float:
        return max(self.parts, key=lambda part: part.varies_in_time).start

    @property
    def regions(self) -> tuple[str, ...]:
        return max((part.regions for part in self.parts), key=len)

    @property
    def is_bounded(self) -> bool:
        return all(part.is_bounded for part in self.parts)

    @property
    def dependence(self) -> Dependence:
        return reduce(operator.or_, [part.dependence for part in self.parts])

    @property
    def maps(self) -> list[Pixels]:
        return [pixel_map for part in self.parts for pixel_map in part.maps]

    @property
    def series(self) -> list[Series]:
        return [series for part in self.parts for series in part.series]

    def epoch(self, time: float) -> tuple[int, ...]:
        return tuple(series.timeline.number_at(time) for series in self.series)

    def during(self, time: float) -> "Product":
        factors = tuple(factor.during(time) for factor in self.factors)
        return Product(factors, tuple(divisor.during(time) for divisor in self.divisors))

    @property
    def is_of_maps_alone(self) -> bool:
        return all(part.is_of_maps_alone for part in self.parts)

    @property
    def static_parts(self) -> list[Coefficient]:
        return [static for part in self.parts for static in part.static_parts]

    @property
    def travelling_parts(self) -> list[Coefficient]:
        return [travelling for part in self.parts for travelling in part.travelling_parts]

    def time_signature(self, time: float) -> tuple[float, ...]:
        return tuple(value for part in self.parts for value in part.time_signature(time))

    def bounds(self, hulls: Hulls, time: float) -> Bounds:
        product = Interval.exactly(1.0)
        for operation, parts in (("*", self.factors), ("/", self.divisors)):
            for part in parts:
                bounds = part.bounds(hulls, time)
                interval = Interval(bounds.lowest, bounds.highest, bounds.may_jump)
                with np.errstate(all="ignore"):
                    product = applied(operation, product, interval)
        return as_bounds(product, hulls)

    def __call__(self, points: Points, time: float) -> Value:
        above = math.prod(part(points, time) for part in self.factors)
        below = math.prod(part(points, time) for part in self.divisors)
        return above / below

    def unchecked(self, points: Points, time: float) -> Value:
        above = math.prod(part.unchecked(points, time) for part in self.factors)
        below = math.prod(part.unchecked(points, time) for part in self.divisors)
        return above / below


type Term = Coefficient | Product

type Affinities = Mapping[int, Product]
"""By species, the Q that its density follows within a cell, for those that have one."""


def weighted(term: Term, *weights: Term | None) -> Term:
    """A term times some others, of which any may be missing."""
    if not any(weights):
        return term
    given = [part for part in (term, *weights) if part]
    products = [part if isinstance(part, Product) else Product((part,)) for part in given]
    return Product(
        tuple(factor for product in products for factor in product.factors),
        tuple(divisor for product in products for divisor in product.divisors),
    )
