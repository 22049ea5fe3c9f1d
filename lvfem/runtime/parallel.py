"""Keeping ranks in step, so that a failure on one never leaves the others waiting."""

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from lvfem.arrays import Floats
from lvfem.errors import RunError

type Comm = MPI.Intracomm

_PATIENCE_SECONDS = 5.0


@contextmanager
def raising_on_all_ranks(
    comm: Comm, on_abort: Callable[[str], None] | None = None
) -> Iterator[None]:
    """Collective. If the block raises on any rank, every rank raises the lowest such rank's error.

    A user's code may leave the other ranks stuck in a collective call of its own. So with `last_words`, a rank
    that has failed waits only so long, and then says them and aborts the run.
    """
    error = None
    try:
        yield
    except Exception as caught:
        if comm.size == 1:
            raise
        error = caught
    try:
        first = np.array(comm.size if error is None else comm.rank)
        if comm.size > 1:
            agreed = comm.Iallreduce(MPI.IN_PLACE, first, op=MPI.MIN)
            if error and on_abort:
                _abort_unless(agreed, error, on_abort, comm)
            agreed.Wait()
        if first < comm.size:
            shared: Any = comm.bcast(
                _portable(error) if comm.rank == first else None, root=int(first)
            )
            shared = error if comm.rank == first else shared
            shared.is_echo_of_another_rank = bool(comm.rank != first)
            raise shared
    finally:
        # An error that refers to its own frame would keep meshes, and their communicators, alive.
        error = shared = None


def end_all_ranks_on_errors(comm: Comm) -> None:
    """In a script, an error that nothing catches is printed once, and leaves no rank waiting."""
    usual = sys.excepthook
    if comm.size == 1 or hasattr(usual, "ends_all_ranks"):
        return

    def hook(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        is_echo = getattr(error, "is_echo_of_another_rank", None)
        if is_echo is None:
            # The others may be waiting for this rank. If rank 0 has this error too, it speaks and aborts first.
            time.sleep(_PATIENCE_SECONDS / 2 * bool(MPI.COMM_WORLD.rank))
            usual(kind, error, trace)
            _abort(1)
        elif not is_echo:
            usual(kind, error, trace)

    vars(hook)["ends_all_ranks"] = True
    sys.excepthook = hook


def on_root[T](comm: Comm, work: Callable[[], T], *, slow: bool = False) -> T:
    """Collective. Rank 0 does the work, and all get its value or its error.

    While `slow` work goes on the other ranks sleep: a plain wait would spin on the cores that it needs.
    """
    value = None
    with raising_on_all_ranks(comm):
        try:
            if comm.rank == 0:
                value = work()
        finally:
            if slow:
                sleep_until_all_arrive(comm)
    shared = comm.bcast(value) if comm.size > 1 else value
    return cast(T, value if comm.rank == 0 else shared)


def sleep_until_all_arrive(comm: Comm) -> None:
    """Collective."""
    arrived = comm.Ibarrier()
    while not arrived.Test():
        time.sleep(0.005)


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


def _abort_unless(
    agreed: MPI.Request, error: Exception, on_abort: Callable[[str], None], comm: Comm
) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS * (1 + comm.rank / comm.size)
    while not agreed.Test():
        time.sleep(0.005)
        if time.monotonic() > deadline:
            traceback.print_exception(error)
            with suppress(Exception):
                on_abort(f"on rank {comm.rank}: {type(error).__name__}: {error}")
            _abort(1)


def _abort(status: int) -> None:
    sys.stderr.flush()
    # The launcher may drop output that it has not passed on yet.
    time.sleep(0.1)
    MPI.COMM_WORLD.Abort(status)


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
