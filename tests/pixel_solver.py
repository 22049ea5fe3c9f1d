"""One species on an array of pixels, by finite volumes. It shares no code with lvfem."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

GAMMA = 1 - np.sqrt(0.5)


def split(values, parts):
    for axis in range(values.ndim):
        values = values.repeat(parts, axis)
    return values


def movement(diffusion, pixel):
    """The matrix of div(D grad u), with the harmonic mean of D between two pixels."""
    numbers = np.arange(diffusion.size).reshape(diffusion.shape)
    first = np.concatenate([np.delete(numbers, -1, axis).ravel() for axis in range(numbers.ndim)])
    second = np.concatenate([np.delete(numbers, 0, axis).ravel() for axis in range(numbers.ndim)])
    with np.errstate(divide="ignore"):
        flows = 2 / (1 / diffusion.flat[first] + 1 / diffusion.flat[second]) / pixel**2
    links = sparse.coo_array((flows, (first, second)), shape=(diffusion.size,) * 2)
    links = links + links.T
    return (links - sparse.diags_array(links.sum(axis=1))).tocsc()


def solve(diffusion, growth, crowding, start, pixel, end, steps=100, parts=1):
    """The final density of u' = div(D grad u) + u (r - a u), with each pixel cut into parts."""
    given = np.broadcast_arrays(diffusion, growth, crowding, start)
    diffusion, growth, crowding, density = (split(array.astype(float), parts) for array in given)
    matrix = movement(diffusion, pixel / parts)
    step = end / steps
    system = sparse.eye_array(diffusion.size, format="csc") - GAMMA * step * matrix
    solved = splu(system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    rates = growth.ravel()
    crowding = crowding.ravel()
    u = density.ravel()
    # The ARS(2, 2, 2) pair of Ascher, Ruuth and Spiteri.
    delta = 1 - 1 / (2 * GAMMA)
    for _ in range(steps):
        before = u * (rates - crowding * u)
        stage = solved(u + GAMMA * step * before)
        later = stage * (rates - crowding * stage)
        reactions = delta * before + (1 - delta) * later
        u = solved(u + step * (reactions + (1 - GAMMA) * (matrix @ stage)))
    return u.reshape(diffusion.shape)


def total(density, volume):
    return density.mean() * volume
