"""The paper's claims about stability, put to the test."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.case.case import Case, case_of
from lvfem.case.document import Document, accurate_settings, demo_document
from lvfem.case.loading import find_demo
from lvfem.case.overrides import override, with_values
from lvfem.errors import RunError
from lvfem.fem.probe import Transfer
from lvfem.fem.state import State
from lvfem.runtime.parallel import reduce
from lvfem.schemes import SCHEMES
from lvfem.schemes.staggered import Staggered
from lvfem.simulation import Simulation

END = 150
"""The time at which the droplet is judged."""
STEPS = (0.5, 0.75, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0)
"""The steps that are tried. They are densest near 1, the limit that the paper's theory gives."""
OVERSHOOT = 0.05
"""A step is usable if every density stays within this of [0, 1], where the true ones lie."""
SURVIVING = 1e-3
"""The mean density above which one of the glider's species counts as left."""
COLUMNS = ("scheme", "step", "lowest", "highest", "error", "seconds", "usable")

# The paper's claims are about these very schemes.
_PAPERS_SCHEME = "staggered"
_WITHOUT_FRESH_STAGES = "staggered, ũ throughout"
_RIVAL_BY_CLAIM = {
    "it is more stable than IMEX": "imex",
    "using each fresh stage adds stability": _WITHOUT_FRESH_STAGES,
}
_GLIDER_TIMES = 5


@dataclass(frozen=True)
class Trial:
    """How one scheme fared on the droplet with one step."""

    scheme: str
    step: float
    """The mean of the steps taken."""
    lowest: float
    highest: float
    error: float
    """The relative error in L², against the accurate run. Not a number if the run failed."""
    seconds: float

    @property
    def has_failed(self) -> bool:
        return math.isnan(self.error)

    @property
    def is_usable(self) -> bool:
        return not self.has_failed and max(-self.lowest, self.highest - 1) <= OVERSHOOT

    def row(self) -> list[Any]:
        """Its row of `COLUMNS`."""
        measured = [self.lowest, self.highest, self.error, self.seconds]
        return [self.scheme, self.step, *measured, self.is_usable]


@dataclass(frozen=True)
class Claim:
    """A claim that the paper's scheme allows longer steps than a rival, with both their steps."""

    text: str
    own_step: float
    rival_step: float

    @property
    def holds(self) -> bool:
        return self.own_step > self.rival_step


@dataclass(frozen=True)
class MeanDensities:
    """Each species' mean density at one time."""

    time: float
    by_species: dict[str, float]

    @property
    def survivors(self) -> list[str]:
        return [name for name, mean in self.by_species.items() if mean > SURVIVING]


def largest_roots(z: np.ndarray) -> tuple[Floats, Floats]:
    """The largest |root| of the paper's Π₀ (about u = 0) and Π₁ (about u = 1), for z = rΔt."""
    about_zero = np.abs((2 + z) / (2 - z))
    middle = (1 - 1.5 * z) / 2
    spread = np.sqrt(middle**2 + z / 2 + 0j)
    about_capacity = np.maximum(np.abs(middle + spread), np.abs(middle - spread))
    return about_zero, about_capacity


def droplet(settings: Sequence[str]) -> Document:
    """The case on which steps are tried, with the user's --set."""
    document = with_values(demo_document("droplet"), {("time", "end"): END})
    return override(document, settings, ["output"])


def try_steps(document: Document) -> Iterator[Trial]:
    """Tries each scheme at longer and longer steps, until one is not usable. Collective."""
    case = case_of(document)
    accurate = case_of(override(document, accurate_settings("droplet"), ["time.step"]))
    with Simulation(accurate, quiet=True) as reference:
        reference.advance(case.end)
    for name, scheme in _fixed_step_schemes().items():
        for step in STEPS:
            trial = _try(name, replace(case, scheme=scheme, step=step), reference.state)
            yield trial
            if not trial.is_usable:
                break
    for name, maker in SCHEMES.items():
        if maker.traits.controls_error:
            yield _try(name, replace(case, scheme=name, step=None, degree=1), reference.state)


def largest_usable_steps(trials: Sequence[Trial]) -> dict[str, float]:
    """By fixed-step scheme, its largest usable step, or 0."""
    largest = dict.fromkeys(_fixed_step_schemes(), 0.0)
    for trial in trials:
        if trial.is_usable and trial.scheme in largest:
            largest[trial.scheme] = max(largest[trial.scheme], trial.step)
    return largest


