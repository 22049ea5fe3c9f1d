"""Keys that take a number, but may name parameters, so that a date or a site can be fitted."""

from typing import Any

import numpy as np

from lvfem.case.files.places import is_finite_number
from lvfem.errors import InputError
from lvfem.model.formulas.parser import parse_formula
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.vocabulary import CONSTANTS

_OF_EVENTS = ("times", "every", "first", "last")
_OF_SITES = ("lon", "lat", "x", "y", "density", "total", "radius")
_DEEPEST = 20


class Numbers:
    """Puts numbers in the place of such formulas. What is no such formula stays, to be refused."""

    def __init__(self, parameters: Any) -> None:
        self._parameters = parameters if isinstance(parameters, dict) else {}
        self.used: set[str] = set()
        """The parameters that they read."""

    def filled_in(self, sections: dict[str, Any]) -> dict[str, Any]:
        filled = self._with_sites(sections)
        if "time" in filled:
            filled["time"] = self._at(filled["time"], ("start",))
        if isinstance(filled.get("events"), dict):
            events = filled["events"].items()
            filled["events"] = {name: self._at(event, _OF_EVENTS) for name, event in events}
        return filled

    def _with_sites(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        table = {name: self._with_sites(item) for name, item in value.items()}
        if isinstance(table.get("sites"), list):
            table["sites"] = [self._at(site, _OF_SITES) for site in table["sites"]]
        return self._at(table, _OF_SITES) if isinstance(table.get("sites"), list | str) else table

    def _at(self, table: Any, keys: tuple[str, ...]) -> Any:
        if not isinstance(table, dict):
            return table
        return {name: self._number(item) if name in keys else item for name, item in table.items()}

    def _number(self, given: Any) -> Any:
        if isinstance(given, list):
            return [self._number(item) for item in given]
        used: set[str] = set()
        value = self._value(given, used, _DEEPEST)
        if value is None or not used:
            return given
        self.used |= used
        return value

    def _value(self, given: Any, used: set[str], depth: int) -> float | None:
        if is_finite_number(given):
            return float(given)
        if not isinstance(given, str) or not depth:
            return None
        try:
            formula = parse_formula(given)
        except InputError:
            return None
        known = dict(CONSTANTS)
        for name in formula.names - (CONSTANTS.keys() - self._parameters.keys()):
            value = self._value(self._parameters.get(name), used, depth - 1)
            if value is None:
                return None
            known[name] = value
            used.add(name)
        with np.errstate(all="ignore"):
            return float(formula.evaluate(Scope(np.zeros((1, 1)), 1.0, {**known})))
