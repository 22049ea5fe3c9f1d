"""The range of one node of a formula's tree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lvfem.arrays import Floats
from lvfem.model.formulas.scope import Value


@dataclass(frozen=True)
class Interval:
    """A value's limits in each hull. A single number in a field holds for all the hulls."""

    lowest: Any
    highest: Any
    may_jump: Any = np.False_
    affine: Any = None
    """If the value is affine in the place, its values at the hulls' points, or its one value."""

    @classmethod
    def exactly(cls, value: Value) -> Interval:
        number = np.float64(value)
        return cls(number, number, affine=number)

    @classmethod
    def of_affine(cls, at_points: Floats) -> Interval:
        return cls(at_points.min(axis=0), at_points.max(axis=0), affine=at_points)

    @classmethod
    def between(cls, lowest: Any, highest: Any, may_jump: Any) -> Interval:
        """A limit that is not a number is no limit, and what has one value does not jump."""
        lowest = np.fmax(lowest, -np.inf)
        highest = np.fmin(highest, np.inf)
        return cls(lowest, highest, may_jump & (lowest != highest))

    @property
    def is_uniform(self) -> bool:
        """Whether it is one number, the same in every hull."""
        return self.affine is not None and np.ndim(self.affine) == 0

    @property
    def is_true(self) -> Any:
        """Where it is certain not to be 0."""
        return (self.lowest > 0) | (self.highest < 0)

    @property
    def is_false(self) -> Any:
        """Where it is certain to be 0."""
        return (self.lowest == 0) & (self.highest == 0)

    def holds(self, value: Value) -> Any:
        return (self.lowest <= value) & (value <= self.highest)

    def without_limits(self, where: Any) -> Interval:
        """The same, but for the hulls that hold a pole."""
        return Interval(
            np.where(where, -np.inf, self.lowest),
            np.where(where, np.inf, self.highest),
            self.may_jump | where,
        )