def judge_claims(trials: Sequence[Trial]) -> list[Claim]:
    """The paper's claims, with the steps that decide them."""
    largest = largest_usable_steps(trials)
    return [
        Claim(text, largest[_PAPERS_SCHEME], largest[rival])
        for text, rival in _RIVAL_BY_CLAIM.items()
    ]


def follow_glider(end: float) -> list[MeanDensities]:
    """The glider on the accurate grid, long after the paper's last picture. Collective."""
    document = override(find_demo("glider", accurate=True), [], ["output"])
    case = case_of(with_values(document, {("time", "end"): end}))
    history = []
    with Simulation(case, quiet=True) as run:
        area = float(np.ptp(run.plan.summary.extent, axis=1).prod())
        for part in range(1, _GLIDER_TIMES + 1):
            time = end * part / _GLIDER_TIMES
            run.advance(time)
            means = {name: total / area for name, total in run.state.totals().items()}
            history.append(MeanDensities(time, means))
    return history


def _fixed_step_schemes() -> dict[str, Any]:
    """By name, what `Case.scheme` takes. The paper's own and its variant come first."""
    papers = {
        _PAPERS_SCHEME: _PAPERS_SCHEME,
        _WITHOUT_FRESH_STAGES: partial(Staggered, fresh_stages=False),
    }
    return papers | {name: name for name, maker in SCHEMES.items() if maker.traits.needs_step}


def _try(name: str, case: Case, reference: State) -> Trial:
    with Simulation(case, quiet=True) as run:
        state = run.state
        try:
            run.advance(case.end)
        except RunError:
            error = math.nan
        else:
            error = _relative_error(state, reference)
        return Trial(
            scheme=name,
            step=state.time / state.steps if state.steps else case.step or 0.0,
            lowest=run.diagnostics.lowest.min(),
            highest=run.diagnostics.highest.max(),
            error=error,
            seconds=run.seconds["stepping"],
        )


def _relative_error(state: State, reference: State) -> float:
    """The error of all the species together, in L². Collective."""
    transfer = Transfer(reference.space, state.points)
    exact = np.array([transfer(reference.function(name)) for name in reference.names])

    def norm(fields: Floats) -> float:
        local = (fields**2 @ state.space.weights).sum()
        return math.sqrt(reduce(state.space.comm, [local], MPI.SUM)[0])

    return float(np.divide(norm(state.densities - exact), norm(exact)))


def draw_stability(trials: Sequence[Trial]) -> Figure:
    """The paper's two stability regions, and the errors at the usable steps."""
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    x, y = np.meshgrid(np.linspace(-2.5, 2.5, 500), np.linspace(-2, 2, 400))
    z = x + 1j * y
    about_zero, about_capacity = largest_roots(z)
    title = "Π₀, about an empty habitat: stable for every dying population"
    _draw_region(left, z, about_zero, title)
    _draw_region(middle, z, about_capacity, "Π₁, about capacity: stable only up to rΔt = 1")
    _draw_errors(right, trials)
    return figure


def _draw_region(axes: Axes, z: np.ndarray, roots: Floats, title: str) -> None:
    axes.contourf(z.real, z.imag, roots, [0, 1], colors=["lightsteelblue"])
    axes.contour(z.real, z.imag, roots, [1], colors=["navy"])
    axes.axhline(0, color="gray", linewidth=0.5)
    axes.axvline(0, color="gray", linewidth=0.5)
    axes.set(xlabel="← dying      Re z, where z = rΔt      growing →", ylabel="Im z")
    axes.set_aspect("equal")
    axes.set_title(f"{title}\n(shaded: roots inside the unit circle)", fontsize=10)


def _draw_errors(axes: Axes, trials: Sequence[Trial]) -> None:
    for name in dict.fromkeys(trial.scheme for trial in trials):
        usable = [trial for trial in trials if trial.scheme == name and trial.is_usable]
        steps = [trial.step for trial in usable]
        errors = [trial.error for trial in usable]
        axes.loglog(steps, errors, "o-", label=name)
    axes.set(xlabel="step", ylabel="relative error")
    axes.set_title("The droplet, at every usable step", fontsize=10)
    axes.legend()
