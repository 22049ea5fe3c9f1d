"""A case on other grids and steps. The coefficients stay, since the grid is no part of them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from lvfem.case.case import MAX_DEGREE
from lvfem.case.plan import Plan
from lvfem.case.resolution import longest_step
from lvfem.case.size import estimate_size
from lvfem.errors import InputError, describe_bytes
from lvfem.habitat.base import SIMPLICES, Habitat
from lvfem.habitat.box import Box
from lvfem.habitat.from_file import LoadedHabitat
from lvfem.habitat.subdivided import SubdividedHabitat, can_subdivide
from lvfem.runtime.parallel import Comm, on_root

_COARSER = 1.7
"""Nearer to 1, the twin would cost more. Further off, it would lose what the run resolves."""
_FINER_ON_A_LINE = 0.47
"""Not a half, whose cells would have the same ends."""
_SMALL = 4000
"""With fewer nodes a step costs the same on any grid, so the better, finer twin is taken."""
_FEWEST_CELLS = 5
"""An axis with fewer is not made coarser."""
_TOLERANCES = (1e-12, 0.01)


@dataclass(frozen=True)
class Twin:
    """The same case with other cells or another degree, and with steps to match."""

    plan: Plan
    ratio: float
    """The distance between its nodes, over that of the case."""
    settings: tuple[str, ...]
    """How it differs, such as "time.step=0.05"."""


def twins_for_a_run(plan: Plan, comm: Comm) -> Iterator[Callable[[], Twin]]:
    """Ways to make a twin, the best first. Each raises an InputError if it cannot be had."""
    is_small = plan.size.nodes <= _SMALL
    is_line = plan.summary.dimension == 1
    if is_line or is_small:
        yield partial(finer, plan, _FINER_ON_A_LINE if is_line else 1 / _COARSER, comm)
    # A longer fixed step could be unstable.
    if plan.method.traits.controls_error:
        if not _follows_pixels(plan):
            yield partial(rescaled, plan, _COARSER, comm)
        yield partial(of_degree, plan, plan.method.degree - 1)
    yield partial(finer, plan, 1 / _COARSER, comm)


def finer(plan: Plan, ratio: float, comm: Comm) -> Twin:
    """With smaller cells; or on a ready-made mesh, the next degree or subdivided cells."""
    if plan.habitat.refined():
        return rescaled(plan, ratio, comm)
    method = plan.method
    # Simplices can be lumped only at degree 1.
    if method.degree == MAX_DEGREE or (method.lumped and plan.summary.cell_type in SIMPLICES):
        return _subdivided(plan, comm)
    return of_degree(plan, method.degree + 1)


def rescaled(plan: Plan, ratio: float, comm: Comm) -> Twin:
    """With cells that are about `ratio` times as wide. Collective."""
    habitat = plan.habitat
    other: Habitat
    if isinstance(habitat, Box):
        other = replace(habitat, cells=[_rescaled_count(count, ratio) for count in habitat.cells])
        setting = f"habitat.cells={other.cells}"
        changes = [
            old / new for old, new in zip(habitat.cells, other.cells, strict=True) if old != new
        ]
        if not changes:
            raise InputError("the box has too few cells to do with fewer.")
        ratio = math.prod(changes) ** (1 / len(changes))
    elif isinstance(habitat, LoadedHabitat) and habitat.refined():
        size = float(f"{ratio * (habitat.given.cell_size or plan.summary.cell_size):.6g}")
        other = on_root(comm, partial(habitat.remeshed, size, plan.memory), slow=True)
        setting = f"habitat.cell_size={size}"
        if other.summary().boundary_samples.keys() < plan.summary.boundary_samples.keys():
            raise InputError("larger cells lose one of the boundaries.")
    else:
        raise InputError("a ready-made mesh has no other cells.")
    return _twin(replace(plan, habitat=other, summary=other.summary()), ratio, ratio, setting)


def of_degree(plan: Plan, degree: int) -> Twin:
    """The same mesh with a degree that is one higher or lower."""
    method = plan.method
    if degree < 1:
        raise InputError("there is no lower degree.")
    lumped = method.lumped or (degree == 1 and method.traits.lumping == "preferred")
    other = replace(plan, method=replace(method, degree=degree, lumped=lumped))
    in_time = 1 / 2 if degree > method.degree else _COARSER
    return _twin(other, method.degree / degree, in_time, f"method.degree={degree}")


def order_of(plan: Plan) -> int:
    """The order at which the errors of a smooth problem fall, in space and time together."""
    return min(2 * plan.method.degree, plan.method.traits.order or 2)


def _twin(plan: Plan, ratio: float, in_time: float, setting: str) -> Twin:
    """The twin of a plan that has its new grid, with steps that are `in_time` times as long."""
    method = plan.method
    settings = [setting]
    if method.traits.controls_error:
        lowest, highest = _TOLERANCES
        tolerance = float(f"{method.tolerance * in_time ** order_of(plan):.3g}")
        tolerance = min(max(tolerance, lowest), max(highest, method.tolerance))
        solver_tolerance = method.solver_tolerance * min(tolerance / method.tolerance, 1)
        method = replace(method, tolerance=tolerance, solver_tolerance=max(solver_tolerance, 1e-15))
        settings.append(f"method.tolerance={tolerance}")
    # Without a step or a tolerance, a scheme of the user's own steps from output to output.
    if method.step or not method.traits.controls_error:
        method = replace(method, step=in_time * longest_step(plan))
        settings.append(f"time.step={method.step:.6g}")
    size = estimate_size(plan.summary, method, plan.community, plan.ranks)
    if size.memory > plan.memory:
        raise InputError(
            f"{plan.source}: a run with {setting} needs about {describe_bytes(size.memory)} of "
            f"memory, and there is {describe_bytes(plan.memory)}. Use more machines."
        )
    twin = replace(without_stopping(plan), method=method, size=size, notes=())
    return Twin(twin, ratio, tuple(settings))


def without_stopping(plan: Plan) -> Plan:
    """The same case without stopping rules, since two runs are compared at equal times."""
    return replace(plan, stopping=replace(plan.stopping, steady=None, extinct=(), one_left=False))


def _subdivided(plan: Plan, comm: Comm) -> Twin:
    """With every edge of the mesh halved. Collective."""
    if not can_subdivide(plan.habitat.build(comm).mesh):
        remedy = "Lower method.degree"
        if plan.method.degree == 1:
            remedy = "Give a mesh of straight cells, or a method without lumping"
        raise InputError(
            f"{plan.source}: habitat: the degree cannot rise on these {plan.summary.cell_type} "
            f"cells, and only straight intervals, triangles and tetrahedra can be subdivided. "
            f"{remedy}."
        )
    habitat = SubdividedHabitat(plan.habitat, plan.summary)
    other = replace(plan, habitat=habitat, summary=habitat.summary())
    return _twin(other, 1 / 2, 1 / 2, "its cells subdivided")


def _rescaled_count(count: int, ratio: float) -> int:
    if ratio < 1:
        return math.ceil(count / ratio - 1e-9)
    return round(count / ratio) if count >= _FEWEST_CELLS else count


def _follows_pixels(plan: Plan) -> bool:
    """Whether the cells have a raster's coast exactly, which larger ones would not."""
    summary = plan.summary
    habitat = plan.habitat
    is_raster = isinstance(habitat, LoadedHabitat) and habitat.given.kind in ("raster", "picture")
    return is_raster and not summary.coast_slack and "coast" in summary.boundary_samples
