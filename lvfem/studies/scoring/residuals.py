"""Scatter that the model does not allow for, which makes its intervals too narrow."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from lvfem.arrays import Floats, Indices
from lvfem.case.mistakes import dotted
from lvfem.errors import count
from lvfem.store.fit_record import Residuals
from lvfem.studies.scoring.predictions import Predicted

_FEWEST_RECORDS = 20
_NOTABLE_DISPERSION = 1.2
_NOTABLE_CLUSTERING = 1.5
_BY_CHANCE = 1e-3
_MOST_BLOCKS = 64
_REMEDIES = {
    "poisson": 'Try kind = "negative_binomial".',
    "binomial": "Add what the mean leaves out, or take the intervals as that much wider.",
}


class Excess(NamedTuple):
    """A variance over what the model allows."""

    factor: float
    is_clear: bool


def judge_residuals(fitted: Predicted, dimension: int) -> tuple[Residuals, list[str]]:
    """The figures of one set's fitted records, and the warnings on them."""
    usable = fitted.some(fitted.has_residual)
    dispersion = in_space = in_time = None
    if len(usable) >= _FEWEST_RECORDS:
        records = usable.records.records
        dispersion = _dispersion(usable)
        in_space = _clustering(usable.residuals, _blocks(records.points[:dimension]))
        # Grouped by the date that was seen, late arrivals would be late by definition.
        times = usable.seen if usable.records.is_of_arrivals else records.times
        in_time = _clustering(usable.residuals, _blocks(times[None]))
    figures = Residuals(
        kind=fitted.records.kind_name,
        records=len(fitted),
        log_likelihood=fitted.log_likelihood,
        dispersion=dispersion.factor if dispersion else None,
        clustering_in_space=in_space.factor if in_space else None,
        clustering_in_time=in_time.factor if in_time else None,
    )
    key = dotted(("observations", fitted.records.name))
    notes = _notes(fitted, dispersion, {"space": in_space, "time": in_time})
    return figures, [f"{key}: {note}" for note in notes]


def _notes(
    fitted: Predicted, dispersion: Excess | None, clusterings: dict[str, Excess | None]
) -> Iterator[str]:
    means = fitted.likelihood.means(0, fitted.values, fitted.seen)
    impossible = fitted.records.records.lines[fitted.kind.is_ruled_out(means)]
    if len(impossible):
        yield (
            f"the fitted model all but rules out {count(len(impossible), 'record')}, such as line "
            f"{impossible[0]}, and such records can pull the estimates far. Allow for strays with "
            "a small fitted term in the mean, and keep a chance between 0 and 1."
        )
    if dispersion and dispersion.is_clear:
        remedy = _REMEDIES.get(fitted.records.kind_name, "Let the fit estimate the noise.")
        if fitted.records.spread_name:
            remedy = "Look for outliers, or try another kind."
        yield (
            f"the records are overdispersed, with {dispersion.factor:.1f} times the variance that "
            f"their kind allows. So the intervals are about {math.sqrt(dispersion.factor):.1f} "
            f"times too narrow. {remedy}"
        )
    clear = {
        where: found.factor for where, found in clusterings.items() if found and found.is_clear
    }
    if clear:
        yield (
            f"the residuals cluster in {' and in '.join(clear)}, so the model misses something. "
            f"The intervals and the forecast's bands may be {math.sqrt(max(clear.values())):.1f} "
            "times too narrow. See fit/residuals.png."
        )


def _dispersion(predicted: Predicted) -> Excess:
    allowed = predicted.moments[1] * predicted.weights
    excess = predicted.residuals**2 - allowed
    factor = 1 + float(excess.sum() / allowed.sum())
    is_beyond_chance = excess.sum() > 2.5 * np.linalg.norm(excess - excess.mean())
    return Excess(factor, factor > _NOTABLE_DISPERSION and bool(is_beyond_chance))


def _clustering(residuals: Floats, blocks: Indices) -> Excess | None:
    """The variance of the blocks' sums, over that which independent residuals would give."""
    sums = np.bincount(blocks, residuals)
    squares = np.bincount(blocks, residuals**2)
    if np.count_nonzero(squares) < 3:
        return None
    factor = float(np.sum(sums**2) / squares.sum())
    freedom = squares.sum() ** 2 / np.sum(squares**2)
    is_beyond_chance = chi2.sf(factor * freedom, freedom) < _BY_CHANCE
    return Excess(factor, factor > _NOTABLE_CLUSTERING and bool(is_beyond_chance))


def _blocks(coordinates: Floats) -> Indices:
    """A block for each record, in a lattice whose rows hold about equally many."""
    dimension, size = coordinates.shape
    across = max(round(min(math.sqrt(size), _MOST_BLOCKS) ** (1 / dimension)), 2)
    blocks = np.zeros(size, dtype=np.int64)
    for row in coordinates:
        edges = np.quantile(row, np.arange(1, across) / across)
        blocks = across * blocks + np.searchsorted(edges, row)
    return blocks
