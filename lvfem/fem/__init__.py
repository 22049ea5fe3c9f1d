"""Finite elements: the space, the UFL forms, their matrices and the linear solves."""

from mpi4py import MPI as MPI  # must start MPI before petsc4py does

from petsc4py import PETSc as PETSc

from lvfem.runtime.signals import survive_broken_pipes

survive_broken_pipes()
