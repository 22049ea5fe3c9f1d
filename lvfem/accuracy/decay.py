"""A signal from within one run: how slowly each cell's polynomial coefficients decay.

Two grids that are both too coarse can agree, as when both pin a front. But a front that is not
resolved leaves much in the highest polynomials of its cells.
"""

from mpi4py import MPI

import basix
import numpy as np

from lvfem.accuracy.snapshots import Located, Snapshot, largest_of, off_barriers
from lvfem.arrays import Floats
from lvfem.fem.means.cells import Cells
from lvfem.fem.operators import Operators
from lvfem.runtime.parallel import reduce


class Decay:
    """Measures the highest polynomials in one run's cells. Everything is collective."""

    def __init__(self, operators: Operators) -> None:
        self._space = operators.space
        cells = operators.discretisation.cells
        self._nodes = cells.nodes
        self._centres = cells.centres(cells.all).T
        self._volumes = cells.weights(cells.all).sum(axis=1)
        self._highest = _highest_part(cells)
        self._counts = np.array(
            [off_barriers(operators, species) for species in range(len(operators.names))]
        )

    def norms(self, snapshot: Snapshot) -> Floats:
        """By species, the L² norm of those parts, but for a factor that is the same on any grid."""
        parts = np.array([self._parts(row) for row in snapshot.smooth]) * self._counts[..., None]
        with np.errstate(all="ignore"):
            return np.sqrt(
                reduce(self._space.comm, (parts**2).sum(axis=2) @ self._volumes, MPI.SUM)
            )

    def of(self, snapshot: Snapshot) -> Located:
        """By species, the largest such part in any cell, as a share of the peak."""
        space = self._space
        smooth = snapshot.smooth
        parts = [np.abs(self._parts(row)).max(axis=1) for row in smooth]
        sizes, places = largest_of(np.array(parts) * self._counts, self._centres, space.comm)
        peaks = reduce(space.comm, smooth.max(axis=1, initial=np.finfo(float).tiny), MPI.MAX)
        return Located(sizes / peaks, places)

    def _parts(self, at_nodes: Floats) -> Floats:
        return self._space.with_ghosts(at_nodes)[self._nodes] @ self._highest


def _highest_part(cells: Cells) -> Floats:
    """The matrix from a cell's nodal values to what one degree less cannot fit of them."""
    space = cells.space
    points = cells.shares.node_points
    kind = basix.PolynomialType.legendre
    lower = basix.tabulate_polynomials(kind, space.mesh.basix_cell(), space.degree - 1, points).T
    return np.eye(len(points)) - lower @ np.linalg.pinv(lower)
