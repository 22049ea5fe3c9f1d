"""Finding the cells whose drift has fine detail that diffusion cannot even out.

A mean velocity stands for a pattern only while the density is even across it. Rapids and pools that
hold individuals back make the density vary as exp(Ψ), where Ψ′ is the uneven part of V over C.
"""

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.means.cells import Cells, runs, values_at
from lvfem.model.movement import Movement
from lvfem.model.product import Term, weighted

_POINTS_ALONG = 48
"""From one node to the next."""
_NOTABLE = 0.35
"""The range of Ψ from which what gets through is off by some per cent."""
_UNEVEN = 0.25
"""Of the speed. A velocity that varies by less carries as its mean does, at any Péclet number."""


def is_trapping(movement: Movement, cells: Cells, is_rough: np.ndarray, time: float) -> np.ndarray:
    """Which of the rough cells, by lines through them along each axis. It is not collective."""
    assert movement.drift
    degree = cells.space.degree
    along = (np.arange(degree * _POINTS_ALONG) + 0.5) / (degree * _POINTS_ALONG)
    rough = np.flatnonzero(is_rough)
    found = np.zeros_like(is_rough)
    for axis in range(cells.dimension):
        line = np.full((len(along), cells.dimension), 0.4)
        line[:, axis] = along
        reference, _ = cells.from_cube(line)
        for run in runs(len(rough), len(along)):
            found[rough[run]] |= _traps_along(movement, cells, rough[run], reference, time)
    return found


def _traps_along(
    movement: Movement, cells: Cells, some: np.ndarray, reference: Floats, time: float
) -> np.ndarray:
    assert movement.drift

    def on_lines(term: Term) -> Floats:
        values = values_at(term, cells.points(some, reference, term), time, is_checked=False)
        return values.reshape(len(some), -1, _POINTS_ALONG)

    places = cells.places(some, reference[:2])
    steps = (places[..., 1] - places[..., 0])[..., None, None]
    flux = np.array(
        [on_lines(weighted(part, movement.affinity)) for part in movement.drift.velocity]
    )
    spread = np.linalg.norm(flux.std(axis=-1), axis=0)
    is_uneven = spread > _UNEVEN * np.linalg.norm(flux, axis=0).mean(axis=-1)
    conductance = on_lines(movement.conductance)
    resistance = 1 / np.maximum(conductance, np.finfo(float).eps * (conductance.max() or 1e-100))
    carried = (flux * steps).sum(axis=0)
    even = (carried * resistance).sum(axis=-1, keepdims=True) / resistance.sum(
        axis=-1, keepdims=True
    )
    potential = ((carried - even) * resistance).cumsum(axis=-1)
    return (is_uneven & (np.ptp(potential, axis=-1) > _NOTABLE)).any(axis=1)
