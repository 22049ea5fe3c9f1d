"""A spreadsheet of records, whose columns are asked for by name."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.case.files.dates import years_of
from lvfem.case.files.numbers import (
    EITHER_MARK,
    decimal_mark,
    is_marked_missing,
    is_number,
    read_number,
    read_plain_numbers,
)
from lvfem.case.files.places import Places, place_columns, says_degrees
from lvfem.case.files.rows import Cells
from lvfem.case.files.spreadsheet import Spreadsheet
from lvfem.case.mistakes import shown
from lvfem.errors import InputError, suggest
from lvfem.habitat.base import HabitatSummary
from lvfem.model.formulas.scope import species_variable

_ROWS_THAT_SHOW_THE_MARK = 2000
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Table:
    """The records of one file.

    Args:
        dimension: How many coordinates a place has; or 0 if the records have polygons instead.
        known: Some headings, one of which the header must have.
    """

    def __init__(
        self,
        path: Path,
        dimension: int,
        known: Sequence[str],
        date_format: str | None,
        notes: list[str],
    ) -> None:
        self.path = path
        self._date_format = date_format
        key_columns = partial(place_columns, dimension=dimension)
        found = Spreadsheet.read(path, notes).records(
            key_columns if dimension else partial(_among, known), notes
        )
        if found is None:
            wanted = {0: " or ".join(map(shown, known)), 1: "x"}.get(dimension)
            raise InputError(
                f"{path}: found no header with {wanted or 'lon and lat, or x and y'}. "
                "Name the columns in the first line."
            )
        self._records = found
        self.lines: Indices = np.array(found.lines, dtype=np.int64)
        self.names = [species_variable(heading) for heading in found.header]
        """The headings as formulas spell them."""
        self._place_columns = key_columns(found.header) if dimension else []

    def has(self, heading: str) -> bool:
        return bool(self._matches(heading))

    def cells(self, heading: str) -> list[str]:
        return self._records.cells(self._column(heading))

    def numbers(self, heading: str) -> Floats:
        """A column's numbers, dates or truths. A missing one is not a number."""
        return self._numbers(self._column(heading), self._decimal)

    def places(self, summary: HabitatSummary, notes: list[str]) -> tuple[Points, Places]:
        """The places in the habitat, which are not numbers where they are missing; and as given."""
        headings = [self._records.header[column] for column in self._place_columns]
        in_degrees = says_degrees(headings)
        mark = EITHER_MARK if in_degrees else self._decimal
        given = np.array([self._numbers(column, mark) for column in self._place_columns])
        places = Places(
            given=given,
            in_degrees=np.full(len(self.lines), in_degrees),
            values={},
            label=f"{self.path}, line",
            numbers=self._records.lines,
            may_be_degrees=not (in_degrees or "km" in headings[0].lower()),
        )
        if summary.dimension > 1 and places.look_like_degrees(summary):
            notes.append(
                f"{self.path}: x and y were read as kilometres, but they look like degrees. "
                "If they are, call the columns lon and lat; if not, x_km and y_km."
            )
        return places.points(summary), places

    @cached_property
    def _decimal(self) -> str | None:
        rows = self._records.rows[:: 1 + len(self.lines) // _ROWS_THAT_SHOW_THE_MARK]
        cells = [cell.strip() for row in rows for cell in row]
        return decimal_mark([*filter(is_number, cells)], self._records.separator)

    def _matches(self, heading: str) -> list[int]:
        """The columns of this name; or else those whose names differ from it only in case."""
        wanted = species_variable(heading)
        exact = [column for column, name in enumerate(self.names) if name == wanted]
        alike = [column for column, name in enumerate(self.names) if name.lower() == wanted.lower()]
        return exact or alike

    def _column(self, heading: str) -> int:
        columns = self._matches(heading)
        if not columns:
            advice = suggest(heading, filter(None, self._records.header))
            raise InputError(f"{self.path} has no column {shown(heading)}. {advice}")
        if len(columns) > 1:
            raise InputError(f"{self.path}: two columns are called {shown(heading)}. Keep one.")
        return columns[0]

    def _numbers(self, column: int, decimal: str | None) -> Floats:
        cells = self._records.cells(column)
        plain = read_plain_numbers(cells, decimal)
        if plain is not None:
            return plain
        heading = self._records.header[column]
        distinct = dict.fromkeys(cells)
        try:
            known = years_of([cell for cell in distinct if not is_number(cell)], self._date_format)
        except InputError as error:
            raise InputError(f"{self.path}, under {heading}: {error}") from None
        for cell in distinct:
            if not cell or is_marked_missing(cell):
                known[cell] = np.nan
            elif cell.lower() in _TRUTHS:
                known[cell] = _TRUTHS[cell.lower()]
            elif cell not in known:
                try:
                    known[cell] = read_number(cell, decimal)
                except InputError as error:
                    where = f"{self.path}, line {self.lines[cells.index(cell)]}, under {heading}"
                    dates = " For a date, write 2019-05-31, or give date_format."
                    raise InputError(
                        f"{where}: {error}{'' if is_number(cell) else dates}"
                    ) from None
        return np.array([known[cell] for cell in cells])


def _among(known: Sequence[str], headings: Cells) -> list[int]:
    wanted = {species_variable(name).lower() for name in known}
    names = [species_variable(heading.strip()).lower() for heading in headings]
    return [column for column, name in enumerate(names) if name in wanted][:1]
