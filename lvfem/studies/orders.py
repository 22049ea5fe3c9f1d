"""Each scheme's observed order of convergence, on four species whose exact solution is known."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure

from lvfem.case.case import Case, Species
from lvfem.errors import LvfemWarning
from lvfem.fem.compiler import compile_form
from lvfem.habitat.box import Box
from lvfem.schemes import SCHEMES
from lvfem.schemes.adaptive import Adaptive
from lvfem.simulation import Simulation

SLACK = 0.1
_NAMES = ("u1", "u2", "u3", "u4")
_CELLS = {1: (8, 16, 32), 2: (5, 10, 20), 3: (4, 8, 16)}


@dataclass(frozen=True)
class Convergence:
    scheme: str
    direction: str
    """ "space" or "time"."""
    measure: str
    declared: int
    sizes: Sequence[float]
    errors: Sequence[float]

    @property
    def observed(self) -> float:
        """Between the two finest."""
        return math.log(self.errors[-2] / self.errors[-1]) / math.log(
            self.sizes[-2] / self.sizes[-1]
        )

    @property
    def passes(self) -> bool:
        return abs(self.observed - self.declared) <= SLACK


def four_species(t: float) -> list[Callable[..., Any]]:
    """On the unit square with no flux, for every a_ij = 1, D = (0.1, 0.1, 0.02, 0.02) and r = (1, 1, 2, 2)."""
    total = 1 + math.expm1(t) / 5 + math.expm1(2 * t) / 20

    def species(mean: float, ripple: float, waves: int) -> Callable[..., Any]:
        return lambda x, y: (
            mean / total * (1 + ripple * np.cos(waves * np.pi * x) * np.cos(np.pi * y))
        )

    pairs = [(math.exp(t) / 10, 0.2, 1), (math.exp(2 * t) / 20, 0.1, 2)]
    return [
        species(mean, sign / 2 * math.exp(-decay * np.pi**2 * t), waves)
        for mean, decay, waves in pairs
        for sign in (1, -1)
    ]


def norms_of_error(function: dolfinx.fem.Function, exact: Callable[..., Any]) -> list[float]:
    """Collective. In L² and in the H¹ seminorm, against a function that is interpolated two degrees higher."""
    space, mesh = function.function_space, function.function_space.mesh
    finer = dolfinx.fem.Function(
        dolfinx.fem.functionspace(mesh, ("Lagrange", space.ufl_element().degree + 2))
    )
    finer.interpolate(lambda x: exact(*x[: mesh.topology.dim]))
    gap = function - finer
    forms = [
        compile_form(square * ufl.dx, mesh.comm)
        for square in (gap**2, ufl.inner(ufl.grad(gap), ufl.grad(gap)))
    ]
    return [math.sqrt(mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))) for form in forms]


def measure_orders() -> Iterator[Convergence]:
    """Collective."""
    with warnings.catch_warnings(action="ignore", category=LvfemWarning):
        for scheme in SCHEMES:
            for degree in _CELLS:
                yield from _in_space(scheme, degree)
        for scheme in SCHEMES:
            yield _in_time(scheme)
        yield _in_time("adaptive", lumped=False)


def _case(cells: int, end: float, **options: Any) -> Case:
    rates = zip(_NAMES, (0.1, 0.1, 0.02, 0.02), (1, 1, 2, 2), four_species(0), strict=True)
    species = [
        Species(name, diffusion=D, growth=r, competition=dict.fromkeys(_NAMES, 1), initial=start)
        for name, D, r, start in rates
    ]
    return Case(Box([(0, 1)] * 2, [cells] * 2), species, end, solver_tolerance=1e-13, **options)


def _in_space(scheme: str, degree: int) -> Iterator[Convergence]:
    """The steps are so short that their error does not count."""
    end, found = 0.05, []
    timing = (
        {"tolerance": 1e-9}
        if SCHEMES[scheme].traits.controls_error
        else {"step": end / 10 / degree**2}
    )
    for cells in _CELLS[degree]:
        with Simulation(_case(cells, end, scheme=scheme, degree=degree, **timing)) as simulation:
            simulation.advance(end)
            each = zip(map(simulation.state.function, _NAMES), four_species(end), strict=True)
            found.append(np.linalg.norm([norms_of_error(*pair) for pair in each], axis=0).tolist())
    sizes = [1 / cells for cells in _CELLS[degree]]
    for norm, declared, errors in zip(
        ("L²", "H¹"), (degree + 1, degree), zip(*found, strict=True), strict=True
    ):
        yield Convergence(scheme, "space", f"degree {degree}, {norm}", declared, sizes, errors)


def _in_time(scheme: str, lumped: bool | None = None) -> Convergence:
    """Each step's answer against that of half the step, on one grid, so that the grid's error cancels."""
    steps, finals = [1 / 16, 1 / 32, 1 / 64, 1 / 128], []
    control = {"tolerance": 0.1} if SCHEMES[scheme].traits.controls_error else {}
    for step in steps:
        with Simulation(
            _case(4, 1, scheme=scheme, step=step, degree=1, lumped=lumped, **control)
        ) as simulation:
            if isinstance(simulation.scheme, Adaptive):
                # It would start with shorter steps.
                simulation.scheme.history["step"] = np.array(step)
            simulation.advance(1)
            finals.append(simulation.state.densities)
    errors = [
        math.sqrt(simulation.comm.allreduce((gap**2).sum())) for gap in np.diff(finals, axis=0)
    ]
    measure = (
        "" if scheme != "adaptive" else "implicit steps" if lumped is False else "explicit steps"
    )
    return Convergence(
        scheme, "time", measure, SCHEMES[scheme].traits.order or 0, steps[:-1], errors
    )


def draw_orders(results: Sequence[Convergence]) -> Figure:
    figure = Figure(figsize=(17, 6), layout="constrained")
    panels = [(f"{scheme}, in space", scheme) for scheme in SCHEMES] + [("in time", None)]
    for axes, (title, scheme) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for one in results:
            if (one.direction, one.scheme) == ("space", scheme) or (
                scheme is None and one.direction == "time"
            ):
                name = one.measure if scheme else f"{one.scheme} {one.measure}".strip()
                (line,) = axes.loglog(
                    one.sizes, one.errors, "o", label=f"{name}: {one.observed:.2f} ({one.declared})"
                )
                declared = one.errors[-1] * (np.array(one.sizes) / one.sizes[-1]) ** one.declared
                axes.loglog(one.sizes, declared, color=line.get_color(), linewidth=1)
        axes.set(title=title, xlabel="cell size" if scheme else "step")
        axes.set_xscale("log", base=2)
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.13),
            fontsize=8,
            title="observed (declared) order",
            title_fontsize=8,
        )
    figure.supylabel("error; the lines have the declared slope")
    return figure
