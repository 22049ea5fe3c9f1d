"""A fit from its first guess to its record, as the leading rank does it."""

import hashlib
import time as clock
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any

import numpy as np

from lvfem.case.mistakes import dotted
from lvfem.errors import RunError, count
from lvfem.store.fit_record import Estimate
from lvfem.studies.fitting import verdicts
from lvfem.studies.fitting.intervals import Side, find_intervals
from lvfem.studies.fitting.members import draw_members
from lvfem.studies.fitting.search import (
    GridCheck,
    Peak,
    climb_from_starts,
    close_in,
    on_a_fine_enough_grid,
)
from lvfem.studies.fitting.surface import Problem
from lvfem.studies.scoring.predictions import Predicted
from lvfem.studies.scoring.residuals import judge_residuals
from lvfem.studies.scoring.score import on_the_rivals, score_held_out
from lvfem.studies.trials.bench import Trial

_BETTER = 0.2
"""The gain in log-likelihood from which a profile has found a better fit."""
_MOST_RESTARTS = 3


@dataclass(frozen=True)
class Findings:
    """What a fit found."""

    fields: dict[str, Any]
    """Those of its record."""
    warnings: list[str]
    predictions: list[tuple[Predicted, Predicted]]
    """For each set, its fitted records and its later ones."""


def estimate(problem: Problem, wants_ensemble: bool) -> Findings:
    started = clock.perf_counter()
    summits = climb_from_starts(problem)
    peak = close_in(problem, problem.workshop.first_grid, summits[0].place)
    seconds = {"search": clock.perf_counter() - started}
    peak, check, intervals = _with_intervals(problem, peak)
    members = []
    if wants_ensemble:
        is_quadratic = not any(side.is_profiled for sides in intervals for side in sides)
        members = draw_members(problem, peak, is_quadratic)
    seconds["uncertainty"] = clock.perf_counter() - started - seconds["search"]

    problem.stages.begin("Scoring")
    pairs = _predictions(problem, peak)
    summary = problem.workshop.model.summary
    judged = {
        fitted.records.name: judge_residuals(fitted, summary.dimension)
        for fitted, _ in pairs
        if len(fitted)
    }
    held_out = score_held_out(pairs, summary.extent)
    warnings = [
        *verdicts.on_the_search(problem, peak, summits, any(notes for _, notes in judged.values())),
        *verdicts.on_combinations(problem, peak, intervals),
        *verdicts.on_the_bounds(problem, peak, intervals),
        *verdicts.on_the_grid(problem, peak, check),
        *_on_places_never_reached(problem, peak),
        *(note for _, notes in judged.values() for note in notes),
        *(on_the_rivals(held_out) if held_out else ()),
    ]

    scale = problem.scale
    given = scale.names[: len(problem.settings.unknowns)]
    estimates = {
        name: _estimate(problem, peak, check, axis, intervals[axis])
        for axis, name in enumerate(scale.names)
    }
    fields = {
        "converged": peak.summit.gain_left <= verdicts.UNSETTLED,
        "log_likelihood": peak.summit.height,
        "aic": 2 * len(scale.names) - 2 * peak.summit.height,
        "parameters": {name: estimates[name] for name in given},
        "noise": {name: found for name, found in estimates.items() if name not in given},
        "correlations": {
            name: dict(zip(scale.names, row, strict=True))
            for name, row in zip(scale.names, peak.correlations.round(6).tolist(), strict=True)
        },
        "held_out": held_out,
        "residuals": {name: figures for name, (figures, _) in judged.items()},
        "starts": [summit.height - summits[0].height for summit in summits],
        "grid": peak.surface.grid.chosen,
        "ensemble": [{name: scale.values(place)[name] for name in given} for place in members],
        "records_checksum": _checksum([fitted for fitted, _ in pairs]),
        "held_out_checksum": _checksum([later for _, later in pairs]),
        "runs": problem.stages.runs,
        "failed_runs": len(problem.failures),
        "seconds": seconds,
    }
    return Findings(fields, warnings, pairs)


def _with_intervals(problem: Problem, peak: Peak) -> tuple[Peak, GridCheck, verdicts.Intervals]:
    """If a profile finds a better fit, the search goes on from there."""
    restarts = 0
    while True:
        peak, check = on_a_fine_enough_grid(problem, peak)
        intervals = find_intervals(problem, peak)
        points = [point for sides in intervals for side in sides for point in side.points]
        best = max([peak.summit, *points], key=lambda point: point.height)
        gain = best.height - peak.summit.height
        if gain < _BETTER:
            return peak, check, intervals
        if restarts == _MOST_RESTARTS:
            unsettled = peak.summit._replace(gain_left=gain)
            return Peak(peak.surface, unsettled, peak.quadratic), check, intervals
        restarts += 1
        peak = close_in(problem, peak.surface.grid, best.place)


def _predictions(problem: Problem, peak: Peak) -> list[tuple[Predicted, Predicted]]:
    workshop = problem.workshop
    trial = Trial(problem.model_values(peak.place))
    (outcome,) = problem.crew.map([methodcaller("run_for_all", peak.surface.grid, trial)])
    if outcome.failure:
        raise RunError(f"the fitted model fails before the last record: {outcome.failure}")
    values = problem.scale.values(peak.place)
    pairs = []
    for records, seen in zip(workshop.sets, outcome.seen, strict=True):
        whole = Predicted(records, values, seen)
        is_fitted = workshop.is_fitted(records)
        pairs.append(
            (replace(whole.some(is_fitted), until=problem.settings.until), whole.some(~is_fitted))
        )
    return pairs


def _on_places_never_reached(problem: Problem, peak: Peak) -> Iterator[str]:
    workshop = problem.workshop
    for index, records in enumerate(workshop.fitted_sets):
        if not records.is_of_arrivals:
            continue
        horizon = workshop.bench(peak.surface.grid).horizon(records)
        is_late = peak.surface.outcome(peak.place).seen[index] >= horizon
        lines = records.records.lines[is_late & (records.records.trials > 0)]
        if len(lines):
            yield (
                f"{dotted(('observations', records.name))}: the fitted model has not reached the "
                f"places of {count(len(lines), 'record')}, such as line {lines[0]}, by "
                f"t = {horizon:g}. They count as reached then, which biases the estimates. Give "
                "the species a way there, lower the threshold, or remove them."
            )


def _estimate(
    problem: Problem, peak: Peak, check: GridCheck, axis: int, sides: tuple[Side, Side]
) -> Estimate:
    scale = problem.scale
    low, high = (None if side.end is None else scale.value(axis, side.end) for side in sides)
    points = [peak.summit, *sides[0].points, *sides[1].points]
    return Estimate(
        estimate=scale.value(axis, peak.place[axis]),
        low=low,
        high=high,
        method="profile" if any(side.is_profiled for side in sides) else "quadratic",
        is_on_bound=peak.place[axis] in (0, 1),
        on_finer_grid=None if check.place is None else scale.value(axis, check.place[axis]),
        profile=sorted(
            (scale.value(axis, point.place[axis]), point.height - peak.summit.height)
            for point in points
            if np.isfinite(point.height)
        ),
    )


def _checksum(sets: Sequence[Predicted]) -> str:
    """The same for two fits whose likelihoods can be compared."""
    digests = []
    for predicted in filter(len, sets):
        records = predicted.records.records
        rows = np.array([records.times, records.values])
        content = rows[:, np.lexsort(rows)].tobytes() + bytes([predicted.kind.is_count])
        digests.append(hashlib.sha256(content).hexdigest())
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()[:16]
