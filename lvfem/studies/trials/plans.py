"""A case as each rank holds it when it does whole runs by itself."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI

from lvfem.case.document import Document
from lvfem.case.plan import Plan, make_plan
from lvfem.errors import InputError, count
from lvfem.runtime.memory import machine_memory
from lvfem.runtime.parallel import Comm, machine_count, raising_on_all_ranks

ALONE = MPI.COMM_SELF


def own_plan(document: Document, comm: Comm) -> Plan:
    """The case for this rank alone, with its share of the memory. Collective."""
    memory = comm.allreduce(machine_memory(), op=MPI.MIN) * machine_count(comm) / comm.size
    with raising_on_all_ranks(comm):
        holders = ranks_of_mesh(document)
        if holders and holders.size > 1:
            raise InputError(
                f"habitat: the mesh is spread over {count(holders.size, 'rank')}, but each rank "
                "does whole runs by itself. Make the mesh on MPI.COMM_SELF."
            )
        return make_plan(document, memory=memory)


def ranks_of_mesh(document: Document) -> Comm | None:
    """The ranks that hold the habitat, if that is a DOLFINx mesh."""
    habitat = document.sections.get("habitat")
    return getattr(getattr(habitat, "mesh", habitat), "comm", None)


def without_records(plan: Plan, **sections: Any) -> Plan:
    """The model alone, with no stopping rules and with some tables replaced."""
    kept = {
        name: section
        for name, section in plan.document.sections.items()
        if name not in ("observations", "fit", "stop")
    }
    document = replace(plan.document, sections=kept | sections, added=(), loaded=plan.inputs.loaded)
    return make_plan(document, memory=plan.memory)
