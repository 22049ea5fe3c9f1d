"""A run's densities at one time, and how far they lie from those of another run."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from mpi4py import MPI

import basix
import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.fem.operators import Operators
from lvfem.fem.probe import Transfer
from lvfem.fem.state import State
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.shapes import noise
from lvfem.runtime.parallel import Comm, reduce

_MOST_POINTS = 15_000
"""At which two fields are compared. More take long to locate, beside a short run."""
_LEAST_SHARE = 0.1
"""Of the cells, however many points that makes, so that a small population is not missed."""


@dataclass(frozen=True)
class Snapshot:
    """Each array has a row for each species, and a column for each of this rank's nodes."""

    time: float
    densities: Floats
    affinities: Floats
    """The nodes' means of Q, which are 1 for a species that has none."""

    @classmethod
    def of(cls, time: float, densities: Floats, affinities: dict[int, Floats]) -> Self:
        rows = np.ones_like(densities)
        for species, means in affinities.items():
            rows[species] = means
        return cls(time, densities, rows)

    @classmethod
    def of_state(cls, state: State) -> Self:
        return cls.of(state.time, state.densities, state.mean_affinities())

    @property
    def smooth(self) -> Floats:
        return self.densities / self.affinities


class Located(NamedTuple):
    """For each species: a size, and the place where it is largest."""

    sizes: Floats
    places: Floats


def largest_of(values: Floats, points: Points, comm: Comm) -> Located:
    """Each row's largest value over all ranks, with its point. Collective."""
    own = np.zeros((len(values), 1 + len(points)))
    if values.size:
        own = np.column_stack([values.max(axis=1), points.T[values.argmax(axis=1)]])
    offers = np.array(comm.allgather(own))
    best = offers[offers[..., 0].argmax(axis=0), np.arange(len(values))]
    return Located(best[:, 0], best[:, 1:])


def lottery(points: Points, length: float) -> Floats:
    """A random number from 0 to 1 for each point, which is the same on any number of ranks."""
    return np.asarray(noise(Scope(points, length, {})))


def off_barriers(operators: Operators, species: int) -> np.ndarray:
    """Which cells hold no barrier of a species, across which its density would jump."""
    is_open = np.ones(operators.space.cell_count, dtype=bool)
    ground = operators.transport[species].ground
    if ground:
        is_open[ground.cells] = False
    return is_open


class Gauge:
    """Compares the fields of two runs, at Gauss points in the cells of the second. Collective."""

    def __init__(self, first: Operators, second: Operators) -> None:
        self._first = first.space
        self._second = second.space
        space = second.space
        cells = second.discretisation.cells
        reference, weights = map(
            np.asarray, basix.make_quadrature(space.mesh.basix_cell(), 2 * space.degree)
        )
        count = space.comm.allreduce(len(cells.all))
        share = max(_MOST_POINTS / len(weights) / count, _LEAST_SHARE)
        length = np.ptp(space.domain.extent, axis=1).max()
        chosen = cells.all[lottery(cells.centres(cells.all).T, length) < share]
        self._nodes = cells.nodes[chosen]
        self._basis = cells.shares.basis(reference).T
        self._points = cells.places(chosen, reference).reshape(space.dimension, -1)
        self._transfer = Transfer(first.space, self._points)
        volumes = (cells.densities(chosen, reference) * weights).ravel() * self._transfer.inside
        self._volumes = np.array(
            [
                volumes
                * off_barriers(second, species)[chosen].repeat(len(weights))
                * self._is_open(first, species)
                for species in range(len(first.names))
            ]
        )

    def differences(self, first: Snapshot, second: Snapshot) -> tuple[Located, Floats]:
        """By species: the L² norm of the difference, and those of the two fields."""
        one = np.nan_to_num([self.of_first(row) for row in first.smooth])
        other = np.array([self.of_second(row) for row in second.smooth])
        affinities = np.array([self._means_in_cells(row) for row in second.affinities])
        fields = np.abs([one - other, one, other]) * (affinities * (self._volumes > 0))
        comm = self._second.comm
        # Scaled by the peaks, so that the squares cannot overflow or vanish.
        peaks = reduce(comm, fields.max(axis=(0, 2), initial=np.finfo(float).tiny), MPI.MAX)
        squares = np.vecdot((fields / peaks[:, None]) ** 2, self._volumes)
        difference, *sizes = peaks * np.sqrt(reduce(comm, squares, MPI.SUM))
        _, places = largest_of(fields[0], self._points, comm)
        return Located(difference, places), np.array(sizes)

    def lateness(self, first: Floats, second: Floats) -> Floats:
        """By species, the mean difference of two times of arrival, where both runs have one."""
        one = np.array([self.of_first(row) for row in first])
        gaps = np.abs(one - [self.of_second(row) for row in second])
        volumes = self._volumes * np.isfinite(gaps)
        own = [np.vecdot(np.nan_to_num(gaps), volumes), volumes.sum(axis=1)]
        sums, ground = reduce(self._second.comm, own, MPI.SUM)
        return np.divide(sums, ground, out=np.zeros_like(sums), where=ground > 0)

    def of_first(self, at_nodes: Floats) -> Floats:
        return self._transfer(self._first.function(at_nodes, "first"))

    def of_second(self, at_nodes: Floats) -> Floats:
        return (self._second.with_ghosts(at_nodes)[self._nodes] @ self._basis).ravel()

    def _means_in_cells(self, at_nodes: Floats) -> Floats:
        means = self._second.with_ghosts(at_nodes)[self._nodes].mean(axis=1)
        return means.repeat(self._basis.shape[1])

    def _is_open(self, first: Operators, species: int) -> np.ndarray | bool:
        if first.transport[species].ground is None:
            return True
        nodes: Indices = first.discretisation.cells.nodes[~off_barriers(first, species)]
        counts = first.space.summed_at_nodes(nodes, np.ones(nodes.shape))
        return self.of_first(counts) == 0
