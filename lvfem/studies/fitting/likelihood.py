"""The log-likelihood of some sets of records, with its gradient and its Fisher information."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.model.observations.kinds import Kind
from lvfem.model.observations.records import RecordSet

NUDGE = 2e-4
"""The step of a finite difference in the unit cube. A start's means are too rough for less."""
_LENIENT_FLOOR = 1e-3


class Link(NamedTuple):
    """What is predicted of each record in one set."""

    eta: Floats
    spread: Floats


type Prediction = Sequence[Link]


class Quadratic(NamedTuple):
    """The shape of the log-likelihood at one place. A parameter that is held has only zeros."""

    gradient: Floats
    information: Floats


class Likelihood:
    """Compares records with what a run saw.

    Args:
        until: The time after which records were left out.
        is_lenient: Whether to go easy on records where a run has next to nothing. Far from the
            best fit they are many, and would drown the way there in noise.
    """

    def __init__(
        self, sets: Sequence[RecordSet], until: float | None = None, is_lenient: bool = False
    ) -> None:
        self.sets = sets
        self.kinds = [_kind_of(records, until, is_lenient) for records in sets]

    def means(self, index: int, values: Mapping[str, float], seen: Floats) -> Floats:
        records = self.sets[index]
        return seen if records.is_of_arrivals else records.evaluate(records.mean, values, seen)

    @np.errstate(all="ignore")
    def predict(self, values: Mapping[str, float], seen: Sequence[Floats]) -> Prediction | None:
        """None if a run has failed and so seen nothing, or a formula gives what cannot be."""
        links = []
        for index, own in enumerate(seen):
            records = self.sets[index]
            spread = np.full(len(records.records), values.get(records.spread_name or "", 1.0))
            if records.spread:
                spread = records.evaluate(records.spread, values, own)
            eta = self.kinds[index].link(self.means(index, values, own))
            if not (np.isfinite(eta + spread).all() and (spread > 0).all()):
                return None
            links.append(Link(eta, spread))
        return links or None

    @np.errstate(all="ignore")
    def total(self, prediction: Prediction | None) -> float:
        if prediction is None:
            return -np.inf
        pairs = zip(self.kinds, prediction, strict=True)
        total = float(sum(kind.log_likelihoods(*link).sum() for kind, link in pairs))
        return total if np.isfinite(total) else -np.inf

    def quadratic(
        self,
        place: Floats,
        free: Indices,
        base: Prediction,
        predict: Callable[[list[Floats]], Iterable[Prediction | None]],
    ) -> Quadratic:
        """By differences between the prediction at a place and those beside it."""
        nudges = np.where(place > 0.5, -NUDGE, NUDGE)
        directions = np.eye(len(place))
        beside = list(predict([place + nudges[axis] * directions[axis] for axis in free]))
        for number, axis in enumerate(free):
            if beside[number] is None:
                nudges[axis] *= -1
                (beside[number],) = predict([place + nudges[axis] * directions[axis]])
        gradient = np.zeros(len(place))
        information = np.zeros((len(place), len(place)))
        for index, (kind, link) in enumerate(zip(self.kinds, base, strict=True)):
            others = [(prediction or base)[index] for prediction in beside]
            parts = [(kind.by_eta, [other.eta - link.eta for other in others])]
            if kind.spread_key:
                ratios = [np.log(other.spread / link.spread) for other in others]
                parts.append((kind.by_spread, ratios))
            for slopes_of, changes in parts:
                slopes = slopes_of(*link)
                jacobian = np.array(changes) / nudges[free, None]
                gradient[free] += jacobian @ slopes.score
                information[np.ix_(free, free)] += (jacobian * slopes.information) @ jacobian.T
        return Quadratic(gradient, information)


class DirectSurface:
    """The log-likelihood over the unit cube, where a prediction needs no run."""

    def __init__(
        self, likelihood: Likelihood, predict: Callable[[Floats], Prediction | None]
    ) -> None:
        self._likelihood = likelihood
        self._predict = predict

    def height(self, place: Floats) -> float:
        return self._likelihood.total(self._predict(place))

    def quadratic(self, place: Floats, free: Indices) -> Quadratic:
        base = self._predict(place)
        assert base, "the optimiser stands only where there is a height"
        return self._likelihood.quadratic(place, free, base, lambda near: map(self._predict, near))


def _kind_of(records: RecordSet, until: float | None, is_lenient: bool) -> Kind:
    kind = records.kind(until)
    return replace(kind, floor=_LENIENT_FLOOR) if is_lenient else kind
