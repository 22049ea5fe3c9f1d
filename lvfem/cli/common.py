"""What the commands start with: the ranks, and a checked case.

Throughout this package, what needs MPI or DOLFINx is imported only after `start_ranks`, which
explains a missing installation.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from lvfem.case.document import Document
from lvfem.case.plan import Plan
from lvfem.cli.process import keep_quiet, stop_at_once_on_signals
from lvfem.runtime.launcher import refuse_separate_copies
from lvfem.runtime.versions import mpi_library, require_fenicsx

if TYPE_CHECKING:
    from lvfem.runtime.parallel import Comm

type ReadCase = Callable[[], Document]
"""Reads the case that the command line names, with its --set and --unset."""


def start_ranks() -> "Comm":
    """Starts MPI and PETSc, and gives all the ranks. Only rank 0 goes on printing."""
    require_fenicsx()
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank != 0:
        keep_quiet()
    refuse_separate_copies(MPI.COMM_WORLD.size, mpi_library())

    import lvfem.simulation  # noqa: F401

    # Starting PETSc has put its own handlers in place.
    stop_at_once_on_signals()
    return MPI.COMM_WORLD


def read_on_all_ranks(read: ReadCase, comm: "Comm") -> tuple[Document, Plan]:
    """The case as rank 0 reads it, and its plan. Collective."""
    from lvfem.running.preparation import prepare
    from lvfem.runtime.parallel import on_root

    document = on_root(comm, read)
    plan, _ = prepare(document, comm)
    return document, plan


def print_habitat(plan: Plan) -> None:
    """Prints what was taken as habitat from a file, if anything."""
    heading = "habitat"
    for line in plan.summary.description.splitlines():
        print(f"  {heading:<7} {line}")
        heading = ""


def describe_size(plan: Plan) -> str:
    """The numbers of species, cells and unknowns, in words."""
    cells = f"{plan.summary.cell_count:,} {plan.summary.cell_type} cells"
    return (
        f"{len(plan.names)} species on {cells} of degree {plan.method.degree}: "
        f"{plan.size.unknowns:,} unknowns"
    )
