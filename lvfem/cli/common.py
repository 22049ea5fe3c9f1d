"""What the commands start with: the ranks, and a checked case."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from lvfem.case.document import Document
from lvfem.case.overrides import override
from lvfem.case.plan import Plan
from lvfem.cli.process import keep_quiet, stop_at_once_on_signals
from lvfem.runtime.launcher import refuse_separate_copies
from lvfem.runtime.versions import mpi_library, require_fenicsx

if TYPE_CHECKING:
    from lvfem.runtime.parallel import Comm


def start_ranks() -> "Comm":
    require_fenicsx()
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank != 0:
        keep_quiet()
    refuse_separate_copies(MPI.COMM_WORLD.size, mpi_library())
    return MPI.COMM_WORLD


def read_on_all_ranks(
    read: Callable[[], Document], settings: Sequence[str], removals: Sequence[str]
) -> tuple[Document, Plan, "Comm"]:
    world = start_ranks()

    from lvfem.runtime.parallel import on_root

    document = on_root(world, lambda: override(read(), settings, removals))

    from lvfem.simulation import prepare

    # Starting PETSc has put its own handlers in place.
    stop_at_once_on_signals()
    return document, *prepare(document, world)


def print_habitat(plan: Plan) -> None:
    for number, line in enumerate(plan.summary.description.splitlines()):
        print(f"  {'' if number else 'habitat':<7} {line}")


def describe_size(plan: Plan) -> str:
    method = plan.method
    return (
        f"{len(plan.names)} species on {plan.summary.cell_count:,} {plan.summary.cell_type} cells of degree "
        f"{method.degree}: {plan.size.unknowns:,} unknowns"
    )
