"""What every kind of reaction can be asked.

A species' rate of change is F_i = u_i f_i + s_i. The source s_i is F_i where the species itself is
absent, and the growth rate f_i is the rest, for each individual.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path

from lvfem.arrays import Floats, Points
from lvfem.model.formulas.scope import Value
from lvfem.model.product import Term


class Rates(ABC):
    """The reaction at some points and one time. Densities have a row for each species."""

    @abstractmethod
    def per_capita(self, species: int, densities: Floats) -> Floats:
        """A species' growth rate f_i among these densities."""

    def source(self, species: int, densities: Floats) -> Floats | None:
        """A species' source s_i among these densities, or None if it never has one."""
        return None

    def split(self, species: int, densities: Floats) -> tuple[Floats, Floats | None]:
        """Both the growth rate and the source."""
        return self.per_capita(species, densities), self.source(species, densities)

    @abstractmethod
    def rare_growth(self, densities: Floats) -> Floats:
        """Each species' growth rate when it is rare and has no rivals, in the densities' shape."""

    @abstractmethod
    def affects(self, other: int, species: int) -> Value | bool:
        """Where the other's density counts in a species' rate of change."""

    @abstractmethod
    def for_kernels(self, size: int) -> tuple[Floats, Floats]:
        """The arrays `constants` and `fields` of the C code, for `size` nodes."""


class Reaction(ABC):
    """The local dynamics of all the species, in terms that a node may take the means of."""

    species_count: int

    @property
    def terms(self) -> list[Term]:
        """All that `evaluated` asks for."""
        return [term for species in range(self.species_count) for term in self.terms_of(species)]

    @property
    def varies_in_time(self) -> bool:
        return any(term.varies_in_time for term in self.terms)

    @abstractmethod
    def terms_of(self, species: int) -> list[Term]:
        """The terms of one species' rate of change."""

    def has_source(self, species: int) -> bool:
        """Whether a species' density may change where it is absent."""
        return False

    @abstractmethod
    def evaluated(self, value_of: Callable[[Term], Value]) -> Rates:
        """The reaction at some points and one time, given each term's values there."""

    def at(self, points: Points, time: float) -> Rates:
        """The reaction at these very points."""
        return self.evaluated(lambda term: term(points, time))

    @abstractmethod
    def c_source(self) -> str:
        """The C functions `reaction` and `widen_bounds`. They depend on no value or name."""


def c_code(module: str, macros: Mapping[str, object], generated: str = "") -> str:
    """The C file beside a module, after all that it needs."""
    definitions = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    return definitions + generated + Path(module).with_suffix(".c").read_text("utf-8")
