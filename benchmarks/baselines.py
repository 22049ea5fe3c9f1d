"""What one would write without lvfem: a FEniCSx loop, and a spectral method."""

import time

from mpi4py import MPI

import droplet
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy import fft


def linear_problem_loop(steps: int = 30, cells: int = droplet.CELLS) -> float:
    """The seconds for a staggered step, with a LinearProblem for each stage, CG and Jacobi."""
    corners = [[0, 0], [droplet.SIDE] * 2]
    square = mesh.create_rectangle(MPI.COMM_SELF, corners, [cells] * 2, mesh.CellType.quadrilateral)
    space = fem.functionspace(square, ("Q", 1))
    densities = droplet.start(*space.tabulate_dof_coordinates().T[:2])
    old = fem.Function(space)
    rivals = [fem.Function(space) for _ in densities]
    trial = ufl.TrialFunction(space)
    test = ufl.TestFunction(space)

    def stage(species: int) -> LinearProblem:
        row = droplet.COMPETITION[species].tolist()
        growth = 1 - sum(a * rival for a, rival in zip(row, rivals, strict=True))

        def change(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
            spreading = droplet.MOBILITY[species] * ufl.dot(ufl.grad(u), ufl.grad(test))
            return growth * u * test - spreading

        # The step is 1.
        return LinearProblem(
            (trial * test - 0.5 * change(trial)) * ufl.dx,
            (old * test + 0.5 * change(old)) * ufl.dx,
            petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-8},
            petsc_options_prefix=f"baseline{species}_",
        )

    stages = [stage(species) for species in range(len(densities))]
    earlier = densities.copy()
    started = time.perf_counter()
    for _ in range(steps):
        for rival, guess in zip(rivals, 1.5 * densities - 0.5 * earlier, strict=True):
            rival.x.array[:] = guess
        earlier[:] = densities
        for species, problem in enumerate(stages):
            old.x.array[:] = earlier[species]
            densities[species] = problem.solve().x.array
            rivals[species].x.array[:] = (earlier[species] + densities[species]) / 2
    return (time.perf_counter() - started) / steps


def cosine_series(modes: int, step: float) -> tuple[float, float]:
    """The seconds of stepping, and the error, of a cosine series with ETDRK4.

    The method is Cox and Matthews', and its weights are contour means as in Kassam and Trefethen.
    """
    squares = (np.pi * np.arange(modes) / droplet.SIDE) ** 2
    decay = -step * np.multiply.outer(droplet.MOBILITY, np.add.outer(squares, squares))
    z = decay[..., None] + np.exp(1j * np.pi * droplet.centres(16))

    def weight(on_contour: np.ndarray) -> np.ndarray:
        return step * on_contour.mean(axis=-1).real

    midway = weight(np.expm1(z / 2) / z)
    first = weight((np.exp(z) * (4 - 3 * z + z**2) - 4 - z) / z**3)
    middle = weight(2 * (np.exp(z) * (z - 2) + 2 + z) / z**3)
    last = weight((np.exp(z) * (4 - z) - 4 - 3 * z - z**2) / z**3)
    whole = np.exp(decay)
    half = np.exp(decay / 2)
    options = {"axes": (1, 2), "norm": "ortho"}

    def reaction(series: np.ndarray) -> np.ndarray:
        u = fft.idctn(series, **options)
        return fft.dctn(u * (1 - np.tensordot(droplet.COMPETITION, u, 1)), **options)

    x = droplet.SIDE * droplet.centres(modes)
    series = fft.dctn(droplet.start(x[:, None], x), **options)
    started = time.perf_counter()
    for _ in range(round(droplet.END / step)):
        at_start = reaction(series)
        halved = half * series
        a = halved + midway * at_start
        at_a = reaction(a)
        at_b = reaction(halved + midway * at_a)
        at_c = reaction(half * a + midway * (2 * at_b - at_start))
        series = whole * series + first * at_start + middle * (at_a + at_b) + last * at_c
    seconds = time.perf_counter() - started
    return seconds, droplet.error(fft.idctn(series, s=(300, 300), **options) * 300 / modes)
