"""A competition matrix from a spreadsheet: the row's species is held back by the column's."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lvfem.case.files.numbers import decimal_mark, read_number
from lvfem.case.files.rows import Cells, cell_at
from lvfem.case.files.spreadsheet import SEPARATORS, Spreadsheet
from lvfem.case.mistakes import Mistakes, shown
from lvfem.errors import InputError, nearest

type Matrix = dict[str, dict[str, float]]
"""By the species that is held back, and then by the one that holds it back."""
type Spellings = Mapping[str, str]
"""The species' names, by each way in which a file may spell them."""

_MOST_NAMES_LISTED = 10


@dataclass(frozen=True)
class _Grid:
    """The cells of a matrix, from its header down."""

    separator: str
    header_line: int
    header: Cells
    rows: dict[int, Cells]
    """By the number of the line."""


def read_matrix(path: Path, species: Sequence[str], mistakes: Mistakes) -> Matrix:
    """The coefficients among these species. Those that are missing or wrong are reported."""
    spellings = _spellings(species)
    grid = _find_grid(Spreadsheet.read(path, mistakes.notes), spellings)
    name_column = min(
        column for row in grid.rows.values() for column, cell in enumerate(row) if cell in spellings
    )
    header = ["", *grid.header] if _lacks_corner(grid, name_column, spellings) else grid.header

    headings = {
        column: cell
        for column, cell in enumerate(header)
        if column > name_column or (column < name_column and cell in spellings)
    }
    row_names = {line: cell_at(row, name_column) for line, row in grid.rows.items()}
    columns = _locate(headings, species, "column", path, mistakes)
    lines = _locate(row_names, species, "row", path, mistakes)

    cells = [
        cell_at(grid.rows[line], column) for line in lines.values() for column in columns.values()
    ]
    decimal = decimal_mark(cells, grid.separator)
    matrix: Matrix = {}
    for name, line in lines.items():
        row = grid.rows[line]
        value_columns = range(name_column + 1, len(row))
        if any(row[column] and not cell_at(header, column) for column in value_columns):
            mistakes.found.append(
                f'{path}, line {line}: the row of "{name}" has a value under no name in line '
                f"{grid.header_line}. Remove it; if it is half of a number with a decimal comma, "
                "write that with a point."
            )
        matrix[name] = {}
        for rival, column in columns.items():
            try:
                matrix[name][rival] = read_number(cell_at(row, column), decimal)
            except InputError as error:
                mistakes.found.append(f'{path}, line {line}, under "{rival}": {error}')
    return matrix


def _spellings(species: Sequence[str]) -> Spellings:
    """Each name as it is, in other letter cases, and as R respells it, unless two then agree."""
    variants = [
        (variant, name)
        for name in species
        for variant in {_as_in_r(name), name.lower(), name.upper(), name.title(), name.capitalize()}
    ]
    uses = Counter(variant for variant, _ in variants)
    unique = {variant: name for variant, name in variants if uses[variant] == 1}
    return unique | {_with_single_spaces(name): name for name in species}


def _as_in_r(name: str) -> str:
    """What R's make.names turns a name into."""
    prefix = "X" if re.match(r"[\W\d_]", name) else ""
    return prefix + re.sub(r"[^\w.]", ".", name)


def _with_single_spaces(cell: str) -> str:
    return " ".join(cell.replace("\u200b", "").split())


def _find_grid(sheet: Spreadsheet, spellings: Spellings) -> _Grid:
    """The separator and the header are those under which a line names the most species."""
    best = None
    best_score = (0, 0)
    for separator in SEPARATORS:
        rows = [
            (line, [_with_single_spaces(cell) for cell in cells])
            for line, cells in sheet.rows(separator)
        ]
        named = [len({spellings[cell] for cell in row if cell in spellings}) for _, row in rows]
        score = (max(named, default=0), sum(named))
        if score <= best_score:
            continue
        top = named.index(max(named))
        if any(named[top + 1 :]):
            header_line, header = rows[top]
            best = _Grid(separator, header_line, header, dict(rows[top + 1 :]))
            best_score = score
    if best is None:
        raise InputError(
            f"{sheet.path}: found no matrix of the case's species. Put their names, spelt as in "
            "the case, along the first row and down the first column."
        )
    return best


def _lacks_corner(grid: _Grid, name_column: int, spellings: Spellings) -> bool:
    """Whether the header leaves out the empty cell above the names, as R's write.table does."""
    corner = cell_at(grid.header, name_column)
    rows = grid.rows.values()
    widths = {_width(row) for row in rows if cell_at(row, name_column) in spellings}
    if not corner or widths != {_width(grid.header) + 1}:
        return False
    return corner in spellings or any(corner == cell_at(row, name_column) for row in rows)


def _width(row: Cells) -> int:
    """How many cells a row has, without the empty ones at its end."""
    return max(column for column, cell in enumerate(row) if cell) + 1


def _locate(
    labels: Mapping[int, str], species: Sequence[str], edge: str, path: Path, mistakes: Mistakes
) -> dict[str, int]:
    """Each species' position among the labels along one `edge`: "row" or "column"."""
    spellings = _spellings(species)
    positions: dict[str, int] = {}
    unknown = []
    for position, label in labels.items():
        if label not in spellings:
            unknown.append(label)
        elif spellings[label] in positions:
            mistakes.found.append(f'{path}: "{label}" has two {edge}s. Keep one.')
        else:
            positions[spellings[label]] = position
    unknown = [label for label in unknown if label]
    for name in species:
        if name not in positions:
            match = nearest(name, unknown)
            advice = f'Is "{match}" meant? Spell it as in the case.' if match else "Add one."
            mistakes.found.append(f'{path}: "{name}" has no {edge}. {advice}')
    if unknown:
        listed = ", ".join(map(shown, unknown[:_MOST_NAMES_LISTED]))
        mistakes.notes.append(
            f"{path}: these {edge}s name no species of the case, and are left out: {listed}."
        )
    return positions
