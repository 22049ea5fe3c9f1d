"""Simple forecasts that a model should beat. They too see only the fitted records."""

from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree
from scipy.special import expit

from lvfem.arrays import Floats
from lvfem.model.observations.records import Unknown
from lvfem.studies.fitting.likelihood import DirectSurface, Link, Prediction
from lvfem.studies.fitting.optimiser import climb
from lvfem.studies.fitting.scaling import Scale
from lvfem.studies.scoring.predictions import Predicted

NOTHING_CHANGES = "nothing changes"
GROWING_CIRCLE = "a growing circle"

_MOST_RECORDS = 30_000
"""A rival is fitted to a sample of this many."""
_LATEST = 0.1
"""The share of the fitted records, counted from the last, that shows how things stand."""
_FEWEST_LATEST = 30
_NEIGHBOURS = (1, 2, 4, 8, 16, 32)
_PRIOR_COUNT = 0.5


def rivals_of(fitted: Predicted, later: Predicted, extent: Floats) -> dict[str, Floats]:
    """The log-likelihood of each later record under each rival."""
    scores = {}
    if len(fitted) > 1 and not fitted.records.is_of_arrivals:
        scores[NOTHING_CHANGES] = _nothing_changes(fitted, later, len(extent))
    if len(fitted) > 1:
        scores[GROWING_CIRCLE] = _growing_circle(_sample(fitted), later, extent)
    return {name: score for name, score in scores.items() if np.isfinite(score).all()}


def _sample(predicted: Predicted) -> Predicted:
    order = np.random.default_rng(0).permutation(len(predicted))
    return predicted.some(np.sort(order[:_MOST_RECORDS]))


def _nothing_changes(fitted: Predicted, later: Predicted, dimension: int) -> Floats:
    """Each place stays as the latest records near it found it, allowing for effort and the like.

    The number of neighbours, and the noise, are those that best foretell each latest record from
    the others.
    """
    times = fitted.records.records.times
    first = times[-min(max(round(_LATEST * len(times)), _FEWEST_LATEST), len(times))]
    latest = _sample(fitted.some(times >= first))
    level = latest.seen.mean(axis=1, keepdims=True)
    known, wanted = (
        Predicted(some.records, some.values, np.repeat(level, len(some), axis=1))
        for some in (latest, later)
    )
    tree = KDTree(known.records.records.points[:dimension].T)

    def link(target: Predicted, count: int) -> Link:
        # The nearest to a known record is itself.
        ranks = np.arange(1, count + 1) + (target is known)
        _, near = tree.query(target.records.records.points[:dimension].T, ranks)
        observed = known.kind.observed
        expected = known.moments[0]
        if not known.kind.is_count:
            return Link(
                target.link.eta + (observed - expected)[near].mean(axis=1), target.link.spread
            )
        overall = (observed.sum() + _PRIOR_COUNT) / expected.sum()
        ratios = (observed[near].sum(axis=1) + _PRIOR_COUNT) / (
            expected[near].sum(axis=1) + _PRIOR_COUNT / overall
        )
        return Link(target.link.eta + np.log(ratios), target.link.spread)

    def misfit(own: Link, log_factor: float) -> float:
        return -known.likelihood.total([Link(own.eta, own.spread * np.exp(log_factor))])

    tried = {
        count: minimize_scalar(partial(misfit, link(known, count)), bounds=(-6, 6))
        for count in _NEIGHBOURS
        if count < len(known)
    }
    count = min(tried, key=lambda count: tried[count].fun)
    eta, spread = link(wanted, count)
    return later.log_likelihoods(Link(eta, spread * np.exp(tried[count].x)))


def _growing_circle(fitted: Predicted, later: Predicted, extent: Floats) -> Floats:
    """One density inside a circle and another outside, with a soft edge that moves steadily."""
    times = fitted.records.records.times
    last = float(times.max())
    span = float(np.ptp(times)) or float(later.records.records.times.max()) - last
    length = float(np.ptp(extent, axis=1).max())
    top = float(fitted.seen.max()) or 1.0
    unknowns = [
        # As offsets from the fitted model's own centre, in lengths of the habitat.
        *(Unknown(f"centre{axis}", -1, 0, 1) for axis in range(len(extent))),
        Unknown("radius", -1, 0.3, 3),
        Unknown("speed", -5, 0.3, 5),
        Unknown("spread", 1e-2, 1, 1e2),
    ]
    if not fitted.records.is_of_arrivals:
        unknowns += [
            Unknown("width", 1e-3, 0.05, 1),
            Unknown("inside", 1e-5, 0.5, 1e2),
            Unknown("outside", 1e-5, 1e-2, 1e2),
        ]
    scale = Scale(unknowns)
    centre = _centre_of(fitted, len(extent))

    def predict(target: Predicted, place: Floats) -> Prediction | None:
        circle = scale.values(place)
        records = target.records.records
        middle = centre + length * np.array([*circle.values()][: len(extent)])
        beyond = np.linalg.norm(records.points[: len(extent)].T - middle, axis=1) / length
        beyond -= circle["radius"]
        if target.records.is_of_arrivals:
            seen = last + span * beyond / max(circle["speed"], 1e-3)
        else:
            share = expit(
                (circle["speed"] * (records.times - last) / span - beyond) / circle["width"]
            )
            seen = np.repeat(fitted.seen.mean(axis=1, keepdims=True), len(target), axis=1)
            seen[0] = top * (circle["inside"] * share + circle["outside"] * (1 - share))
        links = target.likelihood.predict(target.values, [seen])
        return links and [Link(links[0].eta, links[0].spread * circle["spread"])]

    surface = DirectSurface(fitted.likelihood, partial(predict, fitted))
    summits = []
    for change in (-0.05, 0.1):
        start = scale.guess + change * np.isin(scale.names, ["radius"])
        summits.append(climb(surface, start, np.arange(len(start)), enough=0.1))
    best = max(summits, key=lambda summit: summit.height)
    links = predict(later, best.place)
    return later.log_likelihoods(links[0]) if links else np.full(len(later), -np.inf)


def _centre_of(fitted: Predicted, dimension: int) -> Floats:
    """Where the model has the species first."""
    records = fitted.records.records
    if fitted.records.is_of_arrivals:
        return records.points[:dimension, fitted.seen.argmin()]
    weights = fitted.seen[0] * (records.times <= np.median(records.times)) + 1e-300
    return np.average(records.points[:dimension], axis=1, weights=weights)
