"""Areas and diversity: measures that count ground, node by node."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy

from lvfem.arrays import Floats
from lvfem.fem.space import Space
from lvfem.fem.state import State
from lvfem.fem.subcells import subcells
from lvfem.runtime.parallel import reduce
from lvfem.small_matrices import determinants

_EMPTY = 0.01
"""Ground where every species is below this share of its threshold is held by none."""
_ROUNDING = 1e-12
"""A weight below this share of the largest is taken for a zero that was rounded."""
_VTK_CORNERS = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
)


class Cover:
    """Gives each node the ground that it stands for, and sums over that. Collective.

    That ground is the node's weight in an integral, if all those weights are positive. On simplices
    of degree 2, some are 0 or negative. Each node then has a share of the subcells around it.
    """

    def __init__(self, space: Space, thresholds: Floats) -> None:
        self._space = space
        self._thresholds = thresholds
        weights = space.weights
        least = space.comm.allreduce(weights.min(initial=np.inf), op=MPI.MIN)
        largest = space.comm.allreduce(weights.max(initial=0.0), op=MPI.MAX)
        self._uses_subcells = least <= _ROUNDING * largest
        self._ground = _shares_of_subcells(space) if self._uses_subcells else weights

    def areas(self, state: State) -> Floats:
        """For each species: the area where it is present, and the area where it dominates."""
        shares = self._densities(state) / self._thresholds[:, None]
        ground = self._ground_of(state)
        present = np.vecdot(shares >= 1, ground)
        is_first = shares.argmax(axis=0) == np.arange(len(shares))[:, None]
        dominant = np.vecdot(is_first & (shares >= _EMPTY), ground)
        return reduce(self._space.comm, np.column_stack([present, dominant]), MPI.SUM)

    def diversity(self, state: State) -> Floats:
        """Shannon's index of the totals; and that of each place, averaged over the individuals."""
        densities = self._densities(state)
        individuals = (np.maximum(densities, 0) * self._ground_of(state)).sum(axis=0)
        sums = np.array([_shannon(densities) @ individuals, individuals.sum()])
        weighted, count = reduce(self._space.comm, sums, MPI.SUM)
        overall = _shannon(np.array(list(state.totals().values())))
        return np.array([overall, weighted / count if count else 0.0])

    def _ground_of(self, state: State) -> Floats:
        return self._ground if state.ground is None else state.ground

    def _densities(self, state: State) -> Floats:
        if self._uses_subcells:
            return self._space.at_unconstrained_points(state.densities)
        return state.densities


def _shannon(amounts: Floats) -> Floats:
    """Shannon's index of each column. An amount below zero counts as none."""
    amounts = np.maximum(amounts, 0)
    shares = amounts / np.maximum(amounts.sum(axis=0), np.finfo(float).tiny)
    return scipy.special.entr(shares).sum(axis=0)


def _shares_of_subcells(space: Space) -> Floats:
    """For each unconstrained node, an equal share of each subcell that it is a corner of."""
    index_map = space.unconstrained.dofmap.index_map
    numbered = subcells(space)
    cells = index_map.global_to_local(numbered.ravel()).reshape(numbered.shape)
    points = space.unconstrained.tabulate_dof_coordinates()[:, : space.dimension]
    corners = cells.shape[1]
    parts = np.repeat(_volumes(points[cells]) / corners, corners)
    sums = dolfinx.la.vector(index_map)
    sums.array[:] = np.bincount(cells.ravel(), parts, minlength=len(sums.array))
    sums.scatter_reverse(dolfinx.la.InsertMode.add)
    shares = sums.array[: index_map.size_local]
    # Straight subcells miss a little of a curved cell, and the areas must add up to the habitat's.
    whole, covered = reduce(space.comm, [space.weights.sum(), shares.sum()], MPI.SUM)
    return shares * (whole / covered)


def _volumes(corners: Floats) -> Floats:
    """The volumes of straight cells, from their corners' coordinates in VTK's order."""
    _, count, dimension = corners.shape
    if count == dimension + 1:
        edges = corners[:, 1:] - corners[:, :1]
        return np.abs(determinants(edges)) / math.factorial(dimension)
    signs = 2 * _VTK_CORNERS[:count, :dimension] - 1
    mean_edges = signs.T @ corners / (count / 2)
    return np.abs(determinants(mean_edges))
