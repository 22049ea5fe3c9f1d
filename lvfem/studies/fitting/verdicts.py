"""What a user must know of the estimates, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from lvfem.errors import percent
from lvfem.studies.fitting.intervals import Side
from lvfem.studies.fitting.optimiser import Summit
from lvfem.studies.fitting.search import FAIR_SHARE, Z_95, GridCheck, Peak
from lvfem.studies.fitting.surface import Problem

UNSETTLED = 0.5
"""The gain in log-likelihood from which a search has not converged."""
_TIED = 0.95
_WIDE = 2.5
"""The ratio of its ends from which an interval does not tell a parameter's size."""
_MUCH_NARROWER = 5
_NEARLY_AS_NARROW = 2.5
"""The ratio of variances up to which a plain product or quotient is named instead."""

type Intervals = Sequence[tuple[Side, Side]]


def on_the_search(
    problem: Problem, peak: Peak, summits: Sequence[Summit], is_poor: bool
) -> Iterator[str]:
    if peak.summit.gain_left > UNSETTLED:
        yield (
            "the search did not converge, so the estimates and their intervals are in doubt. The "
            "likelihood may be rough, as on too coarse a grid, or where an event's date passes a "
            "record's. Start from these estimates with smaller cells."
        )
    best = summits[0]
    if is_poor and not any(best.height - other.height < Z_95**2 / 2 for other in summits[1:]):
        yield (
            "only one start reached this fit, and it leaves the records poorly explained. "
            "There may be a better one: try more fit.starts, or another first guess."
        )
    for other in summits[1:]:
        apart = np.abs(other.place - best.place) / peak.deviations
        middle = peak.surface.height((other.place + best.place) / 2) if apart.max() > 4 else np.inf
        is_as_good = best.height - other.height < Z_95**2 / 2
        if is_as_good and middle < peak.summit.height - 2 * Z_95**2:
            values = problem.scale.values(other.place)
            listed = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            yield (
                f"another start found values that fit about as well: {listed}. The intervals and "
                "the forecast leave them out. Narrow the bounds if you can rule them out."
            )
            return


def on_the_bounds(problem: Problem, peak: Peak, intervals: Intervals) -> Iterator[str]:
    for axis, unknown in enumerate(problem.settings.unknowns):
        low, high = intervals[axis]
        key = f"fit.parameters.{unknown.name}"
        if low.is_in_doubt or high.is_in_doubt:
            yield f"{key}: its profile is rough, so its interval is in doubt. See fit/profiles.png."
        if not peak.quadratic.information[axis, axis] > 1e-6:
            yield f"{key}: the records say nothing of it. Fix it, or add records that bear on it."
        elif peak.place[axis] in (0, 1):
            which, bound = (
                ("upper", unknown.highest) if peak.place[axis] else ("lower", unknown.lowest)
            )
            yield (
                f"{key} lies on its {which} bound, {bound:g}, so the other estimates depend on "
                "that bound. Widen it, unless it is a true limit."
            )
        elif low.end is None or high.end is None:
            sides = [word for word, side in (("below", low), ("above", high)) if side.end is None]
            yield f"{key}: the records leave it open {' and '.join(sides)}, within the bounds."


def on_combinations(problem: Problem, peak: Peak, intervals: Intervals) -> Iterator[str]:
    """Parameters that are poorly known, though they would be well known if the others were."""
    names = problem.scale.names
    alone = 1 / np.sqrt(np.diag(peak.quadratic.information) + 1e-12)
    told: set[int] = set()
    for axis in np.argsort(-peak.deviations).tolist():
        is_tied = peak.deviations[axis] > _MUCH_NARROWER * alone[axis]
        if axis in told or not (is_tied and _is_wide(problem, axis, intervals[axis])):
            continue
        closeness = np.abs(peak.correlations[axis])
        closeness[axis] = 0
        partners = np.argsort(-closeness)[: min(2, len(names) - 1)].tolist()
        if closeness[partners[0]] > _TIED:
            first, second = sorted([axis, partners[0]])
            told |= {first, second}
            yield (
                f"{names[first]} and {names[second]} are not known apart: the records fix only "
                f"the combination {_combination(problem, peak, first, second)}. "
                "Fix one of them from other knowledge, or add records of another kind."
            )
        else:
            told |= {axis, *partners}
            others = " and ".join(names[partner] for partner in partners)
            yield (
                f"{names[axis]} is not known apart from {others}: the records fix only a "
                "combination of them. Fix one from other knowledge, or add records of another kind."
            )


def on_the_grid(problem: Problem, peak: Peak, check: GridCheck) -> Iterator[str]:
    if check.shares is None or check.place is None:
        yield f"the estimates were not checked on a finer grid: {check.obstacle}"
        return
    scale = problem.scale
    moved = [axis for axis in np.argsort(-check.shares).tolist() if check.shares[axis] > FAIR_SHARE]
    if not moved:
        return
    changes = ", ".join(
        f"{scale.names[axis]} from {scale.value(axis, peak.place[axis]):.5g} to about "
        f"{scale.value(axis, check.place[axis]):.5g}"
        for axis in moved[:3]
    )
    share = check.shares.max() / 2
    size = percent(share) if share < 0.9 else f"{share:.1f} times the width"
    remedy = "Use smaller cells, and a shorter time.step if there is one."
    if peak.surface.grid.chosen:
        remedy = '"auto" goes no finer in a fit. To go further, give the grid yourself.'
    yield (
        f"the grid biases the estimates, by up to {size} of an interval. A finer one moves "
        f"{changes}. {remedy}"
    )


def _is_wide(problem: Problem, axis: int, sides: tuple[Side, Side]) -> bool:
    low, high = (bound if side.end is None else side.end for bound, side in enumerate(sides))
    lowest, highest = (problem.scale.value(axis, end) for end in (low, high))
    return high - low > 0.25 or highest > _WIDE * lowest > 0


def _combination(problem: Problem, peak: Peak, first: int, second: int) -> str:
    """The product of powers, or the sum, of two parameters that is best known, and its range."""
    scale = problem.scale
    pair = [first, second]
    values = np.array([scale.value(axis, peak.place[axis]) for axis in pair])
    is_product = all(scale.unknowns[axis].lowest >= 0 for axis in pair) and values.all()
    slopes = np.array([scale.slope(axis, peak.place[axis]) for axis in pair])
    if is_product:
        slopes /= values
    covariance = peak.covariance[np.ix_(pair, pair)] * np.outer(slopes, slopes)
    weight = float(f"{-covariance[0, 1] / covariance[1, 1]:.2g}")
    weights = np.array([1, weight])
    plain = np.sign(weights)
    if (
        is_product
        and plain @ covariance @ plain < _NEARLY_AS_NARROW * weights @ covariance @ weights
    ):
        weights = plain
        weight = float(plain[1])
    reach = Z_95 * np.sqrt(weights @ covariance @ weights) * np.array([0, -1, 1])
    one, other = (scale.names[axis] for axis in pair)
    if is_product:
        formula = f"{one} {'*' if weight > 0 else '/'} {other}"
        formula += "" if abs(weight) == 1 else f"**{abs(weight):g}"
        middle, low, high = np.exp(weights @ np.log(values) + reach)
    else:
        formula = f"{one} {'+' if weight > 0 else '-'} {abs(weight):g} * {other}"
        middle, low, high = weights @ values + reach
    return f"{formula} = {middle:.4g} (about {low:.4g} to {high:.4g})"
