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
"""How long a failed rank waits for the others. Longer spares slow ranks, and delays the message."""
_POLL_SECONDS = 0.005
"""Between two looks of a sleeping rank: too short to notice, and long enough to free the core."""


@contextmanager
def raising_on_all_ranks(
    comm: Comm, on_abort: Callable[[str], None] | None = None
) -> Iterator[None]:
    """Makes every rank raise the error of the lowest rank on which the block raises. Collective.

    A user's code may leave the other ranks stuck in a collective call of its own. So with
    `on_abort`, a rank that has failed waits only so long, hands it the message, and aborts the run.
    """
    error = None
    try:
        yield
    except Exception as caught:
        if comm.size == 1:
            raise
        error = caught
    if comm.size == 1:
        return
    try:
        failed_rank = _lowest_failed_rank(comm, error, on_abort)
        if failed_rank is not None:
            raise _shared_error(comm, error, failed_rank)
    finally:
        # An error that refers to its own frame would keep meshes, and their communicators, alive.
        error = None


def end_all_ranks_on_errors(comm: Comm) -> None:
    """Makes a script print an uncaught error once, and leave no rank waiting."""
    usual_hook = sys.excepthook
    if comm.size == 1 or hasattr(usual_hook, "ends_all_ranks"):
        return

    def hook(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        is_echo = getattr(error, "is_echo_of_another_rank", None)
        if is_echo is None:
            # The error was never shared, so the others may be waiting for this rank.
            if MPI.COMM_WORLD.rank > 0:
                # If rank 0 has this error too, it speaks and aborts first.
                time.sleep(_PATIENCE_SECONDS / 2)
            usual_hook(kind, error, trace)
            _abort()
        elif not is_echo:
            usual_hook(kind, error, trace)

    vars(hook)["ends_all_ranks"] = True
    sys.excepthook = hook


def on_root[T](comm: Comm, work: Callable[[], T], *, slow: bool = False) -> T:
    """Rank 0 does the work, and all ranks get its value or its error. Collective.

    While `slow` work goes on the other ranks sleep: a plain wait would spin on the cores it needs.
    """
    value = None
    with raising_on_all_ranks(comm):
        try:
            if comm.rank == 0:
                value = work()
        finally:
            if slow:
                sleep_until_all_arrive(comm)
    if comm.size > 1:
        copy = comm.bcast(value)
        if comm.rank > 0:
            value = copy
    return cast(T, value)


def sleep_until_all_arrive(comm: Comm) -> None:
    """A barrier that leaves the cores free. Collective."""
    arrived = comm.Ibarrier()
    while not arrived.Test():
        time.sleep(_POLL_SECONDS)


def reduce(comm: Comm, values: ArrayLike, op: MPI.Op) -> Floats:
    """The ranks' values combined, element by element, in a new array. Collective."""
    reduced = np.array(values, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, reduced, op=op)
    return reduced


def machine_count(comm: Comm) -> int:
    """The number of machines that the ranks run on. Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    is_first = machine.rank == 0
    machine.Free()
    return comm.allreduce(1 if is_first else 0)


def _lowest_failed_rank(
    comm: Comm, error: Exception | None, on_abort: Callable[[str], None] | None
) -> int | None:
    lowest = np.array(comm.size if error is None else comm.rank)
    agreed = comm.Iallreduce(MPI.IN_PLACE, lowest, op=MPI.MIN)
    if error is not None and on_abort is not None:
        _abort_unless(agreed, error, on_abort, comm)
    agreed.Wait()
    return int(lowest) if lowest < comm.size else None


def _shared_error(comm: Comm, error: Exception | None, failed_rank: int) -> Exception:
    """The failed rank's own error, and on the other ranks a copy that is marked as an echo."""
    is_echo = comm.rank != failed_rank
    shared: Any
    if is_echo:
        shared = comm.bcast(None, root=failed_rank)
    else:
        comm.bcast(_portable(error), root=failed_rank)
        shared = error
    shared.is_echo_of_another_rank = is_echo
    return shared


def _abort_unless(
    agreed: MPI.Request, error: Exception, on_abort: Callable[[str], None], comm: Comm
) -> None:
    # Higher ranks wait longer, so that of several failed ranks only the lowest speaks.
    deadline = time.monotonic() + _PATIENCE_SECONDS * (1 + comm.rank / comm.size)
    while not agreed.Test():
        time.sleep(_POLL_SECONDS)
        if time.monotonic() > deadline:
            traceback.print_exception(error)
            with suppress(Exception):
                on_abort(f"on rank {comm.rank}: {type(error).__name__}: {error}")
            _abort()


def _abort() -> None:
    sys.stderr.flush()
    # The launcher may drop output that it has not passed on yet.
    time.sleep(0.1)
    MPI.COMM_WORLD.Abort(1)


def _portable(error: Exception | None) -> Exception:
    """The error, or if it does not survive pickling, a `RunError` with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
