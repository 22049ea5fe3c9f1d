"""A matrix scaled to a unit diagonal, as an operator for PETSc."""

from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.linalg.sparsity import Sparsity
from lvfem.runtime.kernels import load_kernels
from lvfem.runtime.parallel import Comm, reduce


class ScaledMatrix:
    """The matrix root S root, where root is 1/√diagonal of S, and 0 at fixed nodes.

    Its values are stored in slices, as slices.h describes. Every method is collective.
    """

    def __init__(self, sparsity: Sparsity) -> None:
        self.sparsity = sparsity
        self._halo = sparsity.halo
        self._kernels = load_sliced_kernels(Path(__file__).with_suffix(".c"), sparsity.comm)
        starts_slice = np.zeros(sparsity.size, dtype=np.uint8)
        self.layout = (*sparsity.layout, starts_slice)
        """The first arguments of a kernel."""
        self._kernels.find_slices(*self.layout)
        self._exact = np.empty(sparsity.entry_count)
        self.rough = np.empty(sparsity.entry_count, dtype=np.float32)
        """The values in single precision, which is enough for a preconditioner."""
        self._root_with_ghosts = np.zeros(self._halo.width)
        self.root = self._root_with_ghosts[: sparsity.size]
        self.eigenvalue_bound = 1.0
        """Gershgorin's: no eigenvalue is above it."""

    def load(
        self,
        values: Floats,
        right: Floats,
        x: Floats,
        fixed_nodes: Indices | None,
        residual: Floats,
    ) -> float:
        """Takes the system S x = right, and gives the largest magnitude in its scaled residual.

        In the same pass it scales `right` in place, and puts root (right − S x) in `residual`.
        """
        self._kernels.find_roots(self.sparsity.size, self.sparsity.diagonal, values, self.root)
        if fixed_nodes is not None:
            self.root[fixed_nodes] = 0
        largest = np.empty(2)
        self._kernels.scale(
            *self.layout,
            values,
            self._halo.fill(self._root_with_ghosts),
            self._halo.extended(x),
            self._exact,
            self.rough,
            right,
            residual,
            largest,
        )
        largest = reduce(self.sparsity.comm, largest, MPI.MAX)
        self.eigenvalue_bound, largest_residual = largest.tolist()
        return largest_residual

    def count_changed(
        self, earlier_root: Floats, factor: float, root_of_mass: Floats, stiffness: float
    ) -> int:
        """This rank's stiff rows whose diagonal has changed by over a factor. Not collective.

        A row is stiff if its diagonal is, or was, `stiffness` times M's.
        """
        return self._kernels.count_changed(
            len(self.root), self.root, earlier_root, factor**0.5, root_of_mass, stiffness**-0.5
        )

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        """The product with a vector, under the name that PETSc calls."""
        extended = self._halo.extended(x.array_r)
        self._kernels.multiply(*self.layout, self._exact, extended, product.array_w)


def load_sliced_kernels(file: Path, comm: Comm, **constants: int) -> SimpleNamespace:
    """The functions of a C file that builds on slices.h. Collective."""
    header = Path(__file__).with_name("slices.h").read_text("utf-8")
    return load_kernels(file, comm, header, **constants)
