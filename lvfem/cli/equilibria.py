"""`lvfem equilibria`: a case's uniform states, as tables or as JSON."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.plan import make_plan
from lvfem.cli.common import ReadCase
from lvfem.cli.printing import print_table
from lvfem.errors import InputError
from lvfem.model.equilibria import UniformCommunity, find_equilibria, has_few_species
from lvfem.model.equilibria.states import Equilibrium, Outcome, Stability
from lvfem.studies.local_rates import community_at

_JSON_FORMAT = 1


def show_equilibria(read: ReadCase, at: str | None, time: float | None, *, as_json: bool) -> None:
    # Nothing is solved on the grid, so it need not fit.
    plan = make_plan(read(), memory=math.inf)
    point = None if at is None else _read_point(at, plan.summary.extent)
    community = community_at(plan, point, time)
    states = find_equilibria(community)
    if as_json:
        _print_json(community, states)
        return
    print(f"{plan.source}: uniform equilibria")
    _print_states(plan.names, states)
    print("\nWho can invade whom, when rare")
    _print_invasions(community, states)
    print()
    _explain_words(states)
    _print_patterns(plan.names, states)
    if not has_few_species(community):
        print(
            f"With over {community.most_for_all_subsets} species, "
            "only states of one, two or all of them are listed."
        )
    if not community.finds_all:
        print("The states of formulas are found by a search, which may miss some.")
    if community.drift.any():
        print(
            "The linear speed is that without drift. A negative speed against the drift means that "
            "the invader is washed out. Stability and patterns leave the drift out of account."
        )
    if plan.events:
        print("Events are left out of account.")
    if any(species.has_boundary_rules for species in plan.community):
        print("Boundaries are left out of account.")


def _read_point(text: str, extent: Floats) -> Floats:
    mistake = InputError(
        f"--at {text}: give a point within {extent.tolist()}, with commas between its coordinates."
    )
    try:
        point = np.array(text.strip("[]() ").split(","), dtype=np.float64).reshape(len(extent))
    except ValueError:
        raise mistake from None
    lowest, highest = extent.T
    if not np.all((lowest <= point) & (point <= highest)):
        raise mistake
    return point


def _print_json(community: UniformCommunity, states: Sequence[Equilibrium]) -> None:
    def entry(state: Equilibrium) -> dict[str, object]:
        densities = dict(zip(community.names, state.densities.tolist(), strict=True))
        eigenvalues = [{"real": value.real, "imag": value.imag} for value in state.eigenvalues]
        return asdict(state) | {"densities": densities, "eigenvalues": eigenvalues}

    content = {
        "format": _JSON_FORMAT,
        "species": community.names,
        "complete": has_few_species(community) and community.finds_all,
        "equilibria": [entry(state) for state in states],
    }
    print(json.dumps(content, indent=2))


def _print_states(names: Sequence[str], states: Sequence[Equilibrium]) -> None:
    rows = [
        [_residents(state, names), _stability(state), ", ".join(map(_number, state.eigenvalues))]
        for state in states
    ]
    print_table(["densities", "stability", "eigenvalues"], rows, left=(0, 1, 2))


def _print_invasions(community: UniformCommunity, states: Sequence[Equilibrium]) -> None:
    names = community.names
    rows = [
        [
            " with ".join([invasion.invader, *invasion.together_with]),
            _residents(state, names),
            invasion.outcome,
            _number(invasion.growth_rate),
            _number(invasion.speed),
        ]
        for state in states
        for invasion in state.invasions
    ]
    header = ["invader", "residents", "outcome", "growth rate", "linear speed"]
    if community.drift.any():
        header += ["with the drift", "against it"]
        invasions = [invasion for state in states for invasion in state.invasions]
        for row, invasion in zip(rows, invasions, strict=True):
            row += [_number(invasion.speed_with_drift), _number(invasion.speed_against_drift)]
    print_table(header, rows, left=(0, 1, 2))


def _explain_words(states: Sequence[Equilibrium]) -> None:
    """Explains those of the tables' rarer words that they have."""
    if any(state.stability is Stability.DEGENERATE for state in states):
        print("degenerate: the largest eigenvalue is 0, so linear theory does not decide.")
    if any(invasion.outcome.is_slow for state in states for invasion in state.invasions):
        print(
            "slowly: the invader's growth rate is 0, and the next order decides. "
            "Its front has no linear speed."
        )
    if any(
        invasion.outcome is Outcome.UNDECIDED for state in states for invasion in state.invasions
    ):
        print("undecided: the invader's growth rate is 0, so linear theory does not decide.")
    if any(invasion.growth_rate is None for state in states for invasion in state.invasions):
        print("no growth rate: it depends on how rare the invaders are, so linear theory fails.")
    if not all(state.is_isolated for state in states):
        print("family: one of a continuum of equilibria.")
    if any(state.forms_patterns for state in states):
        print("patterns: stable if stirred, but unequal diffusion makes patterns grow.")


def _print_patterns(names: Sequence[str], states: Sequence[Equilibrium]) -> None:
    for state in states:
        pattern = state.pattern
        if pattern is None:
            continue
        wave = "the shortest waves grow"
        if pattern.wavenumber:
            wave = (
                f"a wavelength of {pattern.wavelength:.4g} (k² = {pattern.wavenumber**2:.5g}) grows"
            )
        print(
            f"Turing instability of {_residents(state, names)}: "
            f"{wave} fastest, at a rate of {pattern.growth_rate:.4g}."
        )


def _residents(state: Equilibrium, names: Sequence[str]) -> str:
    densities = zip(names, state.densities, strict=True)
    return ", ".join(f"{name} {density:.6g}" for name, density in densities if density) or "empty"


def _stability(state: Equilibrium) -> str:
    words = [state.stability.value]
    if not state.is_isolated:
        words.append("family")
    if state.forms_patterns:
        words.append("patterns")
    return ", ".join(words)


def _number(value: complex | None) -> str:
    if value is None:
        return "-"
    if value.imag:
        return f"{value.real:.4g}{value.imag:+.4g}i"
    return f"{value.real:.4g}"
