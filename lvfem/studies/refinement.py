"""How far to trust a case's answer: the case beside itself on a finer grid and step."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.case import MAX_DEGREE, Case
from lvfem.case.document import Document
from lvfem.case.loading import as_document
from lvfem.case.mistakes import Key, dotted
from lvfem.case.overrides import with_values
from lvfem.case.plan import Plan
from lvfem.case.resolution import longest_step
from lvfem.errors import InputError, describe_bytes
from lvfem.fem.probe import Transfer
from lvfem.fem.state import State
from lvfem.habitat.base import SIMPLICES
from lvfem.habitat.subdivided import SubdividedHabitat, can_subdivide
from lvfem.render.frames import frames_to_draw
from lvfem.running.preparation import prepare
from lvfem.runtime.parallel import Comm, on_root, reduce
from lvfem.simulation import Simulation

type Verdict = Literal["good", "rough", "do not trust"]

# Relative errors. The first is about the width of a line in a plot; both are conventions.
GOOD = 0.01
ROUGH = 0.1
_RICHARDSON = 4 / 3
"""At second order, the error is this many times the change on halving. At higher orders, less."""
_TOLERANCE_FACTOR = 16
"""What halving the step does to the error of a scheme of order four."""
_LOWEST_TOLERANCE = 1e-12


@dataclass(frozen=True)
class ErrorEstimate:
    """The outcome of `lvfem.verify`, which is the same on every rank.

    The dicts are by species, and hold an array over `times`. Errors are relative.

    Attributes:
        times: The output times after the start at which the runs were compared; up to eleven.
        totals: The case's own totals.
        finer_totals: The totals of the finer run.
        total_errors: The estimated errors of `totals`.
        field_errors: The estimated errors of the case's densities, in the L² norm.
        refinements: How the finer run differs, such as "time.step=0.05".
    """

    times: Floats
    totals: dict[str, Floats]
    finer_totals: dict[str, Floats]
    total_errors: dict[str, Floats]
    field_errors: dict[str, Floats]
    refinements: tuple[str, ...]

    @property
    def worst(self) -> float:
        """The largest error at the end, of any species' total or field."""
        series = [*self.total_errors.values(), *self.field_errors.values()]
        return float(max(errors[-1] for errors in series))

    @property
    def verdict(self) -> Verdict:
        """Whether `worst` is "good" (up to 1%), "rough" (up to 10%) or "do not trust"."""
        return judge(self.worst)

    def good_until(self, errors: Floats) -> float | None:
        """The last of `times` up to which these errors are all within 1%, if there is one."""
        good_so_far = np.logical_and.accumulate(errors <= GOOD)
        return float(self.times[good_so_far][-1]) if good_so_far.any() else None


def verify(
    case: Case | str | os.PathLike[str], *, progress: bool = False, comm: Comm | None = None
) -> ErrorEstimate:
    """Estimates a case's errors by running it beside a finer one, like `lvfem verify`. Collective.

    The finer run has half the cell size and half the step, or a sixteenth of the tolerance. On
    a ready-made mesh it has the next degree, or where it cannot, subdivided cells. Both run to
    the end, whatever the stopping rules say. No files are written.

    Args:
        case: A `Case`, the path of a case file, or a demo's name.
        progress: Whether to print a line at each time of comparison.
        comm: The ranks to run on. By default those of a given mesh, or else all.

    Returns:
        The estimated relative errors of each species' total and field.

    Raises:
        InputError: If the case has a mistake, or cannot be refined.
        RunError: If either run cannot go on.

    Example:
        >>> estimate = lvfem.verify(case)
        >>> print(estimate.verdict, estimate.total_errors["invader"][-1])
    """
    if isinstance(case, str | os.PathLike):
        comm = MPI.COMM_WORLD if comm is None else comm
        document = on_root(comm, partial(as_document, case))
        plan, comm = prepare(document, comm)
    else:
        plan, comm = prepare(case, comm)
        document = as_document(case)

    def report(line: str) -> None:
        if progress and comm.rank == 0:
            print(line, flush=True)

    return compare_with_finer(document, plan, comm, report)


def judge(error: float) -> Verdict:
    if error <= GOOD:
        return "good"
    return "rough" if error <= ROUGH else "do not trust"


