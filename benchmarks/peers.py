"""The same problems in py-pde and FiPy. `common.peer` runs this file in their environment.

Each function gives its seconds of stepping, with compilation left out, and its error.
"""

import json
import sys
import time

import droplet
import numpy as np


def py_pde(cells: int) -> tuple[float, float]:
    """The droplet by compiled Euler steps at their stability limit.

    That is py-pde's fastest setting, since the error is the grid's.
    """
    import pde

    grid = pde.CartesianGrid([[0, droplet.SIDE]] * 2, cells)
    starts = droplet.start(*grid.cell_coords.transpose(2, 0, 1))
    state = pde.FieldCollection([pde.ScalarField(grid, start) for start in starts])
    rows = zip("uvw", droplet.MOBILITY, droplet.COMPETITION, strict=True)
    equations = {
        u: f"{D} * laplace({u}) + {u} * (1 - {a} * u - {b} * v - {c} * w)"
        for u, D, (a, b, c) in rows
    }
    fastest_rate = 8 * (cells / droplet.SIDE) ** 2 + 2
    step = droplet.END / np.ceil(droplet.END * fastest_rate / 1.9)
    solver = pde.solvers.EulerSolver(pde.PDE(equations), backend="numba", adaptive=False)
    advance = solver.make_stepper(state, step)
    advance(state.copy(), 0, step)
    started = time.perf_counter()
    advance(state, 0, droplet.END)
    return time.perf_counter() - started, droplet.error(state.data)


def fipy_droplet(cells: int, step: float) -> tuple[float, float]:
    """The droplet by FiPy."""
    import fipy

    mesh = fipy.Grid2D(dx=droplet.SIDE / cells, dy=droplet.SIDE / cells, nx=cells, ny=cells)
    rates = list(zip(droplet.MOBILITY, [1.0] * 3, droplet.COMPETITION, strict=True))
    starts = droplet.start(*mesh.cellCenters.value)
    seconds, fields = _fipy_steps(mesh, starts, rates, step, droplet.END)
    return seconds, droplet.error(fields.reshape(3, cells, cells).transpose(0, 2, 1))


def fipy_coast(file: str, rates: list, step: float, end: float) -> tuple[float, float]:
    """A run by FiPy on a file's triangles, with the start and the answer at their centres."""
    from fipy.meshes.mesh2D import Mesh2D

    given = np.load(file)
    sides = np.sort(given["cells"][:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2)
    edges, of_cells = np.unique(sides, axis=0, return_inverse=True)
    mesh = Mesh2D(given["points"].T, edges.T, of_cells.reshape(-1, 3).T)
    seconds, fields = _fipy_steps(mesh, given["start"], rates, step, end)

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt((values**2 @ mesh.cellVolumes).sum()))

    return seconds, norm(fields - given["exact"]) / norm(given["exact"])


def py_pde_landscape(file: str, pixel: float, end: float) -> tuple[float, float]:
    """The seconds and the final total, by Euler steps of a compiled right side of one's own.

    py-pde's own operators would centre the gradient, and so step over the pixels' edges.
    """
    import numba
    import pde

    given = np.load(file)
    diffusion = given["diffusion"]
    growth = given["growth"]
    side = len(diffusion)
    along_x = 2 / (1 / diffusion[1:] + 1 / diffusion[:-1]) / pixel**2
    along_y = 2 / (1 / diffusion[:, 1:] + 1 / diffusion[:, :-1]) / pixel**2

    @numba.njit(fastmath=True)
    def rate(u: np.ndarray, t: float = 0) -> np.ndarray:
        change = u * (growth - u)
        for i in range(side):
            for j in range(side):
                if i + 1 < side:
                    flow = along_x[i, j] * (u[i + 1, j] - u[i, j])
                    change[i, j] += flow
                    change[i + 1, j] -= flow
                if j + 1 < side:
                    flow = along_y[i, j] * (u[i, j + 1] - u[i, j])
                    change[i, j] += flow
                    change[i, j + 1] -= flow
        return change

    class Invasion(pde.PDEBase):
        def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
            return pde.ScalarField(state.grid, rate(state.data))

        def make_evolution_rate(self, state: pde.ScalarField, backend: object) -> object:
            return rate

    state = pde.ScalarField(pde.CartesianGrid([[0, side * pixel]] * 2, side), given["start"])
    step = end / np.ceil(end * (8 * diffusion.max() / pixel**2 + 2) / 1.9)
    advance = pde.solvers.EulerSolver(Invasion(), backend="numba").make_stepper(state, step)
    advance(state.copy(), 0, step)
    started = time.perf_counter()
    advance(state, 0, end)
    return time.perf_counter() - started, float(state.integral)


def fipy_landscape(file: str, pixel: float, end: float, step: float) -> tuple[float, float]:
    """The seconds and the final total, with the harmonic mean of D on each face."""
    import fipy

    given = np.load(file)
    side = len(given["start"])
    mesh = fipy.Grid2D(dx=pixel, dy=pixel, nx=side, ny=side)
    diffusion, growth = (
        fipy.CellVariable(mesh, value=given[name].ravel()) for name in ("diffusion", "growth")
    )
    rates = [(diffusion.harmonicFaceValue, growth, [1.0])]
    seconds, fields = _fipy_steps(mesh, given["start"].reshape(1, -1), rates, step, end)
    return seconds, float(fields.sum() * pixel**2)


def _fipy_steps(
    mesh: object, starts: np.ndarray, rates: list, step: float, end: float
) -> tuple[float, np.ndarray]:
    """The seconds and the final densities, with implicit diffusion and PCG from SciPy."""
    import fipy
    from fipy.solvers.scipy import LinearPCGSolver

    densities = [fipy.CellVariable(mesh, value=start) for start in starts]
    equations = []
    for u, (diffusion, growth, row) in zip(densities, rates, strict=True):
        crowding = sum(v * float(a) for a, v in zip(row, densities, strict=True))
        right = fipy.DiffusionTerm(diffusion) + u * (growth - crowding)
        equations.append(fipy.TransientTerm() == right)
    solver = LinearPCGSolver(tolerance=1e-8)
    started = time.perf_counter()
    for _ in range(round(end / step)):
        for equation, u in zip(equations, densities, strict=True):
            equation.solve(u, dt=step, solver=solver)
    return time.perf_counter() - started, np.array([u.value for u in densities])


if __name__ == "__main__":
    function = globals()[sys.argv[1]]
    print(json.dumps(function(*json.loads(sys.argv[2]))))
