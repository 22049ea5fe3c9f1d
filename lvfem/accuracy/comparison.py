"""Two runs of one case side by side: the relative differences of all that they report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lvfem.accuracy.snapshots import Gauge, Snapshot
from lvfem.arrays import Floats
from lvfem.observers.measurements import Measurements
from lvfem.observers.time_series import TimeSeries
from lvfem.store import files
from lvfem.store.tables import Totals

_LARGEST = 10.0
"""Stands for the relative difference from a value of 0."""
_FAINT = 0.01
"""A point or a region with less than this share of its species is judged as if it had that."""


@dataclass(frozen=True)
class Differences:
    """Relative differences, by output time after the start and by species."""

    totals: Floats
    fields: Floats
    places: Floats
    """Where the fields differ most, with the axes last."""


class Comparison:
    """Collects the differences between two runs, one output time after another. Collective.

    `better` is the index of the run that they are relative to.
    """

    def __init__(self, gauge: Gauge, better: int = 1) -> None:
        self.gauge = gauge
        self._better = better
        self._rows: list[tuple[Floats, Floats, Floats]] = []

    def add(self, first: Snapshot, second: Snapshot) -> None:
        (gaps, places), sizes = self.gauge.differences(first, second)
        self._rows.append((gaps, sizes[self._better], places))

    def differences(self, first: Floats, second: Floats, died_out: np.ndarray) -> Differences:
        """`first` and `second` are the two runs' totals by time and species, the start included.

        A species that `died_out` in both is judged against the most that it ever had.
        """
        gaps, sizes, places = map(np.array, zip(*self._rows, strict=True))
        totals = np.abs((first, second)[self._better])
        # The start's own field is not compared, so it counts as it does for the total.
        with np.errstate(all="ignore"):
            highest = sizes.max(axis=0) * totals.max(axis=0) / totals[1:].max(axis=0)
        sizes = np.where(died_out, np.nan_to_num(highest, nan=np.inf, posinf=np.inf), sizes)
        totals = np.where(died_out, totals.max(axis=0), totals)
        return Differences(_share(np.abs(first - second), totals)[1:], _share(gaps, sizes), places)


def measured_differences(
    first: Measurements, second: Measurements, names: Sequence[str], gauge: Gauge
) -> list[dict[str, float]]:
    """By species, the largest relative difference of each of its measurements. Collective."""
    totals = Totals.of(first.series[0].columns, names)
    found: list[dict[str, float]] = [{} for _ in names]
    for one, other in zip(first.series[1:], second.series[1:], strict=True):
        floors = {files.POINTS: totals.maxima, files.REGIONS: totals.totals}.get(one.name)
        for column, heading in enumerate(one.header[1:], start=1):
            owners = one.species_of(column - 1, len(names))
            floor = 0.0 if floors is None else _FAINT * floors[owners].max()
            for species in owners:
                found[species][f"{Path(one.name).stem}.{heading}"] = _largest(
                    one, other, column, floor
                )
    if first.arrival and second.arrival:
        gaps = gauge.lateness(first.arrival.times, second.arrival.times)
        for own, name, gap in zip(found, names, gaps / np.ptp(totals.times), strict=True):
            own[f"arrival.{name}_arrival"] = float(gap)
    return found


def _largest(one: TimeSeries, other: TimeSeries, column: int, floor: float) -> float:
    """A column's largest difference after the start, over its largest value."""
    values = np.array([[row[column] for row in series.rows] for series in (one, other)])
    gaps = np.abs(values[0] - values[1])[1:]
    size = np.abs(values).max(where=np.isfinite(values), initial=floor)
    return float(_share(gaps.max(where=np.isfinite(gaps), initial=0.0), size))


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.maximum(whole, np.maximum(part / _LARGEST, np.finfo(float).tiny))
