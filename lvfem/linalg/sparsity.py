"""The sparsity pattern that all matrices share. A matrix is a plain array of values on it."""

from functools import cached_property
from pathlib import Path

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.linalg.halo import Halo
from lvfem.runtime.kernels import load_kernels
from lvfem.runtime.parallel import Comm


class Sparsity:
    """This rank's compressed rows, with columns numbered as in `halo`. All is collective."""

    def __init__(self, comm: Comm, starts: Indices, columns: Indices, ghosts: Indices) -> None:
        self.comm = comm
        self.size = len(starts) - 1
        self.global_size: int = comm.allreduce(self.size)
        self.starts = starts
        self.columns = columns
        self.halo = Halo(comm, self.size, ghosts)
        self.kernels = load_kernels(Path(__file__).with_suffix(".c"), comm)
        self.diagonal = np.empty(self.size, dtype=np.int64)
        """Where each row's diagonal entry is among the values."""
        self.kernels.find_diagonal(*self.layout, self.diagonal)

    @property
    def layout(self) -> tuple[int, Indices, Indices]:
        """The first arguments of a kernel."""
        return self.size, self.starts, self.columns

    @property
    def entry_count(self) -> int:
        return len(self.columns)

    def add_scaled(self, base: Floats, factor: float, other: Floats, out: Floats) -> Floats:
        """Puts base + factor × other in `out`, in one pass."""
        self.kernels.add_scaled(len(base), base, factor, other, out)
        return out

    def with_scaled_columns(self, values: Floats, factors: Floats) -> Floats:
        """A new matrix, whose columns are multiplied by a factor for each node."""
        return values * self.halo.extended(factors)[self.columns]

    def transposed(self, values: Floats) -> Floats:
        """The transposed matrix. The pattern must be symmetric."""
        sent, received = self._mirror
        parcels = self.comm.alltoall([values[entries] for entries in sent])
        result = np.empty_like(values)
        result[received] = np.concatenate(parcels)
        return result

    def times(self, values: Floats, vector: Floats) -> Floats:
        """The product of a matrix with a vector of this rank's nodes."""
        product = np.empty(self.size)
        self.kernels.multiply(*self.layout, values, self.halo.extended(vector), product)
        return product

    @cached_property
    def _mirror(self) -> tuple[list[Indices], Indices]:
        """The entries whose mirror images each rank has, and where those that arrive here go."""
        firsts = np.cumsum([0, *self.comm.allgather(self.size)])
        own = firsts[self.comm.rank] + np.arange(self.size)
        rows = own.repeat(np.diff(self.starts))
        columns = np.concatenate([own, self.halo.ghosts])[self.columns]
        owners = np.searchsorted(firsts, columns, side="right") - 1
        sent: list[Indices] = [np.flatnonzero(owners == rank) for rank in range(self.comm.size)]
        mirrored = columns * self.global_size + rows
        arriving = np.concatenate(self.comm.alltoall([mirrored[entries] for entries in sent]))
        names = rows * self.global_size + columns
        received = np.argsort(names)[np.argsort(np.argsort(arriving))]
        assert np.array_equal(names[received], arriving), "the pattern is not symmetric"
        return sent, received
