"""The parameters as a place in the unit cube, where the optimiser works."""

import math
from collections.abc import Sequence

import numpy as np

from lvfem.arrays import Floats
from lvfem.model.observations.records import Unknown

_DECIMALS = 9


def rounded(place: Floats) -> Floats:
    """A place in the cube. Two that differ only by rounding become one, and need one run."""
    return np.round(place, _DECIMALS).clip(0, 1) + 0.0


class Scale:
    """Each parameter from 0 at its lowest to 1 at its highest.

    It is logarithmic for a positive one, and linear for one that may be negative. One that may be
    0 is logarithmic down to about a tenth of its first guess.
    """

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.unknowns = unknowns
        self.names = [unknown.name for unknown in unknowns]
        self.guess = rounded(np.array([_place_of(unknown) for unknown in unknowns]))

    def value(self, index: int, coordinate: float) -> float:
        unknown = self.unknowns[index]
        if not 0 < coordinate < 1:
            return unknown.lowest if coordinate <= 0 else unknown.highest
        lowest, highest = _ends(unknown)
        scaled = lowest + float(coordinate) * (highest - lowest)
        return scaled if unknown.lowest < 0 else math.exp(scaled) - _offset(unknown)

    def values(self, place: Floats) -> dict[str, float]:
        return {name: self.value(index, place[index]) for index, name in enumerate(self.names)}

    def slope(self, index: int, coordinate: float) -> float:
        """The derivative of `value`."""
        unknown = self.unknowns[index]
        lowest, highest = _ends(unknown)
        factor = 1 if unknown.lowest < 0 else self.value(index, coordinate) + _offset(unknown)
        return factor * (highest - lowest)


def _offset(unknown: Unknown) -> float:
    return 0.0 if unknown.lowest > 0 else (unknown.guess or unknown.highest / 10) / 10


def _scaled(unknown: Unknown, value: float) -> float:
    return value if unknown.lowest < 0 else math.log(value + _offset(unknown))


def _ends(unknown: Unknown) -> tuple[float, float]:
    return _scaled(unknown, unknown.lowest), _scaled(unknown, unknown.highest)


def _place_of(unknown: Unknown) -> float:
    lowest, highest = _ends(unknown)
    return (_scaled(unknown, unknown.guess) - lowest) / (highest - lowest)
