"""Reading CSV files as Excel, R and databases save them.

`Spreadsheet.rows` gives any file's cells, and `Spreadsheet.records` a table with a record to a row.
Whatever is left out below the header, other than blank lines and plain comments, is noted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice
from pathlib import Path
from typing import Self

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.files.numbers import is_marked_missing, is_number, read_number, read_plain_numbers
from lvfem.case.files.rows import Cells, RowSplitter, cell_at, cleaned
from lvfem.case.files.text import read_text
from lvfem.errors import InputError, count

SEPARATORS = ",;\t| "
"""In the order in which they are tried."""

type KeyColumns = Callable[[Cells], Sequence[int]]
"""Gives the columns in which every record has a number, or none if a row is not the header."""

_LARGEST = 200_000_000
"""Bytes: a few million records, whose cells take about ten times as much memory."""
_MOST_LINES_ABOVE_HEADER = 10_000
_ROWS_THAT_SHOW_NAMES = 100
"""How many rows are looked at to tell whether each begins with a name."""
_MOST_LINES_LISTED = 5


@dataclass(frozen=True)
class Records:
    """The rows below a header, each with the number of its line."""

    path: Path
    separator: str
    header: Cells
    rows: Sequence[Cells]
    lines: Sequence[int]

    def cells(self, column: int) -> list[str]:
        return [cell_at(row, column) for row in self.rows]

    def numbers(self, column: int, decimal: str | None) -> Floats:
        """A column's numbers. The first cell that holds none is refused, with its line."""
        cells = self.cells(column)
        values = read_plain_numbers(cells, decimal)
        if values is not None:
            return values
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = read_number(cell, decimal)
            except InputError as error:
                where = f"{self.path}, line {self.lines[index]}, under {self.header[column]}"
                raise InputError(f"{where}: {error}") from None
        return values

    def having(self, columns: Sequence[int], what: str, notes: list[str]) -> Self:
        """The records with a value in all these columns. A note counts those that lack `what`."""
        is_kept = np.ones(len(self.rows), dtype=bool)
        for column in columns:
            has_value = [bool(cell) and not is_marked_missing(cell) for cell in self.cells(column)]
            is_kept &= np.array(has_value, dtype=bool)
        skipped = list(compress(self.lines, ~is_kept))
        if not skipped:
            return self
        notes.append(
            f"{self.path}: skipped {len(skipped):,} of {count(len(self.rows), 'record')} "
            f"for having no {what} ({_listed(skipped)})."
        )
        rows = list(compress(self.rows, is_kept))
        return replace(self, rows=rows, lines=list(compress(self.lines, is_kept)))


@dataclass(frozen=True)
class _Header:
    cells: Cells
    separator: str
    last_line: int


