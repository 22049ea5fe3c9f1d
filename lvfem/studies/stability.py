"""The paper's claims about stability, put to the test."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.case.document import accurate_settings
from lvfem.case.loading import load_case
from lvfem.errors import LvfemWarning, RunError
from lvfem.fem.probe import Transfer
from lvfem.runtime.parallel import reduce
from lvfem.schemes.staggered import Staggered
from lvfem.simulation import Simulation

END = 150
STEPS = (0.5, 0.75, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0)
OVERSHOOT = 0.05
"""A step is usable if every density stays within this of [0, 1], where the true ones lie."""
VARIANTS: dict[str, Any] = {
    "staggered": "staggered",
    "staggered, ũ throughout": partial(Staggered, fresh_stages=False),
    "imex": "imex",
    "positive": "positive",
}


@dataclass(frozen=True)
class Trial:
    scheme: str
    step: float
    lowest: float
    highest: float
    error: float
    """Relative, in L², against the accurate run. Not a number if the run failed."""
    seconds: float

    @property
    def is_usable(self) -> bool:
        return not math.isnan(self.error) and max(-self.lowest, self.highest - 1) <= OVERSHOOT


def largest_roots(z: np.ndarray) -> tuple[Floats, Floats]:
    """In magnitude, of the paper's Π₀ (about u = 0) and Π₁ (about u = 1), for z = rΔt."""
    half = (1 - 1.5 * z) / 2
    root = np.sqrt(half**2 + z / 2 + 0j)
    return np.abs((2 + z) / (2 - z)), np.maximum(np.abs(half + root), np.abs(half - root))


def try_steps(settings: Sequence[str] = ()) -> Iterator[Trial]:
    """Collective. Each scheme on the droplet, at longer and longer steps until one is not usable."""
    case = load_case("droplet", [f"time.end={END}", *settings], ["output"])
    accurate = load_case(
        "droplet",
        [f"time.end={END}", *settings, *accurate_settings("droplet")],
        ["output", "time.step"],
    )
    with warnings.catch_warnings(action="ignore", category=LvfemWarning):
        with Simulation(accurate) as reference:
            reference.advance(case.end)
            exact = [reference.state.function(name) for name in reference.state.names]

        def trial(name: str, **options: Any) -> Trial:
            with Simulation(replace(case, **options)) as run:
                error, state = math.nan, run.state
                try:
                    run.advance(case.end)
                except RunError:
                    pass
                else:
                    values = np.array(
                        list(map(Transfer(reference.state.space, state.points), exact))
                    )
                    squares = [
                        (part**2 @ state.space.weights).sum()
                        for part in (state.densities - values, values)
                    ]
                    error = math.sqrt(np.divide(*reduce(run.comm, squares, MPI.SUM)))
                step = state.time / state.steps if state.steps else options["step"]
                return Trial(
                    name,
                    step,
                    run.diagnostics.lowest.min(),
                    run.diagnostics.highest.max(),
                    error,
                    run.seconds["stepping"],
                )

        for name, scheme in VARIANTS.items():
            for step in STEPS:
                yield (found := trial(name, scheme=scheme, step=step))
                if not found.is_usable:
                    break
        yield trial("adaptive", scheme="adaptive", step=None, degree=1)


def follow_glider(end: float) -> Iterator[tuple[float, list[float]]]:
    """Collective. Each species' mean density on the accurate grid, long after the paper's last picture."""
    case = load_case(
        "glider", [*accurate_settings("glider"), f"time.end={end}"], ["output", "time.step"]
    )
    with Simulation(case, quiet=True) as run:
        area = np.ptp(run.plan.summary.extent, axis=1).prod()
        for time in (end * part / 5 for part in range(1, 6)):
            run.advance(time)
            yield time, [total / area for total in run.state.totals().values()]


def draw_stability(trials: Sequence[Trial]) -> Figure:
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    *regions, measured = figure.subplots(1, 3)
    x, y = np.meshgrid(np.linspace(-2.5, 2.5, 500), np.linspace(-2, 2, 400))
    titles = (
        "Π₀, about an empty habitat: stable for every dying population",
        "Π₁, about capacity: stable only up to rΔt = 1",
    )
    for axes, roots, title in zip(regions, largest_roots(x + 1j * y), titles, strict=True):
        axes.contourf(x, y, roots, [0, 1], colors=["lightsteelblue"])
        axes.contour(x, y, roots, [1], colors=["navy"])
        axes.axhline(0, color="gray", linewidth=0.5)
        axes.axvline(0, color="gray", linewidth=0.5)
        axes.set(
            xlabel="← dying      Re z, where z = rΔt      growing →", ylabel="Im z", aspect="equal"
        )
        axes.set_title(f"{title}\n(shaded: roots inside the unit circle)", fontsize=10)
    for name in dict.fromkeys(one.scheme for one in trials):
        usable = [one for one in trials if one.scheme == name and one.is_usable]
        measured.loglog(
            [one.step for one in usable], [one.error for one in usable], "o-", label=name
        )
    measured.set(xlabel="step", ylabel="relative error")
    measured.set_title("The droplet, at every usable step", fontsize=10)
    measured.legend()
    return figure
