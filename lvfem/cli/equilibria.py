"""`lvfem equilibria`."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.loading import find_document
from lvfem.case.overrides import override
from lvfem.case.plan import Plan, make_plan
from lvfem.cli.printing import print_table
from lvfem.errors import InputError
from lvfem.model.equilibria import MOST_FOR_ALL_SUBSETS, Equilibrium, Rates, find_equilibria
from lvfem.model.product import Term

_EXPLANATIONS = {
    "degenerate": "degenerate: the largest eigenvalue is 0, so linear theory does not decide.",
    "slowly": "slowly: the invader's growth rate is 0, and the next order decides. Its front has no linear speed.",
    "family": "family: one of a continuum of equilibria.",
    "patterns": "patterns: stable if stirred, but unequal diffusion makes patterns grow.",
}


def show_equilibria(
    case: str,
    settings: Sequence[str],
    removals: Sequence[str],
    at: str | None,
    time: float | None,
    as_json: bool,
) -> None:
    plan = make_plan(override(find_document(case), settings, removals), memory=math.inf)
    rates = _rates_of(plan, _point(at, plan), time)
    found, is_complete = find_equilibria(rates), len(plan.names) <= MOST_FOR_ALL_SUBSETS
    if as_json:
        listed = [_as_json(one, plan.names) for one in found]
        print(
            json.dumps(
                {"format": 1, "species": plan.names, "complete": is_complete, "equilibria": listed},
                indent=2,
            )
        )
        return
    states = [
        [_densities(one, plan.names), _stability(one), ", ".join(map(_number, one.eigenvalues))]
        for one in found
    ]
    print(f"{plan.source}: uniform equilibria")
    print_table(["densities", "stability", "eigenvalues"], states, left=(0, 1, 2))
    invasions = [
        [
            one.invader,
            _densities(state, plan.names),
            one.outcome,
            _number(one.growth_rate),
            _number(one.speed),
        ]
        for state in found
        for one in state.invasions
    ]
    print("\nWho can invade whom, when rare")
    print_table(
        ["invader", "residents", "outcome", "growth rate", "linear speed"],
        invasions,
        left=(0, 1, 2),
    )
    words = " ".join([row[1] for row in states] + [row[2] for row in invasions])
    print("".join(f"\n{line}" for word, line in _EXPLANATIONS.items() if word in words))
    if not is_complete:
        print(
            f"With over {MOST_FOR_ALL_SUBSETS} species, only states of one, two or all of them are listed."
        )
    if any(one.has_boundary_rules for one in plan.community):
        print("Boundaries are left out of account.")


def _point(at: str | None, plan: Plan) -> Floats | None:
    if at is None:
        return None
    extent = plan.summary.extent
    try:
        point = np.array(at.strip("[]() ").split(","), dtype=np.float64).reshape(len(extent))
    except ValueError:
        point = np.full(len(extent), np.nan)
    if not ((extent[:, 0] <= point) & (point <= extent[:, 1])).all():
        raise InputError(
            f"--at {at}: give a point within {extent.tolist()}, with commas between its coordinates."
        )
    return point


def _rates_of(plan: Plan, point: Floats | None, time: float | None) -> Rates:
    points = plan.summary.samples[:, :1].copy()
    if point is not None:
        # The nearest sample says which of a mesh's regions the point is in.
        nearest = np.linalg.norm(plan.summary.samples[: len(point)].T - point, axis=1).argmin()
        points[:, 0] = [*point, *plan.summary.samples[len(point) :, nearest]]

    def value(coefficient: Term) -> float:
        if coefficient.varies_in_space and point is None:
            centre = ",".join(f"{middle:g}" for middle in plan.summary.extent.mean(axis=1))
            raise InputError(
                f"{plan.source}: {coefficient.key}: varies in space. Choose a place, as in --at {centre}"
            )
        if coefficient.varies_in_time and time is None:
            raise InputError(
                f"{plan.source}: {coefficient.key}: varies in time. Choose a time, as in --time 0"
            )
        return float(np.ravel(coefficient(points, time or 0.0))[0])

    rates = plan.community.reaction.evaluated(value)
    indices = range(len(plan.names))
    growth = np.array(rates.growth)
    matrix = np.array([[rates.competition(i, j) for j in indices] for i in indices])
    return Rates(
        plan.names,
        np.array([value(one.movement.diffusion) for one in plan.community]),
        growth,
        matrix,
    )


def _as_json(state: Equilibrium, names: Sequence[str]) -> dict[str, object]:
    return asdict(state) | {
        "densities": dict(zip(names, state.densities.tolist(), strict=True)),
        "eigenvalues": [{"real": value.real, "imag": value.imag} for value in state.eigenvalues],
    }


def _densities(state: Equilibrium, names: Sequence[str]) -> str:
    return (
        ", ".join(
            f"{name} {value:.6g}"
            for name, value in zip(names, state.densities, strict=True)
            if value
        )
        or "empty"
    )


def _stability(state: Equilibrium) -> str:
    return (
        state.stability + ", family" * (not state.is_isolated) + ", patterns" * state.forms_patterns
    )


def _number(value: complex | None) -> str:
    return (
        "-"
        if value is None
        else f"{value.real:.4g}" + (f"{value.imag:+.4g}i" if value.imag else "")
    )
