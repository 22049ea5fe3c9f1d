"""Each scheme's observed order of convergence, on four species whose exact solution is known."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import dolfinx
import numpy as np
import ufl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lvfem.case.case import Case, Species
from lvfem.errors import LvfemWarning
from lvfem.fem.compiler import compile_form
from lvfem.habitat.box import Box
from lvfem.schemes import SCHEMES
from lvfem.schemes.control import StepController
from lvfem.simulation import Simulation

SLACK = 0.1
"""How far an observed order may be from the declared one."""
COLUMNS = ("scheme", "direction", "measure", "declared", "observed", "size", "error")

_NAMES = ("u1", "u2", "u3", "u4")
_DIFFUSION = (0.1, 0.1, 0.02, 0.02)
_GROWTH = (1, 1, 2, 2)
# Grids (by degree) and steps that are fine enough to show the order, and still quick.
_CELLS = {1: (8, 16, 32), 2: (5, 10, 20), 3: (4, 8, 16)}
_STEPS = (1 / 16, 1 / 32, 1 / 64, 1 / 128)


@dataclass(frozen=True)
class Convergence:
    """A scheme's errors on finer and finer grids, or with shorter and shorter steps."""

    scheme: str
    direction: Literal["space", "time"]
    measure: str
    """What sets it apart from the scheme's other series, such as "degree 2, L²"."""
    declared: int
    sizes: Sequence[float]
    errors: Sequence[float]

    @property
    def observed(self) -> float:
        """The order between the two finest sizes."""
        gain = self.errors[-2] / self.errors[-1]
        refinement = self.sizes[-2] / self.sizes[-1]
        return math.log(gain) / math.log(refinement)

    @property
    def passes(self) -> bool:
        return abs(self.observed - self.declared) <= SLACK

    def rows(self) -> list[list[Any]]:
        """A row of `COLUMNS` for each size."""
        shared = [self.scheme, self.direction, self.measure, self.declared, self.observed]
        return [[*shared, size, error] for size, error in zip(self.sizes, self.errors, strict=True)]


def four_species(t: float) -> list[Callable[..., Any]]:
    """The exact densities at time t, as functions of x and y.

    They hold on the unit square with no flux, for a_ij = 1, `_DIFFUSION` and `_GROWTH`. The
    species come in pairs whose ripples cancel, so the total density is uniform.
    """
    denominator = 1 + math.expm1(t) / 5 + math.expm1(2 * t) / 20

    def density(mean: float, ripple: float, waves: int) -> Callable[..., Any]:
        return lambda x, y: mean * (1 + ripple * np.cos(waves * np.pi * x) * np.cos(np.pi * y))

    def pair(mean: float, diffusion: float, waves: int) -> list[Callable[..., Any]]:
        ripple = math.exp(-diffusion * (waves**2 + 1) * np.pi**2 * t) / 2
        return [density(mean, ripple, waves), density(mean, -ripple, waves)]

    return [
        *pair(math.exp(t) / 10 / denominator, _DIFFUSION[0], waves=1),
        *pair(math.exp(2 * t) / 20 / denominator, _DIFFUSION[2], waves=2),
    ]


def norms_of_error(function: dolfinx.fem.Function, exact: Callable[..., Any]) -> list[float]:
    """The error in L² and in the H¹ seminorm, with `exact` two degrees higher. Collective."""
    mesh = function.function_space.mesh
    degree = function.function_space.ufl_element().degree
    finer = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", degree + 2)))
    finer.interpolate(lambda x: exact(*x[: mesh.topology.dim]))
    error = function - finer

    def root_of_integral(square: Any) -> float:
        local = dolfinx.fem.assemble_scalar(compile_form(square * ufl.dx, mesh.comm))
        return math.sqrt(mesh.comm.allreduce(local))

    gradient = ufl.grad(error)
    return [root_of_integral(error**2), root_of_integral(ufl.inner(gradient, gradient))]


def measure_orders() -> list[Convergence]:
    """The orders of every built-in scheme, in space and then in time. Collective."""
    results: list[Convergence] = []
    with warnings.catch_warnings(action="ignore", category=LvfemWarning):
        for scheme in SCHEMES:
            for degree in _CELLS:
                results += _in_space(scheme, degree)
        for scheme, maker in SCHEMES.items():
            if maker.traits.lumping == "preferred":
                # Such a scheme takes other steps where it cannot lump.
                results.append(_in_time(scheme, "lumped mass", lumped=True))
                results.append(_in_time(scheme, "consistent mass", lumped=False))
            else:
                results.append(_in_time(scheme, "", lumped=None))
    return results


