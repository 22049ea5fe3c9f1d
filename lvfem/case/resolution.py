"""Whether the grid and the step suit the species, judged before the run on a sample of points."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import scipy

from lvfem.arrays import Floats
from lvfem.case.peclet import cell_peclet
from lvfem.case.plan import Plan
from lvfem.model.community import Population
from lvfem.model.formulas.scope import Value
from lvfem.model.movement import UNDAMPED_FROM
from lvfem.model.outlook import Outlook, outlook_of
from lvfem.model.outlook.base import Paces
from lvfem.model.timing.schedule import step_count

EXPECT_ERRORS = "Expect errors of a few per cent or more."

FEWEST_NODES_PER_FRONT = 1.0
"""The nodes within a length √(D/r). With one, lumped linear elements move a front 4% too fast."""
_FEWEST_NODES_PER_PUSHED_FRONT = 1 / 3
"""A rule of thumb, which trades false alarms against errors that go without a warning."""
_ADVISED_STEP = 0.5
"""The rate × step to advise, unless the scheme needs less. The droplet then errs by 1 to 2%."""
_RINGING_STIFFNESS = 10.0
"""The step × D / (distance between nodes)² above which a jump rings for many steps.

There Crank–Nicolson multiplies the shortest wave on a line by −0.9 or beyond in each step.
"""
_ABRUPT_JUMP = 0.4
"""The share of a start's size by which neighbouring samples differ at a jump.

It is under a half, so that a jump counts even if one sample lies midway up it.
"""

_ROUNDING = 1e-9
"""A case that sits exactly on a limit is within it."""


class RuleOfThumb(str):
    """A warning about the grid or the step, which gives way to an estimate of the error."""


class ErrorForecast(RuleOfThumb):
    """A warning that foretells errors, to which a run adds those that it finds."""


class Verdict(StrEnum):
    """How well the step suits the scheme, in words that follow "the step"."""

    SUITS = "suits it"
    ROUGH = "is safe but inaccurate"
    NEAR_LIMIT = "is near its limit"
    TOO_LONG = "is too long for it"


@dataclass(frozen=True)
class Scales:
    """The lengths and rates of one species that the grid and the step must resolve."""

    name: str
    front_width: float | None
    """The least √(D/r), where the species both grows and spreads."""
    cells_per_front: float | None
    rate: float
    """The fastest relative change: of growth, of death, or of crowding at the start."""
    invasion_growth_share: float
    """The share of its growth rate that the species keeps when rare, among its weakest rivals."""
    ringing_rate: float
    """D / (distance between nodes)², if the start is abrupt and could ring; otherwise 0."""


@np.errstate(all="ignore")
def scales_of(plan: Plan) -> list[Scales]:
    """The scales of each species."""
    schedule = plan.schedule
    community = plan.community
    outlook = outlook_of(community, plan.events, plan.summary.samples, schedule.sample_times)
    diffusions = [species.movement.diffusion for species in community]
    is_seasonal = any(term.varies_in_time for term in (*diffusions, *community.reaction.terms))
    times = schedule.sample_times if is_seasonal else [schedule.start]
    paces = {time: outlook.paces(time) for time in times}
    return [_scales(index, outlook, paces, plan) for index in range(len(community))]


def advise(plan: Plan) -> list[str]:
    """The warnings about a case. Small losses of accuracy share a single one."""
    scales = scales_of(plan)
    traits = plan.method.traits
    fastest = max(scales, key=lambda species: species.rate)
    product = fastest.rate * longest_step(plan)
    warnings = list(plan.notes)
    losses = [_coarse_grid(scales, plan)]
    match judge_step(plan, scales):
        case Verdict.TOO_LONG:
            warnings.append(
                f'time.step is too long for "{fastest.name}": rate × step is {product:.3g}, and '
                f"the {plan.method.scheme_name} scheme is unstable above {traits.stable_step:g}. "
                f"{_shortening(plan, fastest.rate)}"
            )
        case Verdict.NEAR_LIMIT:
            losses.append(
                f"Rate × step is {product:.3g}, at which densities overshoot a little. "
                f"{_shortening(plan, fastest.rate)}"
            )
        case Verdict.ROUGH:
            losses.append(
                f"Rate × step is {product:.3g}: densities keep their bounds, but fronts lose "
                f"their pace. {_shortening(plan, fastest.rate)}"
            )
    losses += [_abrupt_start(scales), _undamped_drift(plan)]
    if any(losses):
        warnings.append(ErrorForecast(" ".join([EXPECT_ERRORS, *filter(None, losses)])))
    return warnings


def judge_step(plan: Plan, scales: list[Scales]) -> Verdict:
    """How the fastest rate × the longest step compares with the scheme's limits."""
    traits = plan.method.traits
    rate = max(species.rate for species in scales)
    product = rate * longest_step(plan) * (1 - _ROUNDING)
    if product > traits.stable_step:
        return Verdict.TOO_LONG
    if product > traits.calm_step:
        return Verdict.NEAR_LIMIT
    if product > traits.accurate_step:
        return Verdict.ROUGH
    return Verdict.SUITS


def longest_step(plan: Plan) -> float:
    """The longest step that the run can take, given that steps land on outputs and events."""
    gaps = np.diff(plan.landing_times).tolist()
    return max(gap / step_count(gap, plan.method.step or math.inf) for gap in gaps)


def _shortening(plan: Plan, rate: float) -> str:
    """The remedy for a step that is too long."""
    traits = plan.method.traits
    product = min(_ADVISED_STEP, traits.calm_step, traits.stable_step, traits.accurate_step)
    # Without a step, a case that names no scheme gets one that chooses its own.
    alternative = ", or leave it out" if plan.method.is_built_in else ""
    return f"Make time.step {_round_down(product / rate):g} or less{alternative}."


