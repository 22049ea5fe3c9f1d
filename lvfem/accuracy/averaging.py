"""The error of taking the mean of a fine map, which two grids can make alike.

A mean is right if the species is even across the map's pattern. In truth it gathers where it grows
best, and so grows faster, by δ = Σ |f_k|² / (D k²) over the waves k of its growth rate f. That sum
is taken on small patches of the map, at places where the species lives.
"""

from mpi4py import MPI

import numpy as np
import scipy

from lvfem.accuracy.snapshots import Located, Snapshot, largest_of, lottery
from lvfem.arrays import Floats, Indices, Points
from lvfem.case.plan import Plan
from lvfem.fem.operators import Operators
from lvfem.model.product import Term
from lvfem.runtime.parallel import reduce

_PATCHES = 60
_POINTS_ALONG = {1: 256, 2: 24, 3: 8}
_LONGEST_WAVE = 2
"""In half waves across a patch. Longer ones change with the grid, so a twin shows their effect."""


def averaging_error(plan: Plan, operators: Operators, snapshot: Snapshot) -> Located:
    """By species, the relative error that has built up by a snapshot's time. Collective."""
    space = operators.space
    cells = operators.discretisation.cells
    reaction = operators.reaction
    errors = np.zeros(len(plan.names))
    places = np.zeros((len(plan.names), space.dimension))
    for species in range(len(plan.names)):
        fields = map(reaction.field_of, reaction.model.terms_of(species))
        is_rough = np.zeros(len(cells.all), dtype=bool)
        for means in (field.means for field in fields if field.means and not field.means.travels):
            is_rough |= means.is_rough
        if not space.comm.allreduce(bool(is_rough.any()), op=MPI.LOR):
            continue
        in_cells = [space.with_ghosts(row)[cells.nodes].mean(axis=1) for row in snapshot.smooth]
        centres = cells.centres(cells.all).T
        density = space.with_ghosts(snapshot.densities[species])[cells.nodes]
        individuals = np.maximum(np.vecdot(density, cells.weights(cells.all)), 0)
        total, in_rough = reduce(space.comm, [individuals.sum(), individuals @ is_rough], MPI.SUM)
        if not in_rough:
            continue
        chances = np.minimum(_PATCHES * individuals * is_rough / in_rough, 1)
        chosen = np.flatnonzero(lottery(centres, plan.summary.length) < chances)
        patches = _Patches(plan, operators, chosen, snapshot.time)
        gains, crowding = patches.rates(species, np.maximum(in_cells, 0)[:, chosen])
        weights = individuals[chosen] / chances[chosen] / total
        own = [weights @ gains, weights @ crowding, weights.sum()]
        gain, pressure, share = reduce(space.comm, own, MPI.SUM)
        elapsed = snapshot.time - plan.schedule.start
        # Crowding makes a population forget what it gained.
        errors[species] = gain / (1 / elapsed + max(pressure, 0) / (share or 1))
        (places[species],) = largest_of((weights * gains)[None], centres[:, chosen], space.comm)[1]
    return Located(errors, places)


class _Patches:
    """The coefficients on a lattice in each of some cells, as wide as a node's share."""

    def __init__(self, plan: Plan, operators: Operators, chosen: Indices, time: float) -> None:
        self._plan = plan
        self._time = time
        self._cells = cells = operators.discretisation.cells
        self._chosen = chosen
        count = _POINTS_ALONG[cells.dimension]
        self._shape = (len(chosen), *[count] * cells.dimension)
        side = 1 / operators.space.degree / (cells.dimension if cells.is_simplex else 1)
        lattice = np.array([*np.ndindex(self._shape[1:])])
        corner = 0.0 if cells.is_simplex else (1 - side) / 2
        self._places = cells.places(chosen, corner + side * (lattice + 0.5) / count)
        volumes = cells.weights(chosen).sum(axis=1)
        halves = np.linalg.norm(lattice, axis=1)
        widths = side * volumes[:, None] ** (1 / cells.dimension)
        self._squares = np.where(halves >= _LONGEST_WAVE, (np.pi * halves / widths) ** 2, np.inf)

    def rates(self, species: int, smooth: Floats) -> tuple[Floats, Floats]:
        """By patch: δ, and the rate at which crowding damps a change. `smooth` has each w there."""
        community = self._plan.community
        affinities = np.ones((len(community), *self._places.shape[1:]))
        for index, affinity in community.affinities.items():
            affinities[index] = self._at(affinity).reshape(affinities.shape[1:])
        densities = (smooth[..., None] * affinities).reshape(len(community), -1)
        rates = community.reaction.evaluated(self._at)
        growth = rates.per_capita(species, densities)
        densities[species] *= 1.01
        crowding = 100 * (growth - rates.per_capita(species, densities))
        growth, crowding = np.nan_to_num([growth, crowding]).reshape(2, *affinities.shape[1:])
        weights = affinities[species] / affinities[species].mean(axis=1, keepdims=True)
        uneven = weights * (growth - (weights * growth).mean(axis=1, keepdims=True))
        axes = range(1, len(self._shape))
        waves = scipy.fft.dctn(uneven.reshape(self._shape), axes=axes, norm="ortho")
        powers = waves.reshape(uneven.shape) ** 2 / uneven.shape[1]
        diffusion = self._at(community[species].movement.diffusion) + np.zeros(uneven.size)
        mixing = (weights * diffusion.reshape(uneven.shape)).mean(axis=1, keepdims=True)
        # Without mixing, each place grows at its own rate, which is the most that can be gained.
        spread = np.sqrt(powers.sum(axis=1, keepdims=True))
        with np.errstate(all="ignore"):
            gains = np.nansum(powers / (mixing * self._squares + spread), axis=1)
        return gains, (weights * crowding).mean(axis=1)

    def _at(self, term: Term) -> Floats:
        points: Points = self._cells.with_regions(self._places, self._chosen, term)
        return np.asarray(term.unchecked(points.reshape(len(points), -1), self._time))
