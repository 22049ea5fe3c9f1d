"""Finite elements: the space, the UFL forms, their matrices, and the model on the nodes."""

from mpi4py import MPI as MPI  # must start MPI before petsc4py does

import dolfinx
from petsc4py import PETSc as PETSc

from lvfem.runtime.signals import survive_broken_pipes
from lvfem.runtime.versions import check_dolfinx

check_dolfinx(dolfinx.__version__, dolfinx.default_scalar_type)
survive_broken_pipes()
