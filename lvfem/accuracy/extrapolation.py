"""From the difference between a run and its twin to the run's own error."""

import math

import numpy as np
import scipy

from lvfem.accuracy.decay import Decay
from lvfem.accuracy.snapshots import Snapshot
from lvfem.accuracy.twins import Twin, order_of
from lvfem.arrays import Floats
from lvfem.simulation import Simulation

_SMOOTH = 0.85
"""The share of its full order that an error is taken to fall with, since not all is asymptotic."""
_ROUGH_ORDER = 2.0
_ORDER_AT_A_JUMP = 0.9
"""The true one is a half, but two grids' errors at a jump are unrelated, and do not cancel."""
_OF_LOWER_DEGREE = (0.02, 0.4)
"""A run's error over its difference from one of the degree below, from the smoothest to rough."""
_SATURATED = 0.5
"""Runs that differ by this much have nothing in common, whichever of them is the better."""


class Extrapolation:
    """Richardson's, with an order that suits the problem. Everything is collective."""

    def __init__(self, own: Simulation, other: Simulation, twin: Twin) -> None:
        self._ratio = twin.ratio
        self._degree = own.plan.method.degree
        self._is_of_lower_degree = twin.plan.method.degree < self._degree
        self._is_rough = _is_rough(own, shares_cells=self._is_of_lower_degree)
        self.order = _ROUGH_ORDER if self._is_rough else _SMOOTH * order_of(own.plan)
        self._decays = []
        plan = own.plan
        may_jump = bool(plan.events) or not all(each.movement.may_move for each in plan.community)
        if self._is_of_lower_degree or (twin.ratio > 1 and may_jump):
            self._decays = [Decay(run.operators) for run in (own, other)]
        self._highest_part = 0.0
        self._field_orders: list[Floats] = []

    def add(self, own: Snapshot, other: Snapshot) -> None:
        """A field that has a jump just now converges slowly, as its highest polynomials show."""
        orders = np.full(len(own.densities), self.order)
        if self._is_of_lower_degree:
            self._highest_part = max(self._highest_part, self._decays[0].of(own).sizes.max())
        elif self._decays:
            finer, coarser = (
                decay.norms(each) for decay, each in zip(self._decays, (own, other), strict=True)
            )
            with np.errstate(all="ignore"):
                seen = np.nan_to_num(np.log(coarser / finer) / math.log(self._ratio), nan=np.inf)
            orders = np.interp(
                seen, [0.6, max(0.7 * self._degree, 0.7)], [_ORDER_AT_A_JUMP, self.order]
            )
        self._field_orders.append(orders)

    @property
    def at_jumps(self) -> np.ndarray:
        """By the times that were added, and by species: whether the field has a jump."""
        return np.array(self._field_orders) < min(1.5 * _ORDER_AT_A_JUMP, self.order)

    def of_fields(self, differences: Floats) -> Floats:
        """By the times that were added, and by species."""
        return self._extrapolated(differences, np.array(self._field_orders))

    def of_integrals(self, differences: Floats) -> Floats:
        return self._extrapolated(differences, self.order)

    def _extrapolated(self, differences: Floats, orders: Floats | float) -> Floats:
        factor = 1 / np.abs(self._ratio**orders - 1)
        if self._is_of_lower_degree:
            # One more degree gains about as much as the coefficients decay.
            gain = np.clip(
                math.inf if self._is_rough else 2 * self._highest_part, *_OF_LOWER_DEGREE
            )
            factor = np.full_like(differences, gain)
        saturation = np.minimum(differences / _SATURATED, 1)
        return differences * factor ** (1 - saturation)


def _is_rough(simulation: Simulation, *, shares_cells: bool) -> bool:
    """Whether its equations jump somewhere, so that errors fall at no more than second order."""
    operators = simulation.operators
    has_layers = any(each.drift and each.drift.peclet.any() for each in operators.transport)
    has_detail = bool(simulation.detail.keys) or simulation.detail.has_rough_start
    is_meshed = simulation.plan.summary.coast_slack > 0
    has_rough_coast = is_meshed and not (shares_cells and _is_convex(simulation))
    return simulation.comm.allreduce(has_detail or has_layers or has_rough_coast) > 0


def _is_convex(simulation: Simulation) -> bool:
    """Whether the habitat is known to have no inward corner, at which a field is singular."""
    coast = simulation.plan.summary.coast
    if coast is None:
        return False
    area = simulation.comm.allreduce(simulation.operators.space.weights.sum())
    return math.isclose(scipy.spatial.ConvexHull(coast.reshape(-1, 2)).volume, area, rel_tol=1e-6)
