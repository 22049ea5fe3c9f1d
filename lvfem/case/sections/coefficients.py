"""Checking [parameters], and every number, formula or function that may use them."""

import graphlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lvfem.arrays import AXES, Points
from lvfem.case.document import PYTHON_ONLY
from lvfem.case.files.coefficients import FileCoefficients
from lvfem.case.files.places import is_finite_number
from lvfem.case.mistakes import Key, Mistakes, dotted, shown
from lvfem.case.sections.regions import is_by_region, read_by_region
from lvfem.errors import InputError, nearest
from lvfem.habitat.base import HabitatSummary
from lvfem.keys import COEFFICIENT
from lvfem.model.coefficient import Coefficient, Sign
from lvfem.model.formulas.parser import KEYWORDS, NAME, parse_formula
from lvfem.model.formulas.python_function import wrap_function
from lvfem.model.formulas.scope import region_variable, species_variable
from lvfem.model.formulas.tracing import traced
from lvfem.model.formulas.tree import Node, Number
from lvfem.model.formulas.vocabulary import CONSTANTS, functions
from lvfem.model.local.formula import LocalFormula
from lvfem.model.local.written import WrittenFormula
from lvfem.model.product import Affinities

_RESERVED = (*AXES, "t", "pi", "π", *KEYWORDS)
_ROUNDING = 1e-13
"""Of a coefficient's largest value: a few hundred roundings, which may take a 0 below 0."""


