"""Any species on a line, by fine finite volumes and SciPy. It shares no code with lvfem."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp


def centres(length, count):
    return (np.arange(count) + 0.5) * length / count


def gathering(diffusion, affinity, velocity, length):
    """The matrix of the flux −D Q (u / Q)′ + v u, from the values in each volume."""
    count = len(diffusion)
    width = length / count
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))
    mean = abs(difference) / 2
    conductance = 1 / (mean @ (1 / (diffusion * affinity)))
    carried = conductance * (mean @ (velocity / diffusion))
    flux = sparse.diags_array(carried) @ mean - sparse.diags_array(conductance / width) @ difference
    return difference.T @ flux @ sparse.diags_array(1 / affinity) / width


def solve(reaction, diffusion, start, length, times, tolerance=1e-8):
    """The densities at the last of `times`, by species and volume. No flux crosses the ends.

    `reaction` takes the densities, the volumes' centres and the time. Each species' `diffusion` is
    a number, or else the matrix of its movement.
    """
    start = np.array(start, dtype=float)
    species, count = start.shape
    x = centres(length, count)
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))
    laplacian = -difference.T @ difference * (count / length) ** 2
    blocks = [given if sparse.issparse(given) else given * laplacian for given in diffusion]
    movement = sparse.block_diag(blocks, format="csr")
    pattern = abs(movement) + sparse.kron(np.ones((species, species)), sparse.eye_array(count))

    def slope(time, flat):
        return movement @ flat + np.ravel(reaction(flat.reshape(start.shape), x, time))

    solution = solve_ivp(
        slope, times, start.ravel(), "BDF", rtol=tolerance, atol=1e-14, jac_sparsity=pattern
    )
    assert solution.success
    return solution.y[:, -1].reshape(start.shape)
