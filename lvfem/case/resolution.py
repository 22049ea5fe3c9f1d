"""Whether the grid and the step suit the species: judged before the run, on a sample of the habitat."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import scipy

from lvfem.arrays import Floats
from lvfem.case.plan import Plan, sample_times
from lvfem.model.coefficient import Coefficient
from lvfem.model.community import Population
from lvfem.model.schedule import step_count

FEWEST_NODES_PER_FRONT = 1.0
CALM_STEP, LARGEST_STEP = 0.5, 1.0
"""Of rate × step. The extrapolating schemes ring above the first, and are unstable above the second."""
ABRUPT_STIFFNESS = 10.0
EXPECT_ERRORS = "Expect errors of a few per cent or more."


class Verdict(StrEnum):
    SUITS = "suits it"
    ROUGH = "is safe but inaccurate"
    NEAR_LIMIT = "is near its limit"
    TOO_LONG = "is too long for it"


@dataclass(frozen=True)
class Scales:
    name: str
    front_width: float | None
    """The least √(D/r) where the species both grows and spreads."""
    cells_per_front: float | None
    rate: float
    """The fastest relative change: of growth, of death, or of crowding at the start."""
    pull: float
    """The share of its growth rate that the species keeps when rare, on the most open ground that it can meet."""
    stiffness: float
    """D / (distance between nodes)², if the start is abrupt and could ring; otherwise 0."""


@np.errstate(all="ignore")
def scales_of(plan: Plan) -> list[Scales]:
    starts = [_sampled(one.initial, plan, 0.0) for one in plan.community]
    return [_scales(index, starts, plan) for index in range(len(starts))]


def advise(plan: Plan) -> list[str]:
    """Each warning once. Small losses of accuracy share a single note."""
    scales = scales_of(plan)
    warnings, losses = list(plan.notes), [_coarse_grid(scales, plan)]
    scheme, step, fastest = (
        plan.method.scheme,
        longest_step(plan),
        max(scales, key=lambda one: one.rate),
    )
    product, verdict = fastest.rate * step, judge_step(plan, scales)
    remedy = f"Make time.step {_round_down(CALM_STEP / max(fastest.rate, 1e-300)):g} or less, or leave it out."
    if verdict is Verdict.TOO_LONG:
        warnings.append(
            f'time.step is too long for "{fastest.name}": rate × step is {product:.3g}, '
            f"and the {scheme} scheme is unstable above {LARGEST_STEP:g}. {remedy}"
        )
    elif verdict is Verdict.NEAR_LIMIT:
        losses.append(
            f"Rate × step is {product:.3g}, at which densities overshoot a little. {remedy}"
        )
    elif verdict is Verdict.ROUGH:
        losses.append(
            f"Rate × step is {product:.3g}: densities keep their bounds, but fronts lose their pace. {remedy}"
        )
    losses.append(_abrupt_start(scales))
    if any(losses):
        warnings.append(" ".join([EXPECT_ERRORS, *filter(None, losses)]))
    return warnings


def judge_step(plan: Plan, scales: list[Scales]) -> Verdict:
    traits, product = (
        plan.method.traits,
        longest_step(plan) * max(one.rate for one in scales) * (1 - 1e-9),
    )
    if product > traits.calm_step:
        return Verdict.TOO_LONG if product > LARGEST_STEP else Verdict.NEAR_LIMIT
    return Verdict.ROUGH if product > traits.accurate_step else Verdict.SUITS


def longest_step(plan: Plan) -> float:
    gaps = np.diff(plan.schedule.times).tolist()
    return max(gap / step_count(gap, plan.method.step or math.inf) for gap in gaps)


def _coarse_grid(scales: list[Scales], plan: Plan) -> str:
    degree = plan.method.degree

    def nodes_lacking(one: Scales) -> float:
        """A front that is pushed into held ground has no growing tail to lead it, and high degrees follow it well."""
        needed = FEWEST_NODES_PER_FRONT * (max(math.sqrt(one.pull), 1 / 3) if degree > 1 else 1)
        return needed / ((one.cells_per_front or math.inf) * degree)

    worst = max(scales, key=nodes_lacking)
    shortfall, cells, name = nodes_lacking(worst), worst.cells_per_front, worst.name
    if shortfall <= 1 + 1e-9:
        return ""
    return (
        f'The fronts of "{name}" are only {cells:.2g} cells wide. '
        f"{_refining(plan, math.ceil(10 * shortfall) / 10)}"
    )


def _refining(plan: Plan, factor: float) -> str:
    refinement = plan.habitat.refined()
    if refinement and refinement.larger_is_finer:
        return f"Make {refinement.name} or method.degree {factor:g} times as large."
    cells = refinement.name if refinement else "the cells"
    return f"Make {cells} {factor:g} times as small, or method.degree as many times as large."


def _abrupt_start(scales: list[Scales]) -> str:
    stiffest = max(scales, key=lambda one: one.stiffness)
    if not stiffest.stiffness:
        return ""
    return (
        f'"{stiffest.name}" starts with a jump, which will ring for many steps. Smooth it, '
        f"or make time.step {_round_down(ABRUPT_STIFFNESS / stiffest.stiffness):g} or less."
    )


def _scales(index: int, starts: list[Floats], plan: Plan) -> Scales:
    one, summary = plan.community[index], plan.summary
    seasonal = one.movement.diffusion.varies_in_time or plan.community.reaction.varies_in_time
    width, rate = math.inf, 0.0
    # In the staggered scheme a dying population changes sign, rather than rings, and only from twice the step.
    dying = plan.method.traits.decay_weight
    for time in sample_times(plan.schedule.end) if seasonal else [0.0]:
        diffusion, growth = _sampled(one.movement.diffusion, plan, time), _growth(index, plan, time)
        spreads = (diffusion > 0) & (growth > 0)
        width = min(width, math.sqrt((diffusion[spreads] / growth[spreads]).min(initial=math.inf)))
        rate = max(rate, growth.max(), -growth.min() * dying)
    crowding = _crowding(index, plan)
    rate = max(rate, (crowding[index] * starts[index]).max() if index in crowding else 0.0)
    pressure = sum(coefficient * starts[other] for other, coefficient in crowding.items())
    rate = max(rate, np.abs(_growth(index, plan, 0.0) - pressure).max() * dying)
    stiffness = (
        _sampled(one.movement.diffusion, plan, 0.0).max()
        * (plan.method.degree / summary.cell_size) ** 2
    )
    could_ring = plan.method.traits.may_ring and stiffness * longest_step(plan) > ABRUPT_STIFFNESS
    has_front = math.isfinite(width)
    return Scales(
        name=one.name,
        front_width=width if has_front else None,
        cells_per_front=width / summary.cell_size if has_front else None,
        rate=float(rate),
        pull=1.0 if seasonal else _pull(index, crowding, pressure, plan),
        stiffness=float(stiffness)
        if could_ring and _starts_abruptly(one, starts[index], plan)
        else 0.0,
    )


def _pull(index: int, crowding: dict[int, Floats], pressure: Floats | float, plan: Plan) -> float:
    """That ground is the start, or any other species alone at its capacity."""
    least = np.asarray(pressure)
    rates = plan.community.reaction.at(plan.summary.samples, 0.0)
    for j in range(len(plan.community)):
        if j != index:
            capacity = np.maximum(rates.carrying_capacity(j), 0)
            least = np.fmin(least, crowding.get(j, 0.0) * capacity)
    growth = _growth(index, plan, 0.0)
    return float((1 - least / growth).max(where=growth > 0, initial=0.0).clip(0, 1))


def _growth(index: int, plan: Plan, time: float) -> Floats:
    points = plan.summary.samples
    return np.broadcast_to(plan.community.reaction.at(points, time).growth[index], points.shape[1:])


def _crowding(index: int, plan: Plan) -> dict[int, Floats]:
    points = plan.summary.samples
    rates = plan.community.reaction.at(points, 0.0)
    return {
        other: np.broadcast_to(rates.competition(index, other), points.shape[1:])
        for other in range(len(plan.community))
    }


def _starts_abruptly(one: Population, start: Floats, plan: Plan) -> bool:
    """Whether neighbouring samples, or the start and a fixed density, differ by a good part of its size."""
    jumps, size = [0.0], float(start.max())
    for rule in one.fixed:
        for points in (plan.summary.boundary_samples[side] for side in rule.boundaries):
            fixed = rule.density(points, 0.0)
            jumps.append(float(np.abs(fixed - one.initial(points, 0.0)).max()))
            size = max(size, float(np.max(fixed)))
    if one.initial.varies_in_space:
        samples = plan.summary.samples[: plan.summary.dimension].T
        _, neighbours = scipy.spatial.KDTree(samples).query(
            samples, k=min(2 * plan.summary.dimension + 1, len(samples))
        )
        jumps.append(float(np.abs(start[neighbours] - start[:, None]).max()))
    return max(jumps) > 0.4 * size


def _sampled(coefficient: Coefficient, plan: Plan, time: float) -> Floats:
    points = plan.summary.samples
    return np.broadcast_to(coefficient(points, time), points.shape[1:])


def _round_down(value: float) -> float:
    if not 1e-300 < value < math.inf:
        return value
    unit = 10 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit * (1 + 1e-9)) * unit
