"""A coefficient that is given by a mesh's regions, such as { forest = 1, all = "x" }."""

from collections.abc import Callable, Mapping
from typing import Any

from lvfem.case.mistakes import Key, shown
from lvfem.errors import InputError, suggest
from lvfem.habitat.base import HabitatSummary
from lvfem.model.formulas.scope import region_variable
from lvfem.model.formulas.tree import Name, Node, Number, call

_THE_REST = "all"
_ROUNDING = 1e-12
"""Shares that add up to within this of 1 leave nothing to the rest."""


def is_by_region(given: dict[str, Any], summary: HabitatSummary) -> bool:
    """Whether a table gives values by region, as opposed to naming a file."""
    if not summary.regions:
        return False
    names_region = any(name in summary.regions for name in given)
    return names_region or given.keys().isdisjoint(("file", "files", "sites"))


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
    return _mean_by_shares(parts)


def _mean_by_shares(parts: Mapping[str, Node]) -> Node:
    """The regions' values, weighted by each region's share of a point."""
    shares: dict[str, Node] = {
        name: Name(region_variable(name)) for name in parts if name != _THE_REST
    }
    if not shares:
        return parts[_THE_REST]
    zero = Number(0.0)
    if _THE_REST in parts:
        left = call("-", Number(1 - _ROUNDING), call("sum", zero, *shares.values()))
        shares[_THE_REST] = call("max", left, zero)
    # A formula need not be finite outside its own region.
    terms = [
        call("where", share, call("*", share, parts[name]), zero) for name, share in shares.items()
    ]
    return call("/", call("sum", zero, *terms), call("sum", zero, *shares.values()))
