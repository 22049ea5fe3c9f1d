"""A stored case as equations and tables, for the methods section of a paper."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from lvfem.store.record import RunRecord

type Rows = list[tuple[str, str]]

_SCHEMES = {
    "adaptive": "fourth-order steps under error control: explicit ones after ROCK4 (Abdulle 2002), "
    "or where those are dear, implicit ones by ARK4(3)6L[2]SA (Kennedy and Carpenter 2003)",
    "staggered": "the staggered Crank–Nicolson scheme of Li, Mergia and Patidar (arXiv:2604.12215)",
    "imex": "Crank–Nicolson for diffusion, and second-order Adams–Bashforth for the reaction",
    "positive": "a second-order splitting of reaction and diffusion that keeps densities positive",
}
_SYMBOLS = {
    "diffusion": "D, diffusion",
    "preference": "P, preference",
    "drift": "v, drift",
    "growth": "r, growth",
    "capacity": "K, capacity",
    "reaction": "F, reaction",
    "initial": "density at the start",
    "drift_axes": "axes of the drift",
}
_BY_SPECIES = {"competition": "a", "relative_competition": "α"}


class Equation(NamedTuple):
    """One species' equation, in which its density is u, and what its symbols stand for."""

    name: str
    text: str
    symbols: Rows


def equations_of(case: Mapping[str, Any]) -> list[Equation]:
    matrix = case.get("competition", {}).get("file")
    return [
        Equation(
            name,
            f"∂u/∂t = {' '.join(_terms(species)).removeprefix('+ ')}",
            _symbols(species, matrix),
        )
        for name, species in case["species"].items()
    ]


def method_of(record: RunRecord) -> str:
    """The discretisation, in sentences."""
    signature = record.signature
    unit = " km" if record.map else ""
    mass = "lumped" if record.lumped else "consistent"
    scheme = _SCHEMES.get(record.scheme, f"the scheme {record.scheme}")
    step = signature.get("time.step")
    limits = [f"{record.steps:,} steps"]
    if step:
        limits.append(f"no longer than {step:g}")
    if record.scheme == "adaptive":
        limits.append(f"to a relative tolerance of {signature.get('method.tolerance'):g}")
    return (
        f"The equations were solved with lvfem {record.versions.get('lvfem', '')}, by continuous "
        f"finite elements of degree {record.degree} with a {mass} mass matrix, on "
        f"{record.cell_type} cells of about {record.cell_size:.3g}{unit} ({record.nodes:,} nodes). "
        f"Time was advanced by {scheme}. There were {', '.join(limits)}."
    )


def files_of(record: RunRecord) -> Rows:
    """Each key that names a file, with the start of that file's checksum."""
    return [
        (key, value.rpartition(" ")[2])
        for key, value in record.signature.items()
        if isinstance(value, str) and " with checksum " in value
    ]


def rows_of(table: Mapping[str, Any]) -> Rows:
    return [(name, shown(value)) for name, value in table.items()]


def shown(value: Any) -> str:
    """A value much as the case file writes it."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {shown(item)}" for name, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def _terms(species: Mapping[str, Any]) -> list[str]:
    terms = []
    if "diffusion" in species:
        spreading = {
            (False, False): "∇·(D ∇u)",
            (False, True): "∇·(D P ∇(u/P))",
            (True, False): "Δ(D u)",
            (True, True): "∇·(P ∇(D u/P))",
        }
        terms.append(spreading[species.get("movement") == "ecological", "preference" in species])
    if "drift" in species:
        terms.append("− ∇·(v u)")
    if "reaction" in species:
        return [*terms, "+ F"]
    if "capacity" not in species:
        return [*terms, "+ u (r − Σⱼ aⱼ uⱼ)"]
    crowd = "(u + Σⱼ αⱼ uⱼ)" if "relative_competition" in species else "u"
    return [*terms, f"+ r u (1 − {crowd}/K)"]


def _symbols(species: Mapping[str, Any], matrix: str | None) -> Rows:
    rows = [(words, shown(species[key])) for key, words in _SYMBOLS.items() if key in species]
    for key, symbol in _BY_SPECIES.items():
        rows += [(f"{symbol} for {other}", value) for other, value in rows_of(species.get(key, {}))]
    if matrix and "reaction" not in species:
        rows.append(("a, competition", f"its row in {matrix}"))
    rules = species.get("boundary", {})
    rows += [(f"boundary: {place}", rule) for place, rule in rows_of(rules)]
    if "all" not in rules:
        rows.append(("other boundaries" if rules else "boundaries", "nothing crosses them"))
    return rows