def _coarse_grid(scales: list[Scales], plan: Plan) -> str:
    """A sentence on the narrowest fronts with its remedy, or none if the grid resolves them."""
    degree = plan.method.degree
    worst = max(scales, key=lambda species: _shortfall(species, degree))
    shortfall = _shortfall(worst, degree)
    if shortfall <= 1 + _ROUNDING:
        return ""
    return (
        f'The fronts of "{worst.name}" are only {worst.cells_per_front:.2g} cells wide. '
        f"{_refining(plan, math.ceil(10 * shortfall) / 10)}"
    )


def _shortfall(species: Scales, degree: int) -> float:
    """The nodes that a species' front needs, over those that it has."""
    if not species.cells_per_front:
        return 0.0
    needed = FEWEST_NODES_PER_FRONT
    if degree > 1:
        # A front that is pushed into held ground has no growing tail to lead it, and high degrees
        # follow it well.
        needed *= max(math.sqrt(species.invasion_growth_share), _FEWEST_NODES_PER_PUSHED_FRONT)
    return needed / (species.cells_per_front * degree)


def _refining(plan: Plan, factor: float) -> str:
    """The remedy for a grid that is too coarse."""
    refinement = plan.habitat.refined()
    if refinement and refinement.larger_is_finer:
        return f"Make {refinement.name} or method.degree {factor:g} times as large."
    cells = refinement.name if refinement else "the cells"
    return f"Make {cells} {factor:g} times as small, or method.degree as many times as large."


def _undamped_drift(plan: Plan) -> str:
    """A sentence on a drift whose ripples nothing damps, with its remedy; or none."""
    if plan.method.degree > 1:
        return ""
    for species in plan.community:
        peclet = cell_peclet(species.movement, plan.summary, plan.schedule.sample_times)
        if peclet > UNDAMPED_FROM:
            return (
                f'The cell Péclet number of "{species.name}" is above {UNDAMPED_FROM:g}, where '
                "elements of degree 1 leave ripples behind a front. "
                "Set method.degree = 2, or refine the grid."
            )
    return ""


def _abrupt_start(scales: list[Scales]) -> str:
    """A sentence on a start that will ring with its remedy, or none."""
    worst = max(scales, key=lambda species: species.ringing_rate)
    if not worst.ringing_rate:
        return ""
    return (
        f'"{worst.name}" starts with a jump, which will ring for many steps. Smooth it, '
        f"or make time.step {_round_down(_RINGING_STIFFNESS / worst.ringing_rate):g} or less."
    )


def _scales(index: int, outlook: Outlook, paces: dict[float, list[Paces]], plan: Plan) -> Scales:
    """One species' scales. `paces` are those of all the species, by time."""
    species = plan.community[index]
    rate = 0.0
    width = math.inf
    for time, of_all in paces.items():
        growth, decay, crowding = of_all[index]
        diffusion = np.broadcast_to(species.movement.diffusion(outlook.points, time), growth.shape)
        spreads = (diffusion > 0) & (growth > 0)
        width = min(width, math.sqrt((diffusion[spreads] / growth[spreads]).min(initial=math.inf)))
        rate = max(rate, growth.max(), crowding, decay * plan.method.traits.decay_weight)

    is_seasonal = (
        species.movement.diffusion.varies_in_time or plan.community.reaction.varies_in_time
    )
    start = _spread(species.initial(plan.summary.samples, plan.schedule.start), plan)
    has_front = math.isfinite(width)
    share = 1.0 if is_seasonal else outlook.invasion_growth_share(index)
    return Scales(
        name=species.name,
        front_width=width if has_front else None,
        cells_per_front=width / plan.summary.cell_size if has_front else None,
        rate=float(rate),
        invasion_growth_share=share,
        ringing_rate=_ringing_rate(species, start, plan),
    )


def _ringing_rate(species: Population, start: Floats, plan: Plan) -> float:
    if not plan.method.traits.may_ring:
        return 0.0
    diffusion = np.max(species.movement.diffusion(plan.summary.samples, plan.schedule.start))
    rate = float(diffusion * (plan.method.degree / plan.summary.cell_size) ** 2)
    if rate * longest_step(plan) > _RINGING_STIFFNESS and _starts_abruptly(species, start, plan):
        return rate
    return 0.0


def _starts_abruptly(species: Population, start: Floats, plan: Plan) -> bool:
    """Whether the start jumps between neighbouring samples, or at a fixed density."""
    summary = plan.summary
    jump = 0.0
    size = float(start.max())
    for boundary in species.fixed:
        for side in boundary.boundaries:
            points = summary.boundary_samples[side]
            fixed = boundary.density(points, plan.schedule.start)
            jump = max(
                jump, float(np.abs(fixed - species.initial(points, plan.schedule.start)).max())
            )
            size = max(size, float(np.max(fixed)))
    if species.initial.varies_in_space:
        samples = summary.samples[: summary.dimension].T
        count = min(2 * summary.dimension + 1, len(samples))
        _, neighbours = scipy.spatial.KDTree(samples).query(samples, k=count)
        jump = max(jump, float(np.abs(start[neighbours] - start[:, None]).max()))
    return jump > _ABRUPT_JUMP * size


def _spread(value: Value, plan: Plan) -> Floats:
    """A value at every sample, even if it is the same at all."""
    return np.broadcast_to(value, plan.summary.samples.shape[1:])


def _round_down(value: float) -> float:
    """The value cut to two significant digits."""
    if not 1e-300 < value < math.inf:
        return value
    unit = 10 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit * (1 + _ROUNDING)) * unit
