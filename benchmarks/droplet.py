"""The droplet and its converged solution, in diffusion lengths, for programs other than lvfem."""

from pathlib import Path

import numpy as np

SIDE = 150.0
END = 150.0
CELLS = 250
MOBILITY = (1.0, 0.1, 0.6)
COMPETITION = np.array([[1.0, 1, 2], [2, 1, 1], [1, 2, 1]])


def start(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The three smooth sectors at t = 0, with a row for each species."""
    angles = np.radians([30, 150, 270])
    reach = np.array(
        [(x - 0.75 * SIDE) * np.cos(a) + (y - 0.75 * SIDE) * np.sin(a) for a in angles]
    )
    weights = np.exp(reach - reach.max(axis=0))
    return weights / weights.sum(axis=0)


def centres(count: int) -> np.ndarray:
    """The centres of equal cells along a side of length 1."""
    return (np.arange(count) + 0.5) / count


def error(fields: np.ndarray) -> float:
    """The relative error in L² at t = 150. `fields` is by species, x and y, at cells' centres."""
    series = np.load(Path(__file__).parents[1] / "tests/data/droplet_t150.npz")["c"]
    cosines = np.cos(np.pi * np.outer(centres(fields.shape[-1]), np.arange(series.shape[-1])))
    exact = cosines @ series @ cosines.T
    return float(np.linalg.norm(fields - exact) / np.linalg.norm(exact))