def compare_with_finer(
    document: Document, plan: Plan, comm: Comm, report: Callable[[str], None]
) -> ErrorEstimate:
    """Runs a case and a finer one side by side, so that no frames are kept. Collective."""
    finer_plan, refinements = _refined(document, plan, comm)
    report(f"Running it beside itself with {' and '.join(refinements)}")
    schedule = plan.schedule
    times = [schedule.times[index] for index in frames_to_draw(schedule.times, ())[1:]]
    totals = []
    finer_totals = []
    field_errors = []
    with (
        Simulation(_without_stopping(plan), comm) as own,
        Simulation(_without_stopping(finer_plan), comm, quiet=True) as finer,
    ):
        transfer = Transfer(own.state.space, finer.state.points)
        for time in times:
            own.advance(time)
            finer.advance(time)
            totals.append(list(own.state.totals().values()))
            finer_totals.append(list(finer.state.totals().values()))
            field_errors.append(_field_errors(own.state, finer.state, transfer))
            done = (time - schedule.start) / (schedule.end - schedule.start)
            report(f"{done:4.0%}  t = {time:g} of {schedule.end:g}")

    def by_species(rows: Any) -> dict[str, Floats]:
        return dict(zip(plan.names, np.transpose(rows), strict=True))

    changes = np.abs(np.subtract(totals, finer_totals))
    return ErrorEstimate(
        times=np.array(times),
        totals=by_species(totals),
        finer_totals=by_species(finer_totals),
        total_errors=by_species(_relative_error(changes, np.abs(finer_totals))),
        field_errors=by_species(field_errors),
        refinements=tuple(refinements),
    )


def _refined(document: Document, plan: Plan, comm: Comm) -> tuple[Plan, list[str]]:
    """The finer case, and how it differs in words. Collective."""
    in_space = _finer_in_space(plan)
    values = in_space | _finer_in_time(plan)
    # Defaults that follow the grid keep their values, or it would be another problem.
    finer = with_values(document, plan.inputs.pinned | values)
    finer = replace(finer, source=f"{plan.source}, refined", notes=())
    finer_plan, _ = prepare(finer, comm)
    settings = [f"{dotted(key)}={value}" for key, value in values.items()]
    if in_space:
        return finer_plan, settings
    return _subdivided(finer_plan, comm), ["its cells subdivided", *settings]


def _finer_in_space(plan: Plan) -> dict[Key, Any]:
    """The key that refines the grid and its value, if a key can."""
    refinement = plan.habitat.refined()
    if refinement:
        return {refinement.key: refinement.value}
    method = plan.method
    # Simplices can be lumped only at degree 1.
    if method.degree == MAX_DEGREE or (method.lumped and plan.summary.cell_type in SIMPLICES):
        return {}
    return {("method", "degree"): method.degree + 1}


def _finer_in_time(plan: Plan) -> dict[Key, Any]:
    method = plan.method
    values: dict[Key, Any] = {}
    if method.traits.controls_error:
        tolerance = max(method.tolerance / _TOLERANCE_FACTOR, _LOWEST_TOLERANCE)
        values["method", "tolerance"] = tolerance
    # Without a step or a tolerance, a scheme of the user's own steps from output to output.
    if method.step or not values:
        values["time", "step"] = longest_step(plan) / 2
    return values


def _subdivided(plan: Plan, comm: Comm) -> Plan:
    """The same case with every edge of its mesh halved. Collective."""
    summary = plan.summary
    if not can_subdivide(plan.habitat.build(comm).mesh):
        remedy = "Lower method.degree"
        if plan.method.degree == 1:
            remedy = "Give a mesh of straight cells, or a method without lumping"
        raise InputError(
            f"{plan.source}: habitat: the degree cannot rise on these {summary.cell_type} cells, "
            f"and only straight intervals, triangles and tetrahedra can be subdivided. {remedy}."
        )
    needed = plan.size.memory * 2**summary.dimension
    if needed > plan.memory:
        raise InputError(
            f"{plan.source}: habitat: the subdivided mesh needs about {describe_bytes(needed)} of "
            f"memory, and there is {describe_bytes(plan.memory)}. Use more machines."
        )
    habitat = SubdividedHabitat(plan.habitat, summary)
    return replace(plan, habitat=habitat, summary=habitat.summary())


def _without_stopping(plan: Plan) -> Plan:
    """The same case without stopping rules, since the two runs are compared at equal times."""
    return replace(plan, stopping=replace(plan.stopping, steady=None, extinct=(), one_left=False))


def _field_errors(own: State, finer: State, transfer: Transfer) -> Floats:
    """Each species' relative error in L², over the ground that both meshes cover. Collective."""
    transferred = np.nan_to_num([transfer(own.function(name)) for name in own.names])
    weights = np.abs(finer.space.weights) * transfer.inside
    # Scaled by the peaks, so that the squares cannot overflow or vanish.
    _, highest = finer.extremes()
    peaks = np.maximum(highest, np.finfo(float).tiny)[:, None]

    def norms(fields: Floats) -> Floats:
        return np.sqrt(reduce(finer.space.comm, (fields / peaks) ** 2 @ weights, MPI.SUM))

    return _relative_error(norms(transferred - finer.densities), norms(finer.densities))


def _relative_error(change: Floats, size: Floats) -> Floats:
    """The error that a change on refining implies. Against a size of 0 it is 0 or infinite."""
    against_nothing = np.where(change > 0, np.inf, 0.0)
    return _RICHARDSON * np.divide(change, size, out=against_nothing, where=size > 0)
