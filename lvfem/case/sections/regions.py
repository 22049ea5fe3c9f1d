"""A coefficient that is given by a mesh's regions, such as { forest = 1, all = "x" }."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from lvfem.case.mistakes import Key, shown
from lvfem.errors import InputError, suggest
from lvfem.habitat.base import HabitatSummary
from lvfem.model.formulas.scope import Scope, Value, region_variable
from lvfem.model.formulas.tree import Node, Source

_THE_REST = "all"
_ROUNDING = 1e-12
"""Shares that add up to within this of 1 leave nothing to the rest."""


def is_by_region(given: dict[str, Any], summary: HabitatSummary) -> bool:
    """Whether a table gives values by region, as opposed to naming a file."""
    if not summary.regions:
        return False
    names_region = any(name in summary.regions for name in given)
    return names_region or not ("file" in given or "sites" in given)


def read_by_region(
    key: Key,
    given: dict[str, Any],
    summary: HabitatSummary,
    parse: Callable[[Key, Any], Node | None],
) -> Node | None:
    """The coefficient of such a table, or None after a mistake that `parse` has reported."""
    choices = [*summary.regions, _THE_REST]
    for name in given:
        if name not in choices:
            raise InputError(f"the mesh has no region {shown(name)}. {suggest(name, choices)}")
    parsed = {name: parse((*key, name), value) for name, value in given.items()}
    parts = {name: part for name, part in parsed.items() if part is not None}
    if len(parts) < len(given):
        return None

    regions = [name for name in given if name != _THE_REST]
    rows = [summary.dimension + summary.regions.index(name) for name in regions]
    if _THE_REST not in given and not summary.samples[rows].any(axis=0).all():
        lacking = [name for name in choices if name not in given]
        raise InputError(f"gives no value outside its regions. Add {' or '.join(lacking)}.")
    # With x among its names, it varies in space even if it gives only the rest.
    names = frozenset(("x", *map(region_variable, regions)))
    names = names.union(*(part.names for part in parts.values()))
    return Source("values by region", partial(_evaluate, parts), names)


def _evaluate(parts: Mapping[str, Node], scope: Scope) -> Value:
    """Where regions meet or overlap, their values are averaged."""
    shares = {name: scope.values[region_variable(name)] for name in parts if name != _THE_REST}
    if _THE_REST in parts:
        taken = sum(shares.values(), np.zeros(scope.points.shape[1]))
        shares[_THE_REST] = np.maximum(1 - taken - _ROUNDING, 0)
    # A formula need not be finite outside its own region.
    terms = [
        np.where(share, share * parts[name].evaluate(scope), 0.0) for name, share in shares.items()
    ]
    return sum(terms) / sum(shares.values())
