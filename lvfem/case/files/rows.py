"""Splitting a spreadsheet's lines into cells, so that no stray quote swallows a row."""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

type Cells = Sequence[str]

_MOST_LINES_IN_A_ROW = 200
"""A quote that stays open for longer is taken for a stray one. This bounds the work for each."""
_PADDING = " \t\xa0\u200b\u202f\ufeff"


def cleaned(cell: str) -> str:
    """A cell without the spaces, visible or not, at its ends."""
    return cell.strip(_PADDING)


def cell_at(cells: Cells, column: int) -> str:
    """A row's cleaned cell, which is empty if the row ends before it."""
    return cleaned(cells[column]) if column < len(cells) else ""


@dataclass
class RowSplitter:
    """Splits lines as CSV, except that a quote is an ordinary letter where it would hide a row.

    Quotes are right in files from Excel and R, and mean nothing in tab-separated downloads. No
    setting tells the two apart, so a doubtful quote is judged by which reading keeps more rows.
    """

    lines: Sequence[str]
    separator: str
    is_whole: Callable[[Cells], bool]
    """Whether some cells are a whole row of this sheet."""
    width: int = 0
    """How many cells a row should have, if that is known."""
    stray_quotes: list[int] = field(default_factory=list)
    """The numbers of the lines so far in which a quote was taken for an ordinary letter."""

    def __post_init__(self) -> None:
        # Readers are made by the million, and much faster from a ready dialect.
        self._dialect = csv.reader(
            [], delimiter=self.separator, skipinitialspace=self.separator != "\t"
        ).dialect

    def rows(self, start: int = 0) -> Iterator[tuple[int, int, Cells]]:
        """The rows that are not blank from the index `start` on.

        Each comes as the numbers of its first and its last line, counted from 1, and its cells.
        """
        filling = f'{_PADDING}"{self.separator}'
        last_line = start
        while last_line < len(self.lines):
            index = last_line
            line = self.lines[index]
            if '"' in line:
                cells, line_count = self._split_with_quotes(index)
            else:
                cells = self._split_plainly(line)
                line_count = 1
            last_line += line_count
            if line_count > 1 or line.strip(filling):
                yield index + 1, last_line, cells

    def _split_plainly(self, text: str) -> list[str]:
        cells = text.split(self.separator)
        if self.separator == " ":
            return [cell for cell in cells if cell]
        return cells

    def _split_with_quotes(self, index: int) -> tuple[list[str], int]:
        """The cells of the row that starts at this line, and how many lines it takes."""
        line = self.lines[index]
        cells, is_open = self._split_alone(line)
        if is_open:
            joined = self._join_lines(index)
            if joined:
                return joined
            self.stray_quotes.append(index + 1)
        elif len(cells) < self.width and self._quotes_hide_cells(line, cells):
            self.stray_quotes.append(index + 1)
            cells = self._split_plainly(line)
        return cells, 1

    def _split_alone(self, line: str) -> tuple[list[str], bool]:
        """A line's cells if a quote that it leaves open is ignored, and whether it leaves one."""
        try:
            cells = next(csv.reader([line + "\n"], self._dialect))
        except csv.Error:
            # A cell is longer than the csv module allows, like a polygon from a GIS.
            return self._split_with_long_cells(line), False
        if not cells or not cells[-1].endswith("\n"):
            return cells, False
        return [*cells[:-1], *self._split_plainly(cells[-1].removesuffix("\n"))], True

    def _split_with_long_cells(self, line: str) -> list[str]:
        usual_limit = csv.field_size_limit(len(line) + 1)
        try:
            return next(csv.reader([line], self._dialect))
        finally:
            csv.field_size_limit(usual_limit)

    def _join_lines(self, index: int) -> tuple[list[str], int] | None:
        """The row whose quoted cell holds line breaks, and its count of lines. None if stray."""
        lines = self.lines[index : index + _MOST_LINES_IN_A_ROW]
        # The reader gets as far as the extra line only if the quote is never closed.
        reader = csv.reader((line + "\n" for line in (*lines, "")), self._dialect)
        try:
            cells = next(reader)
        except csv.Error:
            return None
        if reader.line_num > len(lines):
            return None
        alone = [self._split_alone(line)[0] for line in lines[: reader.line_num]]
        whole_if_apart = sum(1 for row in alone if self.is_whole(row))
        whole_if_joined = 1 if self.is_whole(cells) else 0
        if whole_if_apart > whole_if_joined:
            return None
        return cells, reader.line_num

    def _quotes_hide_cells(self, line: str, cells: Cells) -> bool:
        """Whether a row is short because two stray quotes in it have paired up."""
        plain = self._split_plainly(line)
        if len(plain) != self.width or not self.is_whole(plain):
            return False
        try:
            next(csv.reader([line], self._dialect, strict=True))
        except csv.Error:
            return True
        return not self.is_whole(cells)
