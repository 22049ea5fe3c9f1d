"""What `run` and `check` start with: the ranks, and a checked case."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from lvfem.case.document import Document
from lvfem.case.overrides import override
from lvfem.case.plan import Plan
from lvfem.cli.process import keep_quiet
from lvfem.launcher import refuse_separate_copies
from lvfem.versions import mpi_library, require_fenicsx

if TYPE_CHECKING:
    from lvfem.parallel import Comm


def plan_on_all_ranks(
    read: Callable[[], Document], settings: Sequence[str], removals: Sequence[str]
) -> tuple[Plan, "Comm"]:
    require_fenicsx()
    from mpi4py import MPI

    from lvfem.parallel import on_root

    world = MPI.COMM_WORLD
    if world.rank != 0:
        keep_quiet()
    refuse_separate_copies(world.size, mpi_library())
    document = on_root(world, lambda: override(read(), settings, removals))

    from lvfem.simulation import prepare

    return prepare(document, world)


def describe_size(plan: Plan) -> str:
    method = plan.method
    return (
        f"{len(plan.names)} species on {plan.survey.cell_count:,} {plan.survey.cell_type} cells of degree "
        f"{method.degree}: {plan.size.unknowns:,} unknowns"
    )
