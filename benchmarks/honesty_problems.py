"""Seeded problems for measuring the honesty of the estimate of the error.

Formulas use `s`, the distance from the origin along a line or from a centre in the plane.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

PIXELS = 96
"""Along each side of a map in 2D."""


@dataclass(frozen=True)
class Problem:
    """Some species, each with its diffusion, its reaction and its start."""

    species: dict[str, tuple[Any, str, str]]
    length: float
    end: float
    cell_size: float
    """About the size that gives an error of 1%."""
    dimension: int = 1
    drift: float = 0.0
    """Along x. In the plane it carries the centre along."""
    cull: tuple[float, str] | None = None
    """The time between culls of the first species, and the share that each leaves."""
    cover: np.ndarray | None = field(default=None, repr=False)
    """The map `m`, by column and row from the origin."""
    is_ecological: bool = False
    name: str = ""

    @property
    def times(self) -> list[float]:
        return [self.end * part / 3 for part in (1, 2, 3)]


type Random = np.random.Generator


def _spread(random: Random, lowest: float, highest: float) -> float:
    return float(f"{np.exp(random.uniform(np.log(lowest), np.log(highest))):.2g}")


def pulled(random: Random, reach: float) -> Problem:
    D = _spread(random, 0.5, 2)
    r = _spread(random, 0.5, 2)
    start = f"{_spread(random, 0.05, 1)} * exp(-(s / {_spread(random, 1.5, 4)})**2)"
    end = (reach - 12) / 2 / np.sqrt(D * r)
    return Problem({"u": (D, f"{r} * u * (1 - u)", start)}, reach, end, 1.2 * np.sqrt(D / r))


def pushed(random: Random, reach: float) -> Problem:
    boost = _spread(random, 3, 12)
    speed = np.sqrt(2 / boost) + np.sqrt(boost / 2)
    species = {"u": (1, f"u * (1 - u) * (1 + {boost} * u)", "where(s < 4, 1, 0)")}
    return Problem(species, reach, (reach - 14) / speed, 2.5 / np.sqrt(boost))


def bistable(random: Random, reach: float) -> Problem:
    edge = f"tanh((s - {reach / 3:.1f}) / 2)"
    weak = _spread(random, 1.3, 6)
    strong = round(weak * random.uniform(1.2, 2.5), 2)
    species = {
        "u": (1, f"u * (1 - u - {weak} * v)", f"(1 - {edge}) / 2"),
        "v": (_spread(random, 0.5, 1.5), f"v * (1 - v - {strong} * u)", f"(1 + {edge}) / 2"),
    }
    return Problem(species, reach, 0.6 * reach, 3 / np.sqrt(strong))


def predator(random: Random, reach: float) -> Problem:
    attack = _spread(random, 1.5, 3)
    eaten = f"{attack} * u * v / (1 + u)"
    species = {
        "u": (_spread(random, 0.2, 1), f"u * (1 - u) - {eaten}", "1"),
        "v": (1, f"{eaten} - {0.3 * attack:.2f} * v", "0.2 * exp(-s**2 / 8)"),
    }
    return Problem(species, reach, (reach - 14) / 2 / np.sqrt(0.2 * attack), 1.6)


def hostile(random: Random, reach: float) -> Problem:
    near = round(random.uniform(0.25, 0.4) * reach, 1)
    width = round(_spread(random, 0.2, 3), 1)
    death = _spread(random, 2, 12) / width
    growth = f"where(abs(s - {near + width / 2:.2f}) < {width / 2}, {-death:.3g}, 1)"
    species = {"u": (1, f"u * ({growth} - u)", "where(s < 4, 1, 0)")}
    return Problem(species, reach, (reach - 12) / 2, min(1.5 / np.sqrt(death), 0.8))


def release(random: Random, reach: float) -> Problem:
    radius = round(_spread(random, 0.1, 2), 1)
    reaction = random.choice(["u * (1 - u)", "u * (1 - u) * (4 * u + 0.2)"])
    species = {"u": (1, str(reaction), f"where(s < {radius}, {_spread(random, 0.3, 3)}, 0)")}
    return Problem(species, reach / 2, min((reach / 2 - 8) / 2, _spread(random, 2, 20)), 0.9)


def drifting(random: Random, reach: float) -> Problem:
    D = _spread(random, 0.1, 1)
    drift = _spread(random, 0.5, 2.5)
    species = {"u": (D, f"{_spread(random, 0.05, 0.5)} * u * (1 - u)", "0.5 * exp(-s**2 / 6)")}
    return Problem(species, reach, reach / 10, 1.3 * D**0.25, drift=drift)


def culled(random: Random, reach: float) -> Problem:
    edge = round(random.uniform(0.15, 0.4) * reach, 1)
    cull = (_spread(random, 0.7, 3), f"where(s > {edge}, {_spread(random, 0.3, 0.8)}, 1)")
    species = {"u": (1, "u * (1 - u)", "exp(-s**2 / 9)")}
    return Problem(species, reach, (reach - 12) / 2, 1.0, cull=cull)


def fine_map(random: Random, reach: float) -> Problem:
    """A random map of two classes. On a line, its pixels are a tenth wide."""
    is_line = reach > 50
    is_ecological = bool(random.random() < 0.5)
    clump = int(random.choice([1, 2, 4]))
    shape = (round(10 * reach) // clump + 1,) if is_line else (PIXELS // clump,) * 2
    cover = (random.random(shape) < random.uniform(0.1, 0.3)).astype(float)
    for axis in range(cover.ndim):
        cover = cover.repeat(clump, axis)
    slow = _spread(random, 0.2, 0.6)
    diffusion = f"{slow} + {_spread(random, 0.3, 3)} * m" if is_ecological or is_line else slow
    reaction = f"u * (1.5 - {_spread(random, 1, 12 if is_line else 5)} * m - u)"
    species = {"u": (diffusion, reaction, "0.5 * exp(-s**2 / 4)")}
    length = round(reach) if is_line else 19.2
    end = 20 if is_line else 9
    return Problem(species, length, end, 0.5, cover=cover, is_ecological=is_ecological)


FAMILIES: list[Callable[[Random, float], Problem]] = [
    pulled,
    pushed,
    bistable,
    predator,
    hostile,
    release,
    drifting,
    culled,
    fine_map,
]
COUNT = 24 * len(FAMILIES)


def problem(number: int) -> Problem:
    """Each family in turn, on a line twice as often as in the plane."""
    turn, kind = divmod(number, len(FAMILIES))
    random = np.random.default_rng(number)
    dimension = 2 if turn % 3 == 2 else 1
    reach = round(random.uniform(32, 48) if dimension == 2 else random.uniform(60, 120))
    family = FAMILIES[kind]
    name = f"{number} {family.__name__} {dimension}D"
    return replace(family(random, reach), dimension=dimension, name=name)
