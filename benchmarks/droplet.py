"""The droplet in diffusion lengths, for the programs that know nothing of lvfem; and its converged solution."""

from pathlib import Path

import numpy as np

SIDE, END, CELLS = 150.0, 150.0, 250
MOBILITY = (1.0, 0.1, 0.6)
COMPETITION = np.array([[1.0, 1, 2], [2, 1, 1], [1, 2, 1]])


def start(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    angles = np.radians([30, 150, 270])
    reach = np.array(
        [(x - 0.75 * SIDE) * np.cos(a) + (y - 0.75 * SIDE) * np.sin(a) for a in angles]
    )
    weights = np.exp(reach - reach.max(axis=0))
    return weights / weights.sum(axis=0)


def centres(count: int) -> np.ndarray:
    """Of equal cells along a side of length 1."""
    return (np.arange(count) + 0.5) / count


def error(fields: np.ndarray) -> float:
    """Relative, in L², of values at t = 150 at the centres of equal cells, by species, x and y."""
    series = np.load(Path(__file__).parents[1] / "tests/data/droplet_t150.npz")["c"]
    cosines = np.cos(np.pi * np.outer(centres(fields.shape[-1]), np.arange(series.shape[-1])))
    exact = cosines @ series @ cosines.T
    return float(np.linalg.norm(fields - exact) / np.linalg.norm(exact))