@dataclass(frozen=True)
class Spreadsheet:
    """The lines of a CSV file, whose separator is not yet known."""

    path: Path
    lines: Sequence[str]

    @classmethod
    def read(cls, path: Path, notes: list[str]) -> Self:
        return cls(path, read_text(path, notes, _LARGEST).split("\n"))

    def rows(self, separator: str) -> list[tuple[int, Cells]]:
        """Every row that is not blank, with the number of its line."""
        splitter = RowSplitter(self.lines, separator, _has_number)
        return [(line, cells) for line, _, cells in splitter.rows()]

    def records(self, key_columns: KeyColumns, notes: list[str]) -> Records | None:
        """The records below the first header, or None if there is no header."""
        header = self._find_header(key_columns)
        if header is None:
            return None
        has_row_names = self._has_row_names(header, notes)
        headings = ["", *header.cells] if has_row_names else header.cells
        records = self._read_body(header, headings, key_columns(headings), notes)
        for line, row in zip(records.lines, records.rows, strict=True):
            if len(row) > len(headings) and any(map(cleaned, row[len(headings) :])):
                raise InputError(
                    f"{self.path}, line {line}: it has more values than the header. "
                    "Write decimals with a point, and quote text."
                )
            if has_row_names and len(row) < len(headings):
                raise InputError(
                    f"{self.path}, line {line}: it has fewer values than the rows above, which "
                    "begin with R's row names. Give every column a heading."
                )
        return records

    def _find_header(self, key_columns: KeyColumns) -> _Header | None:
        """A header behind a #, as NumPy writes it, counts only if there is no other."""
        top = self.lines[:_MOST_LINES_ABOVE_HEADER]
        uncommented = [line.removeprefix("#") for line in top]

        def is_whole(cells: Cells) -> bool:
            return _has_number(cells) or bool(key_columns(cells))

        for lines in (top, uncommented):
            for separator in SEPARATORS:
                for _, last_line, cells in RowSplitter(lines, separator, is_whole).rows():
                    if len(cells) > 1 and not _starts_with_hash(cells) and key_columns(cells):
                        return _Header([cleaned(cell) for cell in cells], separator, last_line)
        return None

    def _has_row_names(self, header: _Header, notes: list[str]) -> bool:
        """Whether each row begins with a name that has no heading, as R's write.table saves it.

        A decimal comma also makes a cell too many. So the names must be in quotes, or be 1, 2, 3.
        """
        splitter = RowSplitter(self.lines, header.separator, _has_number)
        body = (row for row in splitter.rows(header.last_line) if not _starts_with_hash(row[2]))
        names = []
        are_quoted = True
        ends_with_value = False
        for line, _, cells in islice(body, _ROWS_THAT_SHOW_NAMES):
            if len(cells) != len(header.cells) + 1:
                return False
            names.append(cleaned(cells[0]))
            are_quoted &= self.lines[line - 1].startswith('"')
            ends_with_value |= bool(cleaned(cells[-1]))
        if not ends_with_value:
            return False
        is_all_quoted = not any(map(is_number, self.lines[line - 1].split(header.separator)))
        if are_quoted and not is_all_quoted:
            return True
        if names != [str(number) for number in range(1, len(names) + 1)]:
            return False
        notes.append(
            f"{self.path}: each row has one value more than the header, so the first was taken "
            "for R's row number. Give every column a heading."
        )
        return True

    def _read_body(
        self, header: _Header, headings: Cells, keys: Sequence[int], notes: list[str]
    ) -> Records:
        """The rows below the header, less comments and repeats of the header."""

        def is_record(cells: Cells) -> bool:
            values = [cell_at(cells, column) for column in keys]
            return all(is_number(value) or is_marked_missing(value) for value in values)

        splitter = RowSplitter(self.lines, header.separator, is_record, len(headings))
        rows: list[Cells] = []
        lines: list[int] = []
        records_with_hash = []
        comments = set()
        comments_with_numbers = []
        for line, _, cells in splitter.rows(header.last_line):
            first = cleaned(cells[0])
            if first == header.cells[0] and list(map(cleaned, cells)) == header.cells:
                continue
            if first.startswith("#"):
                if not is_record(cells):
                    comments.add(line)
                    if _may_be_record(cells, keys, header.separator):
                        comments_with_numbers.append(line)
                    continue
                if not is_marked_missing(first):
                    records_with_hash.append(line)
            # Tuples of strings cost the garbage collector nothing.
            rows.append(tuple(cells))
            lines.append(line)

        stray_quotes = [line for line in splitter.stray_quotes if line not in comments]
        findings = {
            "a quote that has no partner was read as an ordinary letter": stray_quotes,
            "a row that starts with # has all its numbers, so it was read as a record. "
            "To leave it out, delete it": records_with_hash,
            "a row that starts with # was skipped as a comment, though it has numbers. "
            "To have it read, remove the #": comments_with_numbers,
        }
        for finding, found_at in findings.items():
            if found_at:
                notes.append(f"{self.path}, {_listed(found_at)}: {finding}.")
        return Records(self.path, header.separator, headings, rows, lines)


def _has_number(cells: Cells) -> bool:
    return any(is_number(cleaned(cell)) for cell in cells)


def _starts_with_hash(cells: Cells) -> bool:
    return cell_at(cells, 0).startswith("#")


def _may_be_record(comment: Cells, keys: Sequence[int], separator: str) -> bool:
    """Whether a comment has a number where a record has one."""
    cells = [cleaned(comment[0]).lstrip("#"), *comment[1:]]
    if separator == " " and not cells[0]:
        del cells[0]
    return any(is_number(cell_at(cells, column)) for column in keys)


def _listed(lines: Sequence[int]) -> str:
    """Lines' numbers in words: "line 3", or "lines 3, 4, 5, 6, 7 and 20 more"."""
    text = ", ".join(map(str, lines[:_MOST_LINES_LISTED]))
    if len(lines) > _MOST_LINES_LISTED:
        text += f" and {len(lines) - _MOST_LINES_LISTED:,} more"
    return f"line {text}" if len(lines) == 1 else f"lines {text}"
