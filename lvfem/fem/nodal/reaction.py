"""The community's reaction at this rank's nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.nodal.faults import refuse_nodes
from lvfem.fem.nodal.fields import MeanField
from lvfem.fem.space import Space
from lvfem.model.formulas.scope import Value
from lvfem.model.product import Term
from lvfem.model.reaction import Rates, Reaction
from lvfem.model.reaction.formulas import FormulaRates, FormulaReaction
from lvfem.model.reaction.trials import not_finite, takes_from_nothing
from lvfem.runtime.kernels import load_kernels


class NodalReaction:
    """The reaction with its terms' values for the nodes. Everything is collective.

    Args:
        field_of: Gives the field of a species' term.
        start: The first time at which it is needed.
    """

    def __init__(
        self,
        reaction: Reaction,
        names: Sequence[str],
        space: Space,
        field_of: Callable[[int, Term], MeanField],
        start: float,
    ) -> None:
        self.model = reaction
        self._names = names
        self._space = space
        self._fields = {
            id(term): field_of(species, term)
            for species in range(reaction.species_count)
            for term in reaction.terms_of(species)
        }
        self.varies_in_time = reaction.varies_in_time
        self._kernels: SimpleNamespace | None = None
        if isinstance(reaction, FormulaReaction):
            self._kernels = self.load_kernels(Path(__file__).with_suffix(".c"))
        self._time = start
        self._arguments: tuple[Floats, Floats] | None = None
        self._values: dict[int, Value] = {}
        self._evaluate(start)

    @property
    def fields(self) -> list[MeanField]:
        return list(self._fields.values())

    def field_of(self, term: Term) -> MeanField:
        return self._fields[id(term)]

    def load_kernels(self, file: Path, **constants: int) -> SimpleNamespace:
        """The functions of a C file that calls those of the reaction."""
        return load_kernels(
            file,
            self._space.comm,
            generated=self.model.c_source(),
            SPECIES=self.model.species_count,
            **constants,
        )

    def at(self, time: float) -> Rates:
        if self.varies_in_time and time != self._time:
            self._evaluate(time)
        return self._rates

    def for_kernels(self, time: float) -> tuple[Floats, Floats]:
        """The arrays `constants` and `fields` of the reaction's C code."""
        rates = self.at(time)
        if self._arguments is None:
            self._arguments = rates.for_kernels(self._space.size)
        return self._arguments

    def per_capita(self, species: int, densities: Floats, time: float) -> Floats:
        """A species' growth rate f_i at each node."""
        return self.split(species, densities, time)[0]

    def source(self, species: int, densities: Floats, time: float) -> Floats:
        """A species' source s_i at each node."""
        source = self.at(time).source(species, densities)
        return np.zeros(self._space.size) if source is None else source

    def split(self, species: int, densities: Floats, time: float) -> tuple[Floats, Floats | None]:
        """A species' growth rate, and its source if it has one."""
        growth, source = self.at(time).split(species, densities)
        if self._kernels and self._space.comm.allreduce(not np.isfinite(growth.sum())):
            self._refuse_infinite(species, growth, densities, time)
        return growth, source

    def check_is_finite(self, densities: Floats, time: float) -> None:
        """Raises an InputError, with the place, if a formula has no value at these densities."""
        rates = self.at(time)
        if isinstance(rates, FormulaRates):
            for species, change in enumerate(rates.changes(densities)):
                self._refuse_infinite(species, change, densities, time)

    def check_gives(self, species: int, densities: Floats, time: float, slack: Value) -> None:
        """Raises an InputError, with the place, if a species' source is below −`slack`."""
        source = self.source(species, densities, time)
        refuse_nodes(
            self._space,
            source < -slack,
            lambda node, place: takes_from_nothing(
                self._key(species), self._names[species], source[node], place, time
            ),
        )

    def _refuse_infinite(
        self, species: int, values: Floats, densities: Floats, time: float
    ) -> None:
        refuse_nodes(
            self._space,
            ~np.isfinite(values) & np.isfinite(densities).all(axis=0),
            lambda node, place: not_finite(
                self._key(species), self._names, densities[:, node], place, time
            ),
        )

    def _key(self, species: int) -> str:
        assert isinstance(self.model, FormulaReaction), "only a formula can fail"
        return self.model.formulas[species].key

    def _evaluate(self, time: float) -> None:
        values = {key: field.at(time) for key, field in self._fields.items()}
        is_as_before = all(value is self._values.get(key) for key, value in values.items())
        self._time = time
        if self._values and is_as_before:
            return
        self._values = values
        rates = self.model.evaluated(lambda term: values[id(term)])
        if isinstance(rates, FormulaRates) and self._kernels:
            rates = _CompiledRates(rates.reaction, rates.inputs, self._kernels)
        self._rates = rates
        self._arguments = None


@dataclass(frozen=True)
class _CompiledRates(FormulaRates):
    """The same rates from the C code."""

    kernels: SimpleNamespace

    def change(self, species: int, densities: Floats, own: Value | None = None) -> Floats:
        size = densities.shape[1]
        if own is None:
            own = np.maximum(densities[species], 0)
        result = np.empty(size)
        self.kernels.change_at_nodes(
            size,
            species,
            *self._arguments,
            np.ascontiguousarray(densities),
            np.full(size, own) if np.ndim(own) == 0 else own,
            result,
        )
        return result

    @cached_property
    def _arguments(self) -> tuple[Floats, Floats]:
        return self.for_kernels(size=0)
