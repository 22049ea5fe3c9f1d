"""Products of coefficients, such as r / K, which an equation is linear in."""

import math
from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.bounds import Bounds, Hulls
from lvfem.model.formulas.intervals.enclosure import as_bounds
from lvfem.model.formulas.intervals.interval import Interval
from lvfem.model.formulas.intervals.rules import applied
from lvfem.model.formulas.scope import Value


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
    def varies_in_space(self) -> bool:
        return any(part.varies_in_space for part in self.parts)

    @property
    def varies_in_time(self) -> bool:
        return any(part.varies_in_time for part in self.parts)

    @property
    def regions(self) -> tuple[str, ...]:
        return max((part.regions for part in self.parts), key=len)

    @property
    def is_bounded(self) -> bool:
        return all(part.is_bounded for part in self.parts)

    @property
    def pixel_size(self) -> float | None:
        return min((part.pixel_size for part in self.parts if part.pixel_size), default=None)

    def bounds(self, hulls: Hulls, time: float) -> Bounds:
        product = Interval.exactly(1.0)
        for operator, parts in (("*", self.factors), ("/", self.divisors)):
            for part in parts:
                bounds = part.bounds(hulls, time)
                interval = Interval(bounds.lowest, bounds.highest, bounds.may_jump)
                with np.errstate(all="ignore"):
                    product = applied(operator, product, interval)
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
