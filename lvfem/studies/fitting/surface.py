"""The log-likelihood over the unit cube, where each place needs a run of the model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from operator import methodcaller

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.model.observations.records import FitSettings
from lvfem.studies.fitting.journal import Journal
from lvfem.studies.fitting.likelihood import DirectSurface, Likelihood, Prediction, Quadratic
from lvfem.studies.fitting.optimiser import Summit, climb
from lvfem.studies.fitting.scaling import Scale
from lvfem.studies.trials.bench import Outcome, Steps, Trial
from lvfem.studies.trials.crew import Crew
from lvfem.studies.trials.progress import Stages
from lvfem.studies.trials.workshop import Grid, Workshop

_KEPT_OUTCOMES = 3
_ROUGHLY = 0.1
"""The gain in log-likelihood that is left when only the records' own parameters are fitted."""


@dataclass
class Problem:
    """What the rank that leads a fit works with."""

    settings: FitSettings
    scale: Scale
    workshop: Workshop
    crew: Crew[Workshop]
    journal: Journal
    stages: Stages
    most_steps: float = math.inf
    failures: list[str] = field(default_factory=list)
    """Why each trial failed that did."""

    @property
    def axes(self) -> Indices:
        return np.arange(len(self.scale.names))

    @property
    def model_axes(self) -> Indices:
        """Those along which a move needs a new run."""
        return np.flatnonzero([name in self.settings.of_the_model for name in self.scale.names])

    def model_values(self, place: Floats) -> dict[str, float]:
        return {
            self.scale.names[axis]: self.scale.value(axis, place[axis]) for axis in self.model_axes
        }

    def run(self, grid: Grid, trials: Sequence[Trial]) -> Iterator[Outcome]:
        capped = [replace(trial, most_steps=self.most_steps) for trial in trials]
        for outcome in self.crew.map([methodcaller("run", grid, trial) for trial in capped]):
            self.stages.count_run()
            if outcome.failure:
                self.failures.append(outcome.failure)
            yield outcome


class ModelSurface:
    """The log-likelihood on one grid.

    Args:
        anchor: The place whose steps all runs take, as long as those suit them. That makes the
            surface smooth near it. Without one, each run chooses its own, and the likelihood is
            lenient: this is the surface for finding the way from afar.
    """

    def __init__(self, problem: Problem, grid: Grid, anchor: Floats | None = None) -> None:
        self.grid = grid
        self._problem = problem
        self._anchor = anchor
        sets = problem.workshop.fitted_sets
        self._likelihood = Likelihood(sets, problem.settings.until, is_lenient=anchor is None)
        self._name = f"{grid} {None if anchor is None else anchor.tolist()}"
        self._outcomes: dict[bytes, Outcome] = {}

    def height(self, place: Floats) -> float:
        return self.heights([place])[0]

    def heights(self, places: Sequence[Floats]) -> list[float]:
        def work_out(new: list[list[float]]) -> Iterator[float]:
            for place, outcome in self._outcomes_at(list(map(np.array, new))):
                yield self._likelihood.total(self._predict(place, outcome))

        questions = [place.tolist() for place in places]
        return self._problem.journal.answers(f"height {self._name}", questions, work_out)

    def quadratic(self, place: Floats, free: Indices) -> Quadratic:
        def work_out() -> list[list[float]]:
            outcome = self.outcome(place)
            base = self._predict(place, outcome)
            assert base, "the optimiser stands only where there is a height"
            found = self._likelihood.quadratic(
                place, free, base, lambda near: self._beside(place, outcome, near)
            )
            return [part.tolist() for part in found]

        stages = self._problem.stages
        stages.remark = f", log-likelihood {self.height(place):,.1f}"
        topic = f"quadratic {self._name} {place.tolist()} {free.tolist()}"
        return Quadratic(*map(np.array, self._problem.journal.answer(topic, work_out)))

    def settled(self, places: Sequence[Floats]) -> list[Summit]:
        """Each place, with the best values there of the parameters that only the records use."""
        problem = self._problem
        free = np.setdiff1d(problem.axes, problem.model_axes)

        def work_out(new: list[list[float]]) -> Iterator[tuple[list[float], float]]:
            for place, outcome in self._outcomes_at(list(map(np.array, new))):
                direct = DirectSurface(self._likelihood, partial(self._predict, outcome=outcome))
                summit = climb(direct, place, free, _ROUGHLY)
                yield summit.place.tolist(), summit.height

        questions = [place.tolist() for place in places]
        answers = problem.journal.answers(f"settled {self._name}", questions, work_out)
        return [Summit(np.array(place), height) for place, height in answers]

    def outcome(self, place: Floats) -> Outcome:
        ((_, outcome),) = self._outcomes_at([place])
        return outcome

    @cached_property
    def _steps(self) -> Steps | None:
        if self._anchor is None:
            return None
        (outcome,) = self._problem.run(self.grid, [Trial(self._problem.model_values(self._anchor))])
        self._outcomes[self._key(self._anchor)] = outcome
        return outcome.steps

    def _outcomes_at(self, places: Sequence[Floats]) -> Iterator[tuple[Floats, Outcome]]:
        if not places:
            return
        problem = self._problem
        steps = self._steps
        known = dict(self._outcomes)
        new = [place for place in places if self._key(place) not in known]
        trials = [
            # The anchor's own run must be the same whether or not it was still at hand.
            Trial(problem.model_values(place), None if self._is_at_anchor(place) else steps)
            for place in new
        ]
        outcomes = problem.run(self.grid, trials)
        for place in places:
            key = self._key(place)
            outcome = known.get(key) or next(outcomes)
            kept = [item for item in self._outcomes.items() if item[0] != key]
            self._outcomes = dict([*kept[1 - _KEPT_OUTCOMES :], (key, outcome)])
            yield place, outcome

    def _beside(
        self, place: Floats, outcome: Outcome, near: Sequence[Floats]
    ) -> Iterator[Prediction | None]:
        """The predictions at places close to one, from runs with the very same steps."""
        problem = self._problem
        have_moved = [self._key(other) != self._key(place) for other in near]
        trials = [
            Trial(problem.model_values(other), outcome.steps, keeps_steps=True)
            for other in compress(near, have_moved)
        ]
        outcomes = problem.run(self.grid, trials)
        for other, has_moved in zip(near, have_moved, strict=True):
            yield self._predict(other, next(outcomes) if has_moved else outcome)

    def _predict(self, place: Floats, outcome: Outcome) -> Prediction | None:
        return self._likelihood.predict(self._problem.scale.values(place), outcome.seen)

    def _is_at_anchor(self, place: Floats) -> bool:
        return self._anchor is not None and self._key(place) == self._key(self._anchor)

    def _key(self, place: Floats) -> bytes:
        return place[self._problem.model_axes].tobytes()
