"""PETSc's TS beside the adaptive scheme, on the same right side and grid."""

import time
from dataclasses import replace

import numpy as np
from common import droplet_case, report
from petsc4py import PETSc

import lvfem


def petsc_ts(widths: float = 1) -> None:
    """The accurate droplet by the adaptive scheme, and by two of TS's Runge–Kutta pairs."""
    case = droplet_case("adaptive", widths, tolerance=1e-3)
    _, exact = _with_lvfem(replace(case, tolerance=1e-8))
    runs = {"the adaptive scheme": _with_lvfem(case)}
    for method in ("3bs", "5dp"):
        runs[f"PETSc's TS, Runge–Kutta {method}"] = _with_ts(case, method)
    for name, (seconds, densities) in runs.items():
        error = np.linalg.norm(densities - exact) / np.linalg.norm(exact)
        report(f"the accurate droplet by {name}", f"{seconds:.1f} s, time error {error:.0e}")


def implicit_steps(cells: int = 200) -> None:
    """The adaptive scheme where diffusion is stiff."""
    starts = {
        "a smooth start": "0.5 + 0.4 * cos(pi*x) * cos(pi*y)",
        "a patch": "patch(0.5, 0.5, 0.2)",
    }
    for name, start in starts.items():
        species = lvfem.Species("u", diffusion=1, growth=1, capacity=1, initial=start)
        result = lvfem.simulate(
            lvfem.Case(lvfem.Box([(0, 1)] * 2, [cells] * 2), [species], 2, estimate=False)
        )
        report(
            f"adaptive: D = 1 on a unit square of {cells}² cells, to t = 2, from {name}",
            f"{result.steps} steps, {result.seconds['stepping']:.0f} s",
        )


def _with_lvfem(case: lvfem.Case) -> tuple[float, np.ndarray]:
    """The seconds of stepping, and the final densities."""
    with lvfem.Simulation(case, quiet=True) as simulation:
        simulation.advance(case.end)
        return simulation.seconds["stepping"], simulation.state.densities


def _with_ts(case: lvfem.Case, method: str) -> tuple[float, np.ndarray]:
    """The seconds of stepping, and the final densities, with lvfem's kernel as the right side."""
    with lvfem.Simulation(case, quiet=True) as simulation:
        explicit = simulation.scheme.stepper.explicit
        densities = simulation.state.densities

        def slope(_: PETSc.TS, moment: float, u: PETSc.Vec, out: PETSc.Vec) -> None:
            out.array_w[:] = explicit.slopes(u.array_r.reshape(densities.shape), moment).ravel()

        state = PETSc.Vec().createWithArray(densities.ravel())
        ts = PETSc.TS().create()
        ts.setType("rk")
        ts.setRKType(method)
        ts.setRHSFunction(slope, state.duplicate())
        ts.setTolerances(case.tolerance, case.tolerance)
        ts.setMaxTime(case.end)
        ts.setMaxSteps(10**6)
        ts.setTimeStep(1e-3)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        started = time.perf_counter()
        ts.solve(state)
        return time.perf_counter() - started, densities
