"""What one would write without lvfem: a FEniCSx loop, and a spectral method."""

import time

from mpi4py import MPI

import droplet
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy import fft


def linear_problem_loop(steps: int = 30) -> float:
    """Seconds for a step of the staggered scheme, with a LinearProblem for each stage, CG and Jacobi."""
    corners, cells = [[0, 0], [droplet.SIDE] * 2], [droplet.CELLS] * 2
    space = fem.functionspace(
        mesh.create_rectangle(MPI.COMM_SELF, corners, cells, mesh.CellType.quadrilateral), ("Q", 1)
    )
    densities = droplet.start(*space.tabulate_dof_coordinates().T[:2])
    old, rivals = fem.Function(space), [fem.Function(space) for _ in densities]
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)

    def stage(i: int) -> LinearProblem:
        f = 1 - sum(
            a * rival for a, rival in zip(droplet.COMPETITION[i].tolist(), rivals, strict=True)
        )
        left, right = (
            (
                u * test
                + sign
                / 2
                * (f * u * test - droplet.MOBILITY[i] * ufl.dot(ufl.grad(u), ufl.grad(test)))
            )
            * ufl.dx
            for u, sign in ((trial, -1), (old, 1))
        )
        options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-8}
        return LinearProblem(
            left, right, petsc_options=options, petsc_options_prefix=f"baseline{i}_"
        )

    stages, earlier, started = [stage(i) for i in range(3)], densities.copy(), time.perf_counter()
    for _ in range(steps):
        for rival, guess in zip(rivals, 1.5 * densities - 0.5 * earlier, strict=True):
            rival.x.array[:] = guess
        earlier[:] = densities
        for i, problem in enumerate(stages):
            old.x.array[:] = earlier[i]
            densities[i] = problem.solve().x.array
            rivals[i].x.array[:] = (earlier[i] + densities[i]) / 2
    return (time.perf_counter() - started) / steps


def cosine_series(modes: int, step: float) -> tuple[float, float]:
    """Seconds of stepping, and the error, with ETDRK4 (Cox and Matthews; weights as in Kassam and Trefethen)."""
    squares = (np.pi * np.arange(modes) / droplet.SIDE) ** 2
    decay = -step * np.multiply.outer(droplet.MOBILITY, np.add.outer(squares, squares))
    z = decay[..., None] + np.exp(1j * np.pi * droplet.centres(16))
    midway, first, middle, last = (
        step * weight.mean(axis=-1).real
        for weight in (
            np.expm1(z / 2) / z,
            (np.exp(z) * (4 - 3 * z + z**2) - 4 - z) / z**3,
            2 * (np.exp(z) * (z - 2) + 2 + z) / z**3,
            (np.exp(z) * (4 - z) - 4 - 3 * z - z**2) / z**3,
        )
    )
    whole, half, options = np.exp(decay), np.exp(decay / 2), {"axes": (1, 2), "norm": "ortho"}

    def reaction(series: np.ndarray) -> np.ndarray:
        u = fft.idctn(series, **options)
        return fft.dctn(u * (1 - np.tensordot(droplet.COMPETITION, u, 1)), **options)

    x = droplet.SIDE * droplet.centres(modes)
    series, started = fft.dctn(droplet.start(x[:, None], x), **options), time.perf_counter()
    for _ in range(round(droplet.END / step)):
        now, halved = reaction(series), half * series
        a = halved + midway * now
        at_a = reaction(a)
        at_b = reaction(halved + midway * at_a)
        series = (
            whole * series
            + first * now
            + middle * (at_a + at_b)
            + last * reaction(half * a + midway * (2 * at_b - now))
        )
    seconds = time.perf_counter() - started
    return seconds, droplet.error(fft.idctn(series, s=(300, 300), **options) * 300 / modes)
