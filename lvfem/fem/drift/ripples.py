"""Damping the shortest waves where diffusion is too weak to do so.

Galerkin's drift damps nothing, and carries the shortest waves upstream, where a species could grow
from them. So at high Péclet numbers each cell's highest polynomials are damped, which is local
projection stabilisation. Cells of degree 1 have no such part to spare.
"""

import basix
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells
from lvfem.fem.means.shares import shares_of
from lvfem.model.movement import UNDAMPED_FROM

_STRENGTH = 0.7
"""It keeps the damping at what diffusion gives at the Péclet number `UNDAMPED_FROM`."""


class Ripples:
    """The damping in this rank's cells, which are of degree 2 or more. It is not collective."""

    def __init__(self, cells: Cells) -> None:
        self._volumes = cells.weights(cells.all).sum(axis=1)
        if cells.is_simplex:
            self._filters = _filter_of_simplex(cells)[None]
            self._sides = self._volumes[None] ** (1 / cells.dimension)
        else:
            self._filters = _filters_along_axes(cells)
            jacobians = cells.jacobians(cells.all, np.full((1, cells.dimension), 0.5))
            self._sides = np.linalg.norm(jacobians[..., 0], axis=1)
        self._filters *= _STRENGTH * cells.space.degree

    def blocks(self, speeds: Floats, conductances: Floats) -> tuple[Indices, Floats]:
        """The cells that need damping, and their blocks of K. The arguments are by cell."""
        excess = np.maximum(speeds / self._sides - UNDAMPED_FROM * conductances / self._sides**2, 0)
        chosen = np.flatnonzero(excess.any(axis=0))
        return chosen, -np.einsum("ac,aij->cij", (excess * self._volumes)[:, chosen], self._filters)


def _filters_along_axes(cells: Cells) -> Floats:
    """By axis, the mass matrix of the highest Legendre polynomial along it."""
    degree = cells.space.degree
    shares = shares_of(cells.space.cell_type, degree, is_lumped=True)
    places = shares.node_points
    is_level = np.abs(places[:, None] - places) < 1e-9
    filters = []
    for axis in range(cells.dimension):
        on_one_line = np.delete(is_level, axis, axis=2).all(axis=2)
        mode = np.polynomial.Legendre.basis(degree)(2 * places[:, axis] - 1)
        weighted = shares.sides.prod(axis=1) * mode
        filters.append(
            on_one_line * np.outer(weighted / (on_one_line @ (weighted * mode)), weighted)
        )
    return np.array(filters)


def _filter_of_simplex(cells: Cells) -> Floats:
    """The mean square at the nodes of what the polynomials of one degree less cannot fit."""
    kind = cells.space.mesh.basix_cell()
    points = cells.shares.node_points
    lower = basix.tabulate_polynomials(
        basix.PolynomialType.legendre, kind, cells.space.degree - 1, points
    ).T
    return (np.eye(len(points)) - lower @ np.linalg.pinv(lower)) / len(points)
