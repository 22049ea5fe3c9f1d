"""Turning a raster's stored numbers into a map's values, which are held in few bytes."""

from collections.abc import Mapping

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.geo.raster import Raster

type Classes = Mapping[float | str, float]
"""Values by class, and under "other" for the rest."""

_SCALED_PRECISION = 1e-6
"""The share of its scale within which a packed number is a class. Scales are often float32."""


class Coding:
    """How a map holds its values: as indices in a table if they are few, or else as they are."""

    def __init__(self, raster: Raster, classes: Classes | None, fill: float | None) -> None:
        self._raster = raster
        self._classes = classes
        self._codes_of_bits: np.ndarray | None = None
        self.table: Floats | None = None
        """The values that can occur, in rising order."""
        stored_type = raster.stored_type
        is_small = stored_type.kind in "iu" and stored_type.itemsize <= 2
        extra = [] if fill is None else [fill]
        if is_small:
            # All numbers of the type are translated once, in the order of their bits.
            bits = np.arange(256**stored_type.itemsize, dtype=f"u{stored_type.itemsize}")
            values = self._values(bits.view(stored_type))
            self.table = np.unique([*values[np.isfinite(values)], *extra] or [0.0])
            self._codes_of_bits = self.code_of(values)
            self._is_valued = np.isfinite(values)
        elif classes is not None:
            self.table = np.unique([*classes.values(), *extra]).astype(np.float64)
        is_fill_single = all(float(_single(value)) == value for value in extra)
        self._is_single = stored_type == np.float32 and raster.is_plain and is_fill_single

    @property
    def dtype(self) -> np.dtype:
        if self.table is not None:
            return np.min_scalar_type(len(self.table) - 1)
        return np.dtype(np.float32 if self._is_single else np.float64)

    def code_of(self, values: Floats) -> np.ndarray:
        """What is held for these values."""
        if self.table is None:
            return values.astype(self.dtype)
        return np.searchsorted(self.table[:-1], values).astype(self.dtype)

    def encode(self, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The codes of stored numbers, and which of them have a value."""
        if self._codes_of_bits is not None:
            bits = stored.view(f"u{stored.itemsize}")
            return self._codes_of_bits[bits], self._is_valued[bits]
        values = self._values(stored)
        return self.code_of(values), np.isfinite(values)

    def _values(self, stored: np.ndarray) -> Floats:
        """They are NaN for a class that has no value."""
        numbers = self._raster.numbers(stored)
        if self._classes is None:
            return numbers
        values = np.full(numbers.shape, self._classes.get("other", np.nan), dtype=np.float64)
        named = {code: value for code, value in self._classes.items() if not isinstance(code, str)}
        if not named:
            return values
        codes = np.array(sorted(named))
        nearest = np.searchsorted((codes[:-1] + codes[1:]) / 2, numbers)
        is_named = np.abs(numbers - codes[nearest]) <= self._tolerances(codes)[nearest]
        values[is_named] = np.array([named[code] for code in codes])[nearest[is_named]]
        return values

    def _tolerances(self, codes: Floats) -> Floats:
        """How far a pixel's number may be from a class's, since a file rounds what it stores."""
        stored_type = self._raster.stored_type
        scale, offset = self._raster.scale_and_offset
        if stored_type.kind != "f":
            if scale == 1 and offset == 0:
                return np.zeros(len(codes))
            return np.minimum(_SCALED_PRECISION * (np.abs(codes) + abs(offset)), abs(scale) / 4)
        # Doubles too, since many were once float32, as in an ASCII grid that R has written.
        tolerances = np.abs(np.spacing(_single(codes)), dtype=np.float64)
        if stored_type != np.float32:
            return np.where(codes % 1 == 0, 0.0, tolerances)
        for index in np.flatnonzero(np.diff(_single(codes)) == 0):
            raise InputError(
                f"the classes {codes[index]:.17g} and {codes[index + 1]:.17g} are one number in "
                "its precision, float32. Remove one."
            )
        return tolerances / 2 if self._raster.is_plain else tolerances


def _single(numbers: Floats | float) -> np.ndarray:
    """The nearest float32, or the largest one."""
    largest = float(np.finfo(np.float32).max) / 2
    return np.clip(numbers, -largest, largest).astype(np.float32)
