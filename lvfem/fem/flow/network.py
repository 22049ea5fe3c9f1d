"""The flow problems of network.c, on arrays with a row for each subcell."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.lattice import Lattice
from lvfem.habitat.base import DIMENSIONS
from lvfem.runtime.kernels import load_kernels
from lvfem.runtime.parallel import Comm


class Flows(NamedTuple):
    """The solutions of some subcells' flow problems."""

    basis: Floats
    """By subcell, point and corner. They add up to 1 wherever a corner reaches, and are else 0."""
    energies: Floats
    """The subcells' stiffness matrices, with positive diagonals."""


class Network:
    """Solves flow problems on one lattice. Only making it is collective."""

    def __init__(self, lattice: Lattice, comm: Comm) -> None:
        self.lattice = lattice
        file = Path(__file__).with_suffix(".c")
        self._kernels = load_kernels(file, comm, CORNERS=lattice.corner_count)
        self._layout = (
            DIMENSIONS[lattice.cell_type],
            lattice.size,
            len(lattice.first),
            len(lattice.rim),
            lattice.first,
            lattice.second,
            lattice.point_entities,
            lattice.link_entities,
            *lattice.links_at_points,
            lattice.edge_ends,
            lattice.nearest_corner,
        )

    def ways(self, resistances: Floats, offsets: Floats, is_sharp: np.ndarray) -> Floats:
        """By subcell and point of the rim, the four resistances that `rims.Ways` names.

        Args:
            resistances: By subcell, the links' lengths divided by their D.
            offsets: By subcell and point. It is finite where a point is tied to its nearest
                corner, and is there the resistance between the two.
            is_sharp: Whether ways may lead through a subcell's inside.
        """
        ways = np.empty((len(resistances), len(self.lattice.rim), 4))
        has_memory = self._kernels.find_ways(
            len(ways),
            *self._layout,
            np.ascontiguousarray(resistances),
            offsets,
            is_sharp.astype(np.uint8),
            ways,
        )
        if not has_memory:
            raise MemoryError("no room for a flow problem")
        return ways

    def solve(self, conductances: Floats, rim_shares: Floats) -> Flows:
        """The basis functions that follow the links' conductances, given those on the rims."""
        lattice = self.lattice
        count = len(conductances)
        corners = lattice.corner_count
        flows = Flows(np.empty((count, lattice.size, corners)), np.empty((count, corners, corners)))
        band = int((lattice.second - lattice.first).max())
        has_memory = self._kernels.solve_subcells(
            count, *self._layout, band, np.ascontiguousarray(conductances), rim_shares, *flows
        )
        if not has_memory:
            raise MemoryError("no room for a flow problem")
        return flows

    def even_parts(self, energies: Floats, even_energies: Floats) -> Floats:
        """The largest even diffusion that each subcell can give up, keeping no negative energy."""
        parts = np.empty(len(energies))
        self._kernels.find_even_parts(len(parts), energies, even_energies, parts)
        return parts

    def pieces(self, is_open: np.ndarray) -> Indices:
        """By subcell and point, the first point that the open links join it to."""
        lattice = self.lattice
        labels = np.empty((len(is_open), lattice.size), dtype=np.int32)
        self._kernels.label_pieces(
            len(is_open),
            lattice.size,
            len(lattice.first),
            lattice.first,
            lattice.second,
            np.ascontiguousarray(is_open, dtype=np.uint8),
            labels,
        )
        return labels
