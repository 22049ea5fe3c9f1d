"""The uniform states under any formulas, by Newton's method from many starts."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvfem.arrays import Floats
from lvfem.model.equilibria.states import Equilibrium, Invasion, Outcome, eigenvalues_of
from lvfem.model.equilibria.waves import ZERO, linear_speed
from lvfem.model.reaction.formulas import FormulaRates

_STARTS = 150
"""For each of the two ranges."""
_NEAR = (-2.0, 0.6)
_FAR = (-7.0, 7.0)
"""The ranges of the starts, in powers of ten of each species' usual density."""
_ITERATIONS = 60
_LONGEST_MOVE = 1.5
"""Of the logarithm of a density, in one iteration."""
_SAME_STATE = 1e-5
_SINGULAR = 1e-7
_RARE = 1e-30
_RARER = 1e-45
"""Of its usual density: an invader, and the absent species beside it."""
_RARE_TOGETHER = 1e-25
_BENT = 1e-3
"""The share by which two ways of being rare must differ to show that there is no one slope."""


@dataclass(frozen=True)
class UniformFormulas:
    """A community whose formulas are the same everywhere and always."""

    names: tuple[str, ...]
    diffusion: Floats
    rates: FormulaRates
    usual: Floats
    """Each species' usual density, about which the search is closest."""
    drift: Floats
    """By species and axis."""

    most_for_all_subsets: ClassVar[int] = 6
    finds_all: ClassVar[bool] = False

    @np.errstate(all="ignore")
    def equilibria_of(self, present: list[int]) -> list[Equilibrium]:
        """The equilibria of exactly these species. Of a family, only one is given."""
        states = self._starts(present)
        absent = np.setdiff1d(np.arange(len(self.names)), present)
        if (self.rates.changes(states)[absent] != 0).any(axis=0).all():
            return []
        if not present:
            return [self._described(states[:, 0], is_isolated=True)]
        states, is_isolated = self._roots(states, present)
        is_closed = (self.rates.changes(states)[absent] == 0).all(axis=0)
        found: list[tuple[Floats, bool]] = []
        for state, alone in zip(states.T[is_closed], is_isolated[is_closed].tolist(), strict=True):
            is_known = any(
                not (alone or other_alone) or np.allclose(state, other, _SAME_STATE, 0)
                for other, other_alone in found
            )
            if not is_known:
                found.append((state, alone))
        return [self._described(*item) for item in sorted(found, key=lambda item: tuple(item[0]))]

    def _starts(self, present: list[int]) -> Floats:
        """By species and start. The first is the usual densities."""
        random = np.random.default_rng(0)
        shape = (len(present), _STARTS)
        powers = [
            np.zeros((len(present), 1)),
            *(random.uniform(*ends, shape) for ends in (_NEAR, _FAR)),
        ]
        states = np.zeros((len(self.names), 1 + 2 * _STARTS))
        states[present] = self.usual[present, None] * 10 ** np.hstack(powers)
        return states

    def _roots(self, states: Floats, present: list[int]) -> tuple[Floats, np.ndarray]:
        """The states at which the search settles, and whether each is isolated."""
        for _ in range(_ITERATIONS):
            growth, slopes = self._linearised(states, present)
            moves = -(np.linalg.pinv(slopes, rcond=ZERO) @ growth[..., None])[..., 0]
            largest = np.abs(moves).max(axis=1, keepdims=True)
            states[present] *= np.exp(moves / np.maximum(largest / _LONGEST_MOVE, 1)).T
            if largest.max() < ZERO:
                break
        growth, slopes = self._linearised(states, present)
        is_isolated = np.linalg.svd(slopes, compute_uv=False)[:, -1] > _SINGULAR
        is_root = (np.abs(growth).max(axis=1) < ZERO) & (largest[:, 0] < _SAME_STATE)
        # Far from the usual densities, a rate that underflows would look like a family.
        is_near = (np.abs(np.log10(states[present] / self.usual[present, None])) < 2).all(axis=0)
        kept = is_root & (is_isolated | is_near)
        return states[:, kept], is_isolated[kept]

    def _linearised(self, states: Floats, present: list[int]) -> tuple[Floats, Floats]:
        """By start: F_i / u_i and its slopes in log u_j, with each row scaled to a size of 1."""
        densities = states[present]
        growth = (self.rates.changes(states)[present] / densities).T
        nearly = np.maximum(states, _RARER * self.usual[:, None])
        jacobian = self.rates.jacobian(nearly)[np.ix_(present, present)]
        slopes = (jacobian * densities / densities[:, None]).transpose(2, 0, 1)
        slopes -= growth[..., None] * np.eye(len(present))
        sizes = np.maximum(np.abs(slopes).max(axis=2), np.abs(growth))
        sizes[sizes == 0] = 1
        is_sound = np.isfinite(sizes).all(axis=1)[:, None]
        return (
            np.where(is_sound, growth / sizes, 1.0),
            np.where(is_sound[..., None], slopes / sizes[..., None], 0.0),
        )

    def _described(self, densities: Floats, is_isolated: bool) -> Equilibrium:
        is_present = densities > 0
        absent = np.flatnonzero(~is_present)
        # Each column is taken where its own species is the least rare, in case of frequencies.
        jacobian = self._jacobian(densities, np.where(np.eye(len(densities)), _RARE, _RARER))
        together = self._jacobian(densities, np.full(jacobian.shape, _RARE_TOGETHER))
        is_bent = ~np.isclose(jacobian, together, rtol=_BENT, atol=_BENT * np.abs(jacobian).max())
        # Two sexes grow only together, and a rate such as log(1 / u) has no limit.
        has_no_slope = is_bent.any(axis=1) & ~is_present
        if has_no_slope.any():
            jacobian = max(jacobian, together, key=lambda slopes: eigenvalues_of(slopes)[0].real)
        invasions = tuple(
            replace(
                found, growth_rate=None, speed=None, speed_with_drift=None, speed_against_drift=None
            )
            if has_no_slope[invader]
            else found
            for invader, found in zip(absent, self._invasions(jacobian, absent), strict=True)
        )
        return Equilibrium.of(densities, jacobian, self.diffusion, is_isolated, invasions)

    def _jacobian(self, densities: Floats, rarity: Floats) -> Floats:
        """`rarity` gives each absent species a share of its usual density, for each column."""
        is_present = densities > 0
        units = np.where(is_present, densities, self.usual)
        states = np.where(is_present[:, None], densities[:, None], units[:, None] * rarity)
        jacobian = np.einsum("ijj->ij", self.rates.jacobian(states)) * units / units[:, None]
        # It is block triangular, so the absent species' effects on the rest change no eigenvalue.
        jacobian[np.ix_(is_present, ~is_present)] = 0
        jacobian[np.abs(jacobian) < _RARE**0.7] = 0
        return np.nan_to_num(jacobian)

    def _invasions(self, jacobian: Floats, absent: np.ndarray) -> tuple[Invasion, ...]:
        """Absent species that make each other, as life stages do, invade as one."""
        if not len(absent):
            return ()
        _, groups = connected_components(jacobian[np.ix_(absent, absent)] != 0, connection="strong")
        invasions = []
        for invader, group in zip(absent, groups, strict=True):
            members = absent[groups == group]
            block = jacobian[np.ix_(members, members)]
            rate = float(eigenvalues_of(block)[0].real)
            if abs(rate) <= ZERO * np.abs(jacobian).max():
                rate = 0.0
            outcome = {1: Outcome.INVADES, -1: Outcome.FAILS, 0: Outcome.UNDECIDED}[np.sign(rate)]
            speed = linear_speed(block, self.diffusion[members]) if rate > 0 else None
            others = tuple(self.names[member] for member in members if member != invader)
            invasion = Invasion(self.names[invader], rate, outcome, speed, others)
            invasions.append(invasion.drifting(block, self.diffusion[members], self.drift[members]))
        return tuple(invasions)
