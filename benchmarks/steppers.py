"""PETSc's TS beside the adaptive scheme, on the same right side and grid."""

import time

import numpy as np
from common import droplet_case, report
from petsc4py import PETSc

import lvfem
from lvfem.schemes.adaptive.packed import PackedReaction, PackedTransport


def with_ts(case: lvfem.Case, method: str, tolerance: float) -> tuple[float, np.ndarray]:
    with lvfem.Simulation(case, quiet=True) as simulation:
        reaction = PackedReaction(simulation.operators)
        spread, packed = (
            PackedTransport(simulation.operators, reaction),
            reaction.pack(simulation.state.densities),
        )

        def slope(_: PETSc.TS, moment: float, u: PETSc.Vec, out: PETSc.Vec) -> None:
            values = u.array_r
            reaction.kernels.stage(
                *spread.at(moment),
                *reaction.at(moment),
                values,
                1.0,
                0,
                np.zeros(3),
                *[values] * 3,
                out.array_w,
            )
            out.axpy(-1, u)

        state, ts = PETSc.Vec().createWithArray(packed.ravel()), PETSc.TS().create()
        ts.setType("rk")
        ts.setRKType(method)
        ts.setRHSFunction(slope, state.duplicate())
        ts.setTolerances(tolerance, tolerance)
        ts.setMaxTime(case.end)
        ts.setMaxSteps(10**6)
        ts.setTimeStep(1e-3)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        started = time.perf_counter()
        ts.solve(state)
        return time.perf_counter() - started, packed.T[: reaction.count]


def petsc_ts() -> None:
    def final(tolerance: float) -> tuple[float, np.ndarray]:
        with lvfem.Simulation(
            droplet_case("adaptive", tolerance=tolerance), quiet=True
        ) as simulation:
            simulation.advance(150)
            return simulation.seconds["stepping"], simulation.state.densities

    exact = final(1e-8)[1]
    runs = {"the adaptive scheme": final(1e-3)}
    runs |= {
        f"PETSc's TS, Runge–Kutta {name}": with_ts(droplet_case("adaptive"), name, 1e-3)
        for name in ("3bs", "5dp")
    }
    for name, (seconds, densities) in runs.items():
        error = np.linalg.norm(densities - exact) / np.linalg.norm(exact)
        report(f"the accurate droplet by {name}", f"{seconds:.1f} s, time error {error:.0e}")
    for name, start in (
        ("a smooth start", "0.5 + 0.4 * cos(pi*x) * cos(pi*y)"),
        ("a patch", "patch(0.5, 0.5, 0.2)"),
    ):
        species = lvfem.Species("u", diffusion=1, growth=1, capacity=1, initial=start)
        result = lvfem.simulate(lvfem.Case(lvfem.Box([(0, 1)] * 2, [200, 200]), [species], 2))
        report(
            f"adaptive: D = 1 on a unit square of 200² cells, to t = 2, from {name}",
            f"{result.steps} steps, {result.seconds['stepping']:.0f} s",
        )