def _case(cells: int, end: float, **method: Any) -> Case:
    competition = dict.fromkeys(_NAMES, 1)
    species = [
        Species(name, diffusion=diffusion, growth=growth, competition=competition, initial=start)
        for name, diffusion, growth, start in zip(
            _NAMES, _DIFFUSION, _GROWTH, four_species(0), strict=True
        )
    ]
    square = Box([(0, 1), (0, 1)], [cells, cells])
    return Case(square, species, end, solver_tolerance=1e-13, **method)


def _in_space(scheme: str, degree: int) -> Iterator[Convergence]:
    """The orders in L² and H¹, with steps so short that their error does not count."""
    end = 0.05
    if SCHEMES[scheme].traits.controls_error:
        timing = {"tolerance": 1e-9}
    else:
        timing = {"step": end / 10 / degree**2}
    norms = []
    for cells in _CELLS[degree]:
        with Simulation(_case(cells, end, scheme=scheme, degree=degree, **timing)) as simulation:
            simulation.advance(end)
            by_species = [
                norms_of_error(simulation.state.function(name), exact)
                for name, exact in zip(_NAMES, four_species(end), strict=True)
            ]
        norms.append(np.linalg.norm(by_species, axis=0))
    in_l2, in_h1 = np.transpose(norms).tolist()
    sizes = [1 / cells for cells in _CELLS[degree]]
    yield Convergence(scheme, "space", f"degree {degree}, L²", degree + 1, sizes, in_l2)
    yield Convergence(scheme, "space", f"degree {degree}, H¹", degree, sizes, in_h1)


def _in_time(scheme: str, measure: str, lumped: bool | None) -> Convergence:
    """Each step's answer against that of half the step, on one grid, whose error so cancels."""
    traits = SCHEMES[scheme].traits
    # A tolerance so loose that every step is the longest allowed.
    tolerance = 0.1 if traits.controls_error else None
    finals = []
    for step in _STEPS:
        case = _case(4, 1, scheme=scheme, step=step, degree=1, lumped=lumped, tolerance=tolerance)
        with Simulation(case) as simulation:
            controller = getattr(simulation.scheme, "controller", None)
            if isinstance(controller, StepController):
                # It would start with shorter steps.
                controller.next_step = step
            simulation.advance(1)
            finals.append(simulation.state.densities)
    changes = np.diff(finals, axis=0)
    errors = [math.sqrt(simulation.comm.allreduce((change**2).sum())) for change in changes]
    return Convergence(scheme, "time", measure, traits.order or 0, _STEPS[:-1], errors)


def draw_orders(results: Sequence[Convergence]) -> Figure:
    """The errors against the sizes: a panel for each scheme in space, and one for all in time."""
    figure = Figure(figsize=(17, 6), layout="constrained")
    *space_panels, time_panel = figure.subplots(1, len(SCHEMES) + 1)
    panel_of = dict(zip(SCHEMES, space_panels, strict=True))
    for series in results:
        if series.direction == "space":
            _draw_series(panel_of[series.scheme], series, series.measure)
        else:
            _draw_series(time_panel, series, f"{series.scheme} {series.measure}".strip())
    for scheme, axes in panel_of.items():
        _label(axes, f"{scheme}, in space", "cell size")
    _label(time_panel, "in time", "step")
    figure.supylabel("error; the lines have the declared slope")
    return figure


def _draw_series(axes: Axes, series: Convergence, name: str) -> None:
    label = f"{name}: {series.observed:.2f} ({series.declared})"
    (dots,) = axes.loglog(series.sizes, series.errors, "o", label=label)
    relative_sizes = np.divide(series.sizes, series.sizes[-1])
    declared = series.errors[-1] * relative_sizes**series.declared
    axes.loglog(series.sizes, declared, color=dots.get_color(), linewidth=1)


def _label(axes: Axes, title: str, size: str) -> None:
    axes.set(title=title, xlabel=size)
    axes.set_xscale("log", base=2)
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.13),
        fontsize=8,
        title="observed (declared) order",
        title_fontsize=8,
    )