class CoefficientReader:
    """Reads coefficients, and tries each on a sample of the habitat's points and the run's times.

    Without a summary, because the habitat is itself wrong, formulas are only parsed.
    """

    def __init__(
        self,
        parameters: dict[str, Any],
        species: Sequence[str],
        summary: HabitatSummary | None,
        times: Sequence[float],
        files: FileCoefficients,
        mistakes: Mistakes,
    ) -> None:
        self.summary = summary
        self.times = times
        self.mistakes = mistakes
        self.used: set[str] = set()
        """The parameters that the coefficients read so far need."""
        self.affinities: Affinities = {}
        """Formulas of the densities need them, so they are set once the movements are read."""
        self._files = files
        self._dimension = summary.dimension if summary else None
        self._regions = tuple(map(region_variable, summary.regions)) if summary else ()
        self._known = [*parameters, *AXES[: self._dimension], "t", *CONSTANTS, *self._regions]
        self._species = [species_variable(name) for name in species]
        self._only_species = [name for name in self._species if name not in self._known]
        self._known += self._only_species
        self._parameters = {
            name: self._read_parameter(name, given) for name, given in parameters.items()
        }
        self._order = self._put_in_order()

    def read(
        self,
        key: Key,
        given: Any,
        sign: Sign = Sign.ANY,
        remedy: str = "",
        *,
        points: Points | None = None,
        times: Sequence[float] = (),
    ) -> Coefficient:
        """A checked coefficient. After a mistake, which is reported, it is a stand-in.

        `remedy` is the advice for a wrong sign. `points` and `times` say where and when it is
        needed, if that is not everywhere and always.
        """
        stand_in = Coefficient.constant(dotted(key), 1.0)
        coefficient = self._untried(key, given, (times or self.times)[0])
        if coefficient is None:
            return stand_in
        densities = sorted(self._names_read(coefficient).intersection(self._only_species))
        if densities:
            self.mistakes.add(
                key,
                f'cannot read the density "{densities[0]}". Only reactions and events can. '
                "Give a number, or a formula of the place, the time and the parameters.",
            )
            return stand_in
        with self.mistakes.collecting():
            return self.tried(replace(coefficient, sign=sign, remedy=remedy), points, times)
        return stand_in

    def read_of_densities(
        self, key: Key, given: Any, times: Sequence[float] = ()
    ) -> WrittenFormula | None:
        """A formula that may read the densities. It is None after a mistake, which is reported."""
        coefficient = self._untried(key, given, (times or self.times)[0])
        if coefficient is None:
            return None
        with self.mistakes.collecting(key):
            species = self._species_named(self._names_read(coefficient))
            return WrittenFormula.of(coefficient, species)
        return None

    def read_with_columns(self, key: Key, given: Any, columns: Sequence[str]) -> Coefficient | None:
        """A formula that may read the densities and some other names, or None after a mistake."""
        known = self._known
        self._known = [*known, *columns]
        try:
            return self._untried(key, given, self.times[0])
        finally:
            self._known = known

    @property
    def known(self) -> Sequence[str]:
        """The names that formulas can use."""
        return self._known

    def species_read(self, formula: Coefficient) -> dict[str, int]:
        """The index of each species that it reads, by the name that it uses."""
        return self._species_named(self._names_read(formula))

    def local_formula(self, written: WrittenFormula, times: Sequence[float] = ()) -> LocalFormula:
        """The formula for the nodes. It raises an InputError if a coefficient in it fails."""
        assert self.summary, "formulas are read only on a sound habitat"
        for coefficient in written.coefficients:
            self.tried(coefficient, times=times)
        formula = LocalFormula.of(
            written, self.summary.samples, times or self.times, self.affinities
        )
        for term in formula.terms:
            term(self.summary.samples, term.start)
        return formula

    def tried(
        self, coefficient: Coefficient, points: Points | None = None, times: Sequence[float] = ()
    ) -> Coefficient:
        """The coefficient with its allowance for rounding. It raises an InputError if it fails."""
        assert self.summary, "coefficients are tried only on a sound habitat"
        everywhere = self.summary.samples
        is_always = not times
        times = times or self.times
        if not coefficient.varies_in_time:
            times = times[:1]
        for series in coefficient.series:
            try:
                series.timeline.check_covers(times[0], times[-1])
            except InputError as error:
                raise InputError(f"{coefficient.key}: {error}") from None
        if coefficient.sign is Sign.NOT_NEGATIVE:
            sizes = np.abs(np.array([coefficient.unchecked(everywhere, time) for time in times]))
            largest = sizes.max(where=np.isfinite(sizes), initial=0)
            coefficient = replace(coefficient, rounding=_ROUNDING * largest)
        layer_times = coefficient.layer_times(times[0], times[-1]) if is_always else []
        for time in sorted({*times, *layer_times}):
            coefficient(everywhere if points is None else points, time)
        return coefficient

    def _untried(self, key: Key, given: Any, start: float) -> Coefficient | None:
        """A formula with the parameters that it needs, or None after a mistake."""
        formula = None if given is None else self._formula(key, given)
        if formula is None:
            return None
        needed = self._needed_by(formula)
        self.used |= needed
        if self.summary is None:
            return None
        parameters = []
        for name in filter(needed.__contains__, self._order):
            parameter = self._parameters[name]
            if parameter is None:
                return None
            parameters.append((name, parameter))
        coefficient = Coefficient(
            key=dotted(key),
            formula=formula,
            parameters=tuple(parameters),
            length=self.summary.length,
            dimension=self.summary.dimension,
            start=start,
        )
        if self._names_read(coefficient).isdisjoint(self._regions):
            return coefficient
        return replace(coefficient, regions=self._regions)

    @staticmethod
    def _names_read(coefficient: Coefficient) -> frozenset[str]:
        return coefficient.formula.names.union(*(tree.names for _, tree in coefficient.parameters))

    def _species_named(self, names: frozenset[str]) -> dict[str, int]:
        """Those of the names that are species', with their indices."""
        found = {}
        for name in sorted(names.intersection(self._species)):
            if self._species.count(name) > 1:
                raise InputError(f'"{name}" could mean either of two species. Rename one.')
            # A species called e hides the constant, as a parameter does.
            if name not in self._only_species and (name != "e" or name in self._parameters):
                raise InputError(
                    f'"{name}" could mean the species, or a parameter, a coordinate, the time or a '
                    "region. Rename the species."
                )
            found[name] = self._species.index(name)
        return found

    def _read_parameter(self, name: str, given: Any) -> Node | None:
        key = ("parameters", name)
        if name in _RESERVED or not NAME.fullmatch(name):
            self.mistakes.add(
                key,
                "formulas cannot use this name. Use letters, digits and _, start with a letter, "
                f"and avoid {', '.join(_RESERVED)}.",
            )
            return None
        if name in self._regions:
            self.mistakes.add(key, "a region of the mesh has this name. Rename the parameter.")
            return None
        return self._formula(key, given)

    def _formula(self, key: Key, given: Any) -> Node | None:
        """The tree of any kind of coefficient, or None after a mistake, which is reported."""
        formula = None
        with self.mistakes.collecting(key):
            formula = self._parse(key, given)
        if formula is None:
            return None
        unknown = sorted(formula.names.difference(self._known))
        for name in unknown:
            self.mistakes.add(key, self._explain_unknown(name, in_python=callable(given)))
        return None if unknown else formula

    def _parse(self, key: Key, given: Any) -> Node | None:
        if isinstance(given, dict):
            if self.summary and is_by_region(given, self.summary):
                return read_by_region(key, given, self.summary, self._formula)
            return self._files.read(key, given)
        if isinstance(given, str):
            if given == PYTHON_ONLY:
                raise InputError(
                    "was a Python function. Put a formula in its place, or run the script again."
                )
            return parse_formula(given, self._dimension)
        if callable(given):
            source = wrap_function(given, self._known)
            if source.names.isdisjoint(self._only_species):
                return source
            return traced(given, source.names)
        if is_finite_number(given):
            return Number(float(given))
        raise InputError(f"expected {COEFFICIENT.description}, not {shown(given)}.")

    def _explain_unknown(self, name: str, in_python: bool) -> str:
        if name in AXES:
            return (
                f'a {self._dimension}D habitat has no coordinate "{name}". '
                "Remove it, or add a pair to bounds."
            )
        if in_python:
            return (
                f'nothing fills the argument "{name}". '
                "Name arguments x, y, z, t, or after a parameter."
            )
        function = functions(self._dimension).get(name)
        if function:
            return f'"{name}" is a function. Write {name}({function.arguments}).'
        match = nearest(name, self._known)
        advice = f'Did you mean "{match}"?' if match else "Add it to [parameters]."
        return f'there is no parameter "{name}". {advice}'

    def _direct_needs(self, formula: Node | None) -> list[str]:
        """The parameters that a formula names."""
        if formula is None:
            return []
        return sorted(name for name in formula.names if name in self._parameters)

    def _needed_by(self, formula: Node) -> set[str]:
        """The parameters that a formula names, and all that those need in turn."""
        needed: set[str] = set()
        waiting = self._direct_needs(formula)
        while waiting:
            name = waiting.pop()
            if name not in needed:
                needed.add(name)
                waiting += self._direct_needs(self._parameters[name])
        return needed

    def _put_in_order(self) -> list[str]:
        """The parameters, each after those that it needs. Each circle is reported and broken."""
        while True:
            needs = {name: self._direct_needs(tree) for name, tree in self._parameters.items()}
            try:
                return list(graphlib.TopologicalSorter(needs).static_order())
            except graphlib.CycleError as error:
                circle = error.args[1][::-1]
                self.mistakes.add(
                    ("parameters", circle[0]),
                    f"needs itself: {' → '.join(circle)}. Give one a number.",
                )
                self._parameters[circle[0]] = None
