"""What rank 0 reads for all the ranks. A machine holds each large array once, however many it has.

Its ranks map that one copy, and so each takes up only the pages that it looks at.
"""

import mmap
import pickle
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from mpi4py import MPI

from lvfem.runtime.parallel import Comm, on_root

_LARGE = 4_000_000
"""Bytes."""
_AT_ONCE = 2**30
"""Bytes in a message, whose length MPI counts in 32 bits."""


def read_for_all[T](comm: Comm, read: Callable[[], T]) -> T:
    """Rank 0 does some slow work, and all ranks get its value or its error. Collective."""
    if comm.size == 1:
        return read()
    own: list[T] = []
    large: list[memoryview] = []

    def stays_in(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes >= _LARGE:
            large.append(buffer.raw())
        return buffer.raw().nbytes < _LARGE

    def work() -> tuple[bytes, list[int]]:
        own.append(read())
        pickled = pickle.dumps(own[0], protocol=5, buffer_callback=stays_in)
        return pickled, [buffer.nbytes for buffer in large]

    pickled, sizes = on_root(comm, work, slow=True)
    buffers = [
        _on_each_machine(comm, large[number] if large else None, size)
        for number, size in enumerate(sizes)
    ]
    return own[0] if own else pickle.loads(pickled, buffers=buffers)


def _on_each_machine(
    comm: Comm, content: memoryview | None, size: int
) -> memoryview | bytearray | mmap.mmap:
    """Rank 0's content, in a file of the machine's own; or where none can be written, as a copy."""
    with ExitStack() as stack:
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        stack.callback(machine.Free)
        firsts = comm.Split(int(machine.rank > 0))
        stack.callback(firsts.Free)
        room = content or bytearray(size if machine.rank == 0 else 0)
        name = None
        if machine.rank == 0:
            _broadcast(firsts, room)
            with suppress(OSError):
                file = stack.enter_context(
                    tempfile.NamedTemporaryFile(prefix="lvfem-", buffering=0)
                )
                Path(file.name).write_bytes(room)
                name = file.name
        name = machine.bcast(name)
        mapped = None
        with suppress(OSError, TypeError), Path(name).open("rb") as stored:
            mapped = mmap.mmap(stored.fileno(), size, access=mmap.ACCESS_COPY)
        # This also keeps the file until all have opened it.
        if machine.allreduce(mapped is not None, op=MPI.LAND) and mapped is not None:
            return mapped
        room = room or bytearray(size)
        _broadcast(machine, room)
        return room


def _broadcast(comm: MPI.Comm, room: memoryview | bytearray) -> None:
    for first in range(0, len(room), _AT_ONCE):
        comm.Bcast(memoryview(room)[first : first + _AT_ONCE])
