"""A competition matrix from a spreadsheet: the row's species is held back by the column's."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from lvfem.case.files.text import decode
from lvfem.case.mistakes import Mistakes, shown
from lvfem.errors import InputError, nearest

type Matrix = dict[str, dict[str, float]]
type Rows = list[tuple[int, list[str]]]

_SEPARATORS = ",;\t| "
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def read_matrix(content: bytes, path: Path, species: Sequence[str], mistakes: Mistakes) -> Matrix:
    text = decode(content, path, mistakes.notes)
    spellings = _spellings(species)
    separator, rows = _find_table(text, path, spellings)
    (header_line, header), body = rows[0], rows[1:]
    label = min(k for _, row in body for k, cell in enumerate(row) if cell in spellings)
    widths = {_width(row) for _, row in body if _cell(row, label) in spellings}
    # R's write.table leaves out the empty corner.
    if (
        _cell(header, label)
        and widths == {_width(header) + 1}
        and _lacks_corner(header, body, label, spellings)
    ):
        header = ["", *header]
    titles = [
        (k, cell) for k, cell in enumerate(header) if k > label or (k < label and cell in spellings)
    ]
    columns = _locate(titles, species, "column", path, mistakes)
    lines = _locate([(n, _cell(row, label)) for n, row in body], species, "row", path, mistakes)
    by_line = dict(body)
    for name, line in lines.items():
        if any(cell and not _cell(header, k) for k, cell in enumerate(by_line[line]) if k > label):
            mistakes.found.append(
                f'{path}, line {line}: the row of "{name}" has a value under no name in line {header_line}. '
                "Remove it; if it is half of a number with a decimal comma, write that with a point."
            )
    cells = {
        (held, by): _cell(by_line[line], k)
        for held, line in lines.items()
        for by, k in columns.items()
    }
    decimal = decimal_mark(list(cells.values()), separator)
    matrix: Matrix = {name: {} for name in lines}
    for (held, by), cell in cells.items():
        try:
            matrix[held][by] = read_number(cell, decimal)
        except InputError as error:
            mistakes.found.append(f'{path}, line {lines[held]}, under "{by}": {error}')
    return matrix


def _spellings(species: Sequence[str]) -> dict[str, str]:
    """Each name; and in other letter cases, or as R's make.names turns it, unless that could be two species."""
    in_r = [
        re.sub(r"^(?=[\W\d_])", "X", re.sub(r"[^\w.]", "\0", name)).replace("\0", ".")
        for name in species
    ]
    others = [
        (spelt, name)
        for name, respelt in zip(species, in_r, strict=True)
        for spelt in {respelt, name.lower(), name.upper(), name.title(), name.capitalize()}
    ]
    uses = Counter(spelt for spelt, _ in others)
    unique = {spelt: name for spelt, name in others if uses[spelt] == 1}
    return unique | {_cleaned(name): name for name in species}


def _find_table(text: str, path: Path, spellings: dict[str, str]) -> tuple[str, Rows]:
    """The separator and the header are those under which a line names the most species."""
    best: tuple[int, int, str, Rows] = (0, 0, "", [])
    for separator in _SEPARATORS:
        reader = csv.reader(
            io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t"
        )
        try:
            rows = [(reader.line_num, [_cleaned(cell) for cell in row]) for row in reader]
        except csv.Error:
            continue
        rows = [(line, row) for line, row in rows if any(row)]
        named = [len({spellings[cell] for cell in row if cell in spellings}) for _, row in rows]
        if (
            any(named)
            and any(named[named.index(max(named)) + 1 :])
            and (max(named), sum(named)) > best[:2]
        ):
            best = (max(named), sum(named), separator, rows[named.index(max(named)) :])
    if not best[3]:
        raise InputError(
            f"{path}: found no matrix of the case's species. Put their names, spelt as in the case, "
            "along the first row and down the first column."
        )
    return best[2:]


def _locate(
    labels: list[tuple[int, str]], species: Sequence[str], edge: str, path: Path, mistakes: Mistakes
) -> dict[str, int]:
    spellings = _spellings(species)
    found: dict[str, int] = {}
    for position, label in labels:
        if label in spellings and found.setdefault(spellings[label], position) != position:
            mistakes.found.append(f'{path}: "{label}" has two {edge}s. Keep one.')
    others = [label for _, label in labels if label and label not in spellings]
    for name in species:
        if name not in found:
            match = nearest(name, others)
            advice = f'Is "{match}" meant? Spell it as in the case.' if match else "Add one."
            mistakes.found.append(f'{path}: "{name}" has no {edge}. {advice}')
    if others:
        listed = ", ".join(map(shown, others[:10]))
        mistakes.notes.append(
            f"{path}: these {edge}s name no species of the case, and are left out: {listed}."
        )
    return found


def decimal_mark(cells: list[str], separator: str) -> str | None:
    """The mark that the file uses for decimals, if anything in it tells."""
    sure = {
        mark
        for cell in cells
        for mark in ".,"
        if mark in cell and not _MAYBE_THOUSANDS.fullmatch(cell)
    }
    if len(sure) == 1:
        return sure.pop()
    return "." if separator != ";" and not sure else None


def read_number(cell: str, decimal: str | None) -> float:
    plain = cell.replace("−", "-")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain.replace(",", "."))):
        found = f"{shown(cell)} is not a plain number" if cell else "the cell is empty"
        raise InputError(f"{found}. Write one such as 0.5, or 0.")
    if _MAYBE_THOUSANDS.fullmatch(plain) and (decimal is None or decimal not in plain):
        raise InputError(
            f"{shown(cell)} could be {value:g} or {1000 * value:g}. Write {plain}0 or {1000 * value:g}."
        )
    return value


def _cleaned(cell: str) -> str:
    return " ".join(cell.replace("\u200b", "").split())


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _width(row: list[str]) -> int:
    return max(k for k, cell in enumerate(row) if cell) + 1


def _lacks_corner(header: list[str], body: Rows, label: int, spellings: dict[str, str]) -> bool:
    return header[label] in spellings or any(header[label] == _cell(row, label) for _, row in body)
