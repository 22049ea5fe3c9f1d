"""One table of [observations], checked: its records, and the formulas that predict them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from lvfem.arrays import AXES, Floats, Indices, Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.tree import Let, Number
from lvfem.model.formulas.vocabulary import CONSTANTS
from lvfem.model.observations.kinds import KINDS, Arrival, Kind

AREA = "area"
"""What formulas call the size of the habitat that a record covers."""


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of one spreadsheet. Each array has an entry for each record, on its last axis."""

    file: str
    lines: Indices
    points: Points
    """As coefficients take them, with the regions' rows."""
    times: Floats
    values: Floats
    trials: Floats
    looks: Floats
    """For arrivals, when each place was last looked at; or infinity if that is not known."""
    radii: Floats
    polygons: Indices
    """The index in `shapes`, or −1."""
    columns: Mapping[str, Floats]
    """Those that formulas read."""
    shapes: tuple[Any, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def some(self, chosen: np.ndarray) -> Self:
        arrays = {name: rows for name, rows in vars(self).items() if isinstance(rows, np.ndarray)}
        kept: dict[str, Any] = {name: rows[..., chosen] for name, rows in arrays.items()}
        columns = {name: column[chosen] for name, column in self.columns.items()}
        return replace(self, columns=columns, **kept)


@dataclass(frozen=True, eq=False)
class RecordSet:
    """Some records of one kind."""

    name: str
    kind_name: str
    records: Records
    mean: Coefficient
    """It may also read the densities and the records' columns, and so may the next two."""
    spread: Coefficient | None
    """None if the kind has none, or if a fit is to estimate it."""
    threshold: Coefficient | None
    """For arrivals. None stands for the species' own, which is that of [measure]."""
    species: Mapping[str, int] = field(default_factory=dict)
    """The index of each density that its formulas read, by the name that they use."""
    may_skip: bool = False

    @property
    def is_of_arrivals(self) -> bool:
        return KINDS[self.kind_name] is Arrival

    @property
    def formulas(self) -> list[Coefficient]:
        return [formula for formula in (self.mean, self.spread, self.threshold) if formula]

    @property
    def spread_name(self) -> str | None:
        """What a fit calls the spread, if it has to estimate that by itself."""
        key = KINDS[self.kind_name].spread_key
        return f"{self.name}.{key}" if key and self.spread is None else None

    def kind(self, until: float | None = None) -> Kind:
        """`until` is the time after which records were left out."""
        records = self.records
        if not self.is_of_arrivals:
            return KINDS[self.kind_name](records.values, records.trials)
        # A place that was looked at in time is kept whenever it is reached.
        latest = np.inf if until is None else np.where(records.looks > until, until, np.inf)
        return Arrival(records.values, records.trials, latest=latest, looks=records.looks)

    def some(self, chosen: np.ndarray) -> Self:
        return replace(self, records=self.records.some(chosen))

    def evaluate(
        self,
        formula: Coefficient,
        parameters: Mapping[str, float],
        densities: Floats,
        times: Value | None = None,
    ) -> Floats:
        """A formula at each record, with other values for some parameters.

        `densities` has a row for each of `species`.
        """
        records = self.records
        definitions = tuple(
            (name, Number(parameters[name]) if name in parameters else tree)
            for name, tree in formula.parameters
        )
        tree = Let(definitions, formula.formula)
        places = (*AXES[: formula.dimension], *formula.regions)
        rows = dict(zip(places, records.points, strict=False))
        rows |= records.columns
        rows |= zip(self.species, densities, strict=False)
        moments = np.broadcast_to(records.times if times is None else times, len(records))
        # A map that changes in time can be read only at one time at once.
        groups: list[tuple[Any, Value]] = [(slice(None), moments)]
        if formula.series:
            groups = [(moments == moment, moment) for moment in np.unique(moments).tolist()]
        values = np.empty(len(records))
        for chosen, time in groups:
            known = {**CONSTANTS, **{name: row[chosen] for name, row in rows.items()}, "t": time}
            scope = Scope(records.points[: formula.dimension, chosen], formula.length, known)
            with np.errstate(all="ignore"):
                values[chosen] = tree.evaluate(scope)
        return values


@dataclass(frozen=True)
class Unknown:
    """A parameter to be fitted, with its first guess."""

    name: str
    lowest: float
    guess: float
    highest: float


@dataclass(frozen=True)
class FitSettings:
    """[fit], checked."""

    unknowns: tuple[Unknown, ...]
    of_the_model: frozenset[str]
    """The names of those whose change needs a new run."""
    until: float | None
    starts: int
    profiles: bool
    ensemble: int
