"""Keeping ranks in step, so that a failure on one never leaves the others waiting."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from lvfem.arrays import Floats
from lvfem.errors import RunError

type Comm = MPI.Intracomm


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Collective. If the block raises on any rank, every rank raises the lowest such rank's error."""
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    try:
        first = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
        if first < comm.size:
            shared = comm.bcast(_portable(error) if comm.rank == first else None, root=first)
            raise error if comm.rank == first and error is not None else shared
    finally:
        # An error that refers to its own frame would keep meshes, and their communicators, alive.
        error = shared = None


def on_root[T](comm: Comm, work: Callable[[], T], *, slow: bool = False) -> T:
    """Collective. Rank 0 does the work, and all get its value or its error.

    While `slow` work goes on the other ranks sleep: a plain wait would spin on the cores that it needs.
    """
    value = None
    with together(comm):
        try:
            if comm.rank == 0:
                value = work()
        finally:
            if slow:
                arrived = comm.Ibarrier()
                while not arrived.Test():
                    time.sleep(0.005)
    return comm.bcast(value)


def reduce(comm: Comm, values: ArrayLike, op: MPI.Op) -> Floats:
    """Collective, element by element."""
    reduced = np.array(values, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, reduced, op=op)
    return reduced


def machine_count(comm: Comm) -> int:
    """Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    is_first = machine.rank == 0
    machine.Free()
    return comm.allreduce(int(is_first))


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
