"""From a case to what a simulation starts with. Everything here is collective."""

import math
from functools import partial

from mpi4py import MPI

import numpy as np

from lvfem.case.case import Case, document_of
from lvfem.case.document import Document
from lvfem.case.mistakes import Mistakes
from lvfem.case.plan import Plan, make_plan
from lvfem.errors import InputError
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.means.starts import Start
from lvfem.fem.nodal.fields import Field
from lvfem.fem.operators import Operators
from lvfem.fem.space import Space
from lvfem.fem.state import State
from lvfem.model.timing.jumps import find_jumps
from lvfem.model.timing.pulses import Jumps
from lvfem.runtime.launcher import refuse_separate_copies
from lvfem.runtime.memory import machine_memory
from lvfem.runtime.parallel import Comm, machine_count, on_root, raising_on_all_ranks
from lvfem.runtime.sharing import read_for_all
from lvfem.runtime.versions import mpi_library
from lvfem.schemes.lookahead import FEWEST_STEPS


def prepare(case: Case | Document | Plan, comm: Comm | None = None) -> tuple[Plan, Comm]:
    """A checked case, and its ranks: those given, or else a mesh's own, or else all."""
    if comm is None:
        habitat = getattr(case, "habitat", None)
        mesh = getattr(habitat, "mesh", habitat)
        comm = getattr(mesh, "comm", MPI.COMM_WORLD)
    refuse_separate_copies(MPI.COMM_WORLD.size, mpi_library())
    if isinstance(case, Plan):
        return case, comm
    memory = comm.allreduce(machine_memory(), op=MPI.MIN) * machine_count(comm)
    with raising_on_all_ranks(comm):
        document = case if isinstance(case, Document) else document_of(case)
        plan = make_plan(document, comm.size, memory, partial(read_for_all, comm))
    return plan, comm


def make_space(plan: Plan, comm: Comm) -> Space:
    """The habitat's mesh, with the method's elements on it."""
    return Space(plan.habitat.build(comm), plan.method.degree, plan.method.lumped)


def discretise(
    plan: Plan, comm: Comm, earlier: Discretisation | None = None
) -> tuple[Operators, State, list[Start]]:
    """A case's operators, its state at the start, and how each species' start was taken.

    An `earlier` discretisation of the same grid is used again, as far as it suits the case.
    """
    space = earlier.space if earlier else make_space(plan, comm)
    try:
        discretisation = earlier
        if not (discretisation and discretisation.suits(plan.community)):
            discretisation = Discretisation(space, plan.community, plan.schedule.sample_times)
        operators = Operators(discretisation, plan.community, plan.method)
        starts = [
            discretisation.start_of(species.initial, transport.ground)
            for species, transport in zip(plan.community, operators.transport, strict=True)
        ]
        densities = np.array([start.densities for start in starts])
        for row, fixed in zip(densities, operators.fixed, strict=True):
            row[fixed.nodes] = fixed.at(plan.schedule.start)
    except InputError as error:
        check_every_node(plan, space)
        raise InputError(f"{plan.source}: {error}") from error.__cause__
    state = State(
        operators.space,
        plan.names,
        densities,
        plan.schedule.start,
        ground=operators.ground,
        affinities=operators.affinities,
    )
    return operators, state, starts


def check_every_node(plan: Plan, space: Space) -> None:
    """Lists the coefficients that fail between the points on which the plan tried them."""
    mistakes = Mistakes(plan.source)
    for species in plan.community:
        moving = species.movement.inner_coefficients
        everywhere = (*moving, *species.dynamics.coefficients, species.initial)
        for coefficient in everywhere:
            with mistakes.collecting():
                if coefficient and coefficient.varies_in_space:
                    Field(coefficient, space)
        on_boundaries = [(rule.density, rule.boundaries) for rule in species.fixed]
        on_boundaries += [(loss.coefficient, loss.boundaries) for loss in species.movement.losses]
        for coefficient, boundaries in on_boundaries:
            with mistakes.collecting():
                Field(coefficient, space, space.nodes_on(boundaries))
    mistakes.raise_if_any()


def jumps_of(plan: Plan, comm: Comm) -> Jumps:
    """When the coefficients of the equations jump. One rank decides, so that all step alike."""
    coefficients = [part for species in plan.community for part in species.coefficients]
    start = plan.schedule.start
    end = plan.schedule.end
    spacing = plan.summary.cell_size / plan.method.degree
    longest = plan.method.step or math.inf
    if plan.method.traits.controls_error:
        longest = min(longest, (end - start) / FEWEST_STEPS)
    samples = plan.summary.samples
    return on_root(comm, lambda: find_jumps(coefficients, start, end, samples, spacing, longest))


def missed_starts(plan: Plan, operators: Operators, state: State) -> list[str]:
    """A warning for each species whose start covers no ground."""
    _, peaks = state.extremes()
    return [
        f"{species.initial.key} is 0 throughout the habitat, so the species is absent. "
        "Widen or move its start."
        for species, fixed, peak in zip(plan.community, operators.fixed, peaks, strict=True)
        if species.initial.varies_in_space and not fixed and peak == 0
    ]
