"""A run's estimated errors, and what they say about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from lvfem.accuracy.comparison import Differences
from lvfem.accuracy.signals import Found
from lvfem.arrays import Floats

_PARTED = 0.1
"""The error from which a field has parted from that of a finer run."""
_SUDDEN = 20
"""Fronts part in proportion to the time. A pattern that parts this many times faster is chaotic."""
_RESOLVED = 0.1
"""The highest polynomials' share up to which the cells themselves are not to blame for that."""


class Cause(Enum):
    """What showed an error."""

    TWIN = auto()
    UNRESOLVED = auto()
    AVERAGED = auto()


class Worst(NamedTuple):
    """The largest of a run's errors."""

    size: float
    species: int
    quantity: str
    """"total", "field", or a measurement."""


@dataclass(frozen=True)
class Errors:
    """Relative errors. The arrays are by output time after the start, and by species."""

    names: tuple[str, ...]
    times: Floats
    totals: Floats
    fields: Floats
    places: Floats
    """Where each arises, with the axes last."""
    measurements: Sequence[dict[str, float]]
    causes: tuple[Cause, ...]
    is_resolved: bool
    order: float
    """That at which they should fall as the cells shrink."""
    at_jumps: np.ndarray
    """Whether a field has a jump just then, from an event with a sharp edge."""

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        times: Floats,
        errors: Differences,
        measurements: Sequence[dict[str, float]],
        signals: Found,
        order: float,
        at_jumps: np.ndarray,
    ) -> Self:
        """The errors that a twin gave, raised to the least that the signals show."""
        # A signal says more of the cause than a twin does, even if it shows only part of the error.
        offers = [errors.fields.max(axis=0) / 2, signals.unresolved.sizes, signals.averaged.sizes]
        causes = tuple([*Cause][index] for index in np.argmax(offers, axis=0))
        places = errors.places.copy()
        for species, cause in enumerate(causes):
            if cause is not Cause.TWIN:
                signal = signals.unresolved if cause is Cause.UNRESOLVED else signals.averaged
                places[:, species] = signal.places[species]
        averaged = signals.averaged.sizes
        return cls(
            names=names,
            times=times,
            totals=np.maximum(errors.totals, averaged),
            fields=np.maximum(errors.fields, np.maximum(signals.unresolved.sizes, averaged)),
            places=places,
            measurements=measurements,
            causes=causes,
            is_resolved=bool(signals.highest_parts.max() < _RESOLVED),
            order=order,
            at_jumps=at_jumps,
        )

    def away_from_jumps(self) -> Self:
        """With a total's error in place of the field's, whenever that has a jump."""
        return replace(self, fields=np.where(self.at_jumps, self.totals, self.fields))

    def by_species(self) -> dict[str, dict[str, float]]:
        """The largest at any time, of the total, the field and each measurement."""
        largest = zip(
            self.totals.max(axis=0).tolist(), self.fields.max(axis=0).tolist(), strict=True
        )
        return {
            name: {"total": total, "field": field, **measured}
            for name, (total, field), measured in zip(
                self.names, largest, self.measurements, strict=True
            )
        }

    def worst(self, *quantities: str) -> Worst:
        """Of these quantities, or else of all."""
        return max(
            Worst(size, species, quantity)
            for species, errors in enumerate(self.by_species().values())
            for quantity, size in errors.items()
            if quantity in quantities or not quantities
        )

    def trusted_until(self, errors: Floats, accuracy: float) -> float | None:
        """The last time up to which some errors by time are all within the accuracy, if any."""
        is_good = np.logical_and.accumulate(errors <= accuracy)
        return float(self.times[is_good][-1]) if is_good.any() else None

    def is_chaotic(self, start: float) -> bool:
        """Whether the fields part far faster than fronts would, though the cells resolve them."""
        errors = self.fields.max(axis=1)
        if not self.is_resolved or errors.max() < _PARTED:
            return False
        parted = int(np.argmax(errors >= _PARTED))
        paces = errors / (self.times - start)
        return bool(paces[parted] > _SUDDEN * paces[: parted + 1].min())
