"""Drift against diffusion across one cell, judged on a sample of points."""

from collections.abc import Sequence

import numpy as np

from lvfem.arrays import Points
from lvfem.habitat.base import HabitatSummary
from lvfem.model.movement import Movement


def fastest_drift(
    movement: Movement, points: Points, times: Sequence[float]
) -> tuple[float, float]:
    """The highest speed, and the highest speed over D, which is infinite where D is 0."""
    if movement.drift is None:
        return 0.0, 0.0
    is_seasonal = any(part.varies_in_time for part in movement.inner_coefficients)
    fastest = 0.0
    steepest = 0.0
    for time in times if is_seasonal else times[:1]:
        with np.errstate(all="ignore"):
            speeds = np.sqrt(sum(np.square(part(points, time)) for part in movement.drift.velocity))
            ratios = np.where(speeds > 0, speeds / movement.diffusion(points, time), 0.0)
        fastest = max(fastest, float(np.max(speeds)))
        steepest = max(steepest, float(ratios.max()))
    return fastest, steepest


def cell_peclet(movement: Movement, summary: HabitatSummary, times: Sequence[float]) -> float:
    """The highest speed × cell size / D."""
    _, steepest = fastest_drift(movement, summary.samples, times)
    return steepest * summary.cell_size
