"""Trying a reaction's formulas before a run, and the messages for those that fail."""

from collections.abc import Iterator, Sequence

import numpy as np

from lvfem.arrays import Floats, Points, describe_point
from lvfem.model.reaction.formulas import FormulaRates

_NEARLY_ABSENT = 1e-30
_JUMP = 1e-6
"""The share of a rate's size from which its value on empty ground is not its limit."""
_ROUNDING = 1e-12


def not_finite(key: str, names: Sequence[str], densities: Floats, place: str, time: float) -> str:
    """The message for a formula that has no value."""
    return (
        f"{key}: has no finite value at {place}, t = {time:g}, where {_listed(names, densities)}. "
        "If it divides by a density, add a small number to that, as in a / (b + 1e-9). "
        "If a density has run away, see that something limits it."
    )


def takes_from_nothing(key: str, name: str, source: float, place: str, time: float) -> str:
    """The message for a source that is negative."""
    return (
        f'{key}: takes from an empty population: where "{name}" is 0, it is {source:.3g} at '
        f"{place}, t = {time:g}. Let the loss vanish with the density, as in "
        "quota * u / (u + 0.01)."
    )


def faults_at_start(
    rates: FormulaRates, names: Sequence[str], starts: Floats, points: Points, time: float
) -> Iterator[str]:
    """A message for each formula that has no value at the start, or none that is its limit."""
    nearby = np.where(starts > 0, starts, _NEARLY_ABSENT * (starts.max() or 1.0))
    for species, formula in enumerate(rates.reaction.formulas):
        ruled = rates.change(species, starts)
        is_wrong = ~np.isfinite(ruled)
        needs_rule = np.isnan(formula.evaluated(formula.plain_tree, rates.inputs[species], starts))
        if not is_wrong.any() and np.any(needs_rule):
            limit = rates.change(species, nearby)
            size = np.nanmax(np.abs([ruled, limit])) + starts[species].max() * _ROUNDING
            is_wrong = needs_rule & (np.abs(limit - ruled) > _JUMP * size)
            is_wrong &= np.abs(limit) > _NEARLY_ABSENT**0.5 * (starts.max() or 1.0)
        if is_wrong.any():
            first = int(is_wrong.argmax())
            place = describe_point(points[:, first])
            yield not_finite(formula.key, names, starts[:, first], place, time)


def takers(
    rates: FormulaRates, names: Sequence[str], densities: Floats, points: Points, time: float
) -> Iterator[str]:
    """A message for each formula that takes from an empty population, among these densities."""
    for species, formula in enumerate(rates.reaction.formulas):
        source = rates.source(species, densities)
        if source is None:
            continue
        rounding = _ROUNDING * np.abs(rates.changes(densities)).max()
        if source.min() < -rounding:
            first = int(source.argmin())
            place = describe_point(points[:, first])
            yield takes_from_nothing(formula.key, names[species], source[first], place, time)


def _listed(names: Sequence[str], densities: Floats) -> str:
    return ", ".join(f'"{name}" is {u:.3g}' for name, u in zip(names, densities, strict=True))
