"""Any species on a line, by fine finite volumes and SciPy. It shares no code with lvfem."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp


def centres(length, count):
    return (np.arange(count) + 0.5) * length / count


def solve(reaction, diffusion, start, length, times, tolerance=1e-8):
    """The densities at the last of `times`, by species and volume. No flux crosses the ends.

    `reaction` takes the densities, the volumes' centres and the time.
    """
    start = np.array(start, dtype=float)
    species, count = start.shape
    x = centres(length, count)
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))
    laplacian = -difference.T @ difference * (count / length) ** 2
    movement = sparse.kron(sparse.diags_array(np.array(diffusion, dtype=float)), laplacian).tocsr()
    pattern = abs(movement) + sparse.kron(np.ones((species, species)), sparse.eye_array(count))

    def slope(time, flat):
        return movement @ flat + np.ravel(reaction(flat.reshape(start.shape), x, time))

    solution = solve_ivp(
        slope, times, start.ravel(), "BDF", rtol=tolerance, atol=1e-14, jac_sparsity=pattern
    )
    assert solution.success
    return solution.y[:, -1].reshape(start.shape)
