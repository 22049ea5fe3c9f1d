"""Watching every step for densities that cannot be right."""

import numpy as np

from lvfem.errors import RunError
from lvfem.fem.state import State

RUNAWAY = 0.5
NOTICEABLE = 1e-3
"""Both are negative densities, relative to the highest that the species has reached."""

_REMEDY = "Use a shorter time.step and more habitat.cells, smooth the start, or set method.lumped = true."


class Watch:
    def __init__(self, state: State) -> None:
        self.names = state.names
        self.lowest, self.highest = state.extremes()
        """Over all steps so far."""
        self._lowest_at = np.zeros(len(self.names))

    def check(self, state: State) -> None:
        """Collective."""
        lowest, highest = state.extremes()
        for i in np.flatnonzero(~np.isfinite(lowest) | ~np.isfinite(highest)):
            raise RunError(
                f'the density of "{self.names[i]}" is no longer finite at t = {state.time:g}. Use a shorter '
                "time.step, and see that competition limits every species: mutualists can grow without bound."
            )
        self._lowest_at[lowest < self.lowest] = state.time
        self.lowest, self.highest = np.minimum(lowest, self.lowest), np.maximum(highest, self.highest)
        for i in np.flatnonzero(lowest < -RUNAWAY * self.highest):
            raise RunError(
                f'the density of "{self.names[i]}" fell to {lowest[i]:.3g} at t = {state.time:g}, '
                f"so the scheme has become unstable. {_REMEDY}"
            )

    def undershoot(self) -> str | None:
        """The worst negative density so far, if it matters."""
        depth = -self.lowest / np.maximum(self.highest, np.finfo(float).tiny)
        worst = int(depth.argmax())
        if depth[worst] <= NOTICEABLE:
            return None
        return (
            f'Densities dipped below zero, "{self.names[worst]}" the most: to {self.lowest[worst]:.2g} '
            f"({depth[worst]:.1%} of its peak) at t = {self._lowest_at[worst]:g}. {_REMEDY}"
        )
