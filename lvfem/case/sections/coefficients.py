"""Checking [parameters], and every number, formula or function that may use them."""

import graphlib
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lvfem.arrays import AXES, Points
from lvfem.case.document import PYTHON_ONLY
from lvfem.case.files.coefficients import FileCoefficients
from lvfem.case.mistakes import Key, Mistakes, dotted, shown
from lvfem.errors import InputError, nearest
from lvfem.habitat.base import HabitatSummary
from lvfem.keys import COEFFICIENT
from lvfem.model.coefficient import Coefficient, Sign
from lvfem.model.formulas.parser import KEYWORDS, NAME, parse_formula
from lvfem.model.formulas.python_function import wrap_function
from lvfem.model.formulas.scope import region_variable
from lvfem.model.formulas.tree import Node, Number
from lvfem.model.formulas.vocabulary import CONSTANTS, functions

_RESERVED = (*AXES, "t", "pi", "π", *KEYWORDS)


class CoefficientReader:
    """Tries each coefficient on a sample of the habitat's points and the run's times.

    Without a survey, because the habitat is itself wrong, formulas are only parsed.
    """

    def __init__(
        self,
        parameters: dict[str, Any],
        summary: HabitatSummary | None,
        times: Sequence[float],
        sources: FileCoefficients,
        mistakes: Mistakes,
    ) -> None:
        self.summary, self.times, self.mistakes = summary, times, mistakes
        self.used: set[str] = set()
        self._dimension = summary.dimension if summary else None
        self._sources, self._regions = (
            sources,
            tuple(map(region_variable, summary.regions if summary else ())),
        )
        self._known = [*parameters, *AXES[: self._dimension], "t", *CONSTANTS, *self._regions]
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
        """After a mistake, which is reported, it gives a stand-in."""
        stand_in = Coefficient.constant(dotted(key), 1.0)
        expression = None if given is None else self._expression(key, given)
        if expression is None:
            return stand_in
        needed = self._needed_by(expression)
        self.used |= needed
        parameters = tuple(
            (name, found)
            for name in self._order
            if name in needed and (found := self._parameters[name])
        )
        if self.summary is None or len(parameters) < len(needed):
            return stand_in
        read = expression.names.union(*(found.names for _, found in parameters))
        regions = self._regions if read & set(self._regions) else ()
        coefficient = Coefficient(
            dotted(key),
            expression,
            parameters,
            self.summary.length,
            sign,
            0.0,
            remedy,
            regions,
            self.summary.dimension,
        )
        with self.mistakes.collecting():
            return self._try(coefficient, self.summary.samples, points, times or self.times)
        return stand_in

    def _try(
        self,
        coefficient: Coefficient,
        everywhere: Points,
        points: Points | None,
        times: Sequence[float],
    ) -> Coefficient:
        times = times if coefficient.varies_in_time else times[:1]
        if coefficient.sign is Sign.NOT_NEGATIVE:
            sizes = np.abs(np.array([coefficient.unchecked(everywhere, time) for time in times]))
            typical = sizes.max(where=np.isfinite(sizes), initial=0)
            coefficient = replace(coefficient, rounding=1e-13 * typical)
        for time in times:
            coefficient(everywhere if points is None else points, time)
        return coefficient

    def _read_parameter(self, name: str, given: Any) -> Node | None:
        key = ("parameters", name)
        if name in _RESERVED or not NAME.fullmatch(name):
            rule = (
                f"Use letters, digits and _, start with a letter, and avoid {', '.join(_RESERVED)}."
            )
            self.mistakes.add(key, f"formulas cannot use this name. {rule}")
            return None
        if name in self._regions:
            self.mistakes.add(key, "a region of the mesh has this name. Rename the parameter.")
            return None
        return self._expression(key, given)

    def _expression(self, key: Key, given: Any) -> Node | None:
        with self.mistakes.collecting(key):
            is_table = isinstance(given, dict)
            expression = (
                self._sources.read(key, given, self._expression) if is_table else self._parse(given)
            )
            if expression is None:
                return None
            unknown = sorted(expression.names.difference(self._known))
            for name in unknown:
                self.mistakes.add(key, self._explain_unknown(name, in_python=callable(given)))
            return None if unknown else expression
        return None

    def _parse(self, given: Any) -> Node:
        if isinstance(given, str):
            if given == PYTHON_ONLY:
                raise InputError(
                    "was a Python function. Put a formula in its place, or run the script again."
                )
            return parse_formula(given, self._dimension)
        if callable(given):
            return wrap_function(given, self._known)
        if type(given) in (int, float) and abs(given) <= sys.float_info.max:
            return Number(float(given))
        raise InputError(f"expected {COEFFICIENT.description}, not {shown(given)}.")

    def _explain_unknown(self, name: str, in_python: bool) -> str:
        if name in AXES:
            return f'a {self._dimension}D habitat has no coordinate "{name}". Remove it, or add a pair to bounds.'
        if in_python:
            return f'nothing fills the argument "{name}". Name arguments x, y, z, t, or after a parameter.'
        if name in functions(self._dimension):
            return f'"{name}" is a function. Write {name}({functions(self._dimension)[name].arguments}).'
        match = nearest(name, self._known)
        advice = f'Did you mean "{match}"?' if match else "Add it to [parameters]."
        return f'there is no parameter "{name}". {advice}'

    def _direct_needs(self, expression: Node | None) -> list[str]:
        return (
            sorted(name for name in expression.names if name in self._parameters)
            if expression
            else []
        )

    def _needed_by(self, expression: Node) -> set[str]:
        needed: set[str] = set()
        waiting = self._direct_needs(expression)
        while waiting:
            if (name := waiting.pop()) not in needed:
                needed.add(name)
                waiting += self._direct_needs(self._parameters[name])
        return needed

    def _put_in_order(self) -> list[str]:
        while True:
            needs = {
                name: self._direct_needs(expression)
                for name, expression in self._parameters.items()
            }
            try:
                return list(graphlib.TopologicalSorter(needs).static_order())
            except graphlib.CycleError as error:
                cycle = error.args[1][::-1]
                self.mistakes.add(
                    ("parameters", cycle[0]),
                    f"needs itself: {' → '.join(cycle)}. Give one a number.",
                )
                self._parameters[cycle[0]] = None
