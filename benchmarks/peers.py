"""py-pde and FiPy. Each gives its seconds of stepping, compilation left out. Run by run.py, in their environment."""

import json
import sys
import time

import droplet
import numpy as np


def py_pde(cells: int) -> tuple[float, float]:
    """Compiled, with Euler steps at their stability limit: its fastest setting, as the error is the grid's."""
    import pde

    grid = pde.CartesianGrid([[0, droplet.SIDE]] * 2, cells)
    state = pde.FieldCollection(
        [pde.ScalarField(grid, one) for one in droplet.start(*grid.cell_coords.transpose(2, 0, 1))]
    )
    rows = zip("uvw", droplet.MOBILITY, droplet.COMPETITION, strict=True)
    equations = pde.PDE(
        {
            u: f"{D} * laplace({u}) + {u} * (1 - {a} * u - {b} * v - {c} * w)"
            for u, D, (a, b, c) in rows
        }
    )
    step = droplet.END / np.ceil(droplet.END * (8 * (cells / droplet.SIDE) ** 2 + 2) / 1.9)
    advance = pde.solvers.EulerSolver(equations, backend="numba", adaptive=False).make_stepper(
        state, step
    )
    advance(state.copy(), 0, step)
    started = time.perf_counter()
    advance(state, 0, droplet.END)
    return time.perf_counter() - started, droplet.error(state.data)


def fipy_steps(
    mesh: object, starts: np.ndarray, rates: list, step: float, end: float
) -> tuple[float, np.ndarray]:
    """Implicit diffusion, and PCG from SciPy."""
    import fipy
    from fipy.solvers.scipy import LinearPCGSolver

    densities = [fipy.CellVariable(mesh, value=one) for one in starts]
    equations = [
        fipy.TransientTerm()
        == fipy.DiffusionTerm(D)
        + u * (r - sum(v * float(a) for a, v in zip(row, densities, strict=True)))
        for u, (D, r, row) in zip(densities, rates, strict=True)
    ]
    solver, started = LinearPCGSolver(tolerance=1e-8), time.perf_counter()
    for _ in range(round(end / step)):
        for equation, u in zip(equations, densities, strict=True):
            equation.solve(u, dt=step, solver=solver)
    return time.perf_counter() - started, np.array([u.value for u in densities])


def fipy_droplet(cells: int, step: float) -> tuple[float, float]:
    import fipy

    mesh = fipy.Grid2D(dx=droplet.SIDE / cells, dy=droplet.SIDE / cells, nx=cells, ny=cells)
    rates = list(zip(droplet.MOBILITY, [1.0] * 3, droplet.COMPETITION, strict=True))
    seconds, fields = fipy_steps(
        mesh, droplet.start(*mesh.cellCenters.value), rates, step, droplet.END
    )
    return seconds, droplet.error(fields.reshape(3, cells, cells).transpose(0, 2, 1))


def fipy_coast(file: str, rates: list, step: float, end: float) -> tuple[float, float]:
    """The file has the triangles, and at their centres the start and the converged solution."""
    from fipy.meshes.mesh2D import Mesh2D

    given = np.load(file)
    edges, of_cells = np.unique(
        np.sort(given["cells"][:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2),
        axis=0,
        return_inverse=True,
    )
    mesh = Mesh2D(given["points"].T, edges.T, of_cells.reshape(-1, 3).T)
    seconds, fields = fipy_steps(mesh, given["start"], rates, step, end)
    squares = [
        (part**2 @ mesh.cellVolumes).sum() for part in (fields - given["exact"], given["exact"])
    ]
    return seconds, float(np.sqrt(squares[0] / squares[1]))


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
