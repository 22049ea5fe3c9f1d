"""Dates as spreadsheets write them, as years with a fraction."""

import re
from collections.abc import Collection
from datetime import datetime

from lvfem.case.mistakes import shown
from lvfem.errors import InputError

_TIME = r"(?:[ T]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AaPp][Mm])?(?: ?Z|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d{{1,2}})[-/.](\d{{1,2}}){_TIME}")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}){_TIME}")
_NAMED_MONTH = ("%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y")
_MONTHS = 12


def years_of(cells: Collection[str], date_format: str | None) -> dict[str, float]:
    """The year of each cell that is a date. It raises if they could be read in two ways."""
    if date_format:
        dates = {cell: _in_format(cell, [date_format]) for cell in cells}
    else:
        is_day_first = _is_day_first(cells)
        dates = {cell: _guessed(cell, is_day_first) for cell in cells}
    return {cell: _year_of(date) for cell, date in dates.items() if date}


def _is_day_first(cells: Collection[str]) -> bool:
    matches = [match for match in map(_YEAR_LAST.fullmatch, sorted(cells)) if match]
    may_be_first, may_be_second = (
        all(int(match[other]) <= _MONTHS for match in matches) for other in (2, 1)
    )
    doubtful = [match[0] for match in matches if int(match[1]) != int(match[2])]
    if doubtful and may_be_first == may_be_second:
        raise InputError(
            f"nothing tells whether {shown(doubtful[0])} has the day or the month first. "
            'Give date_format = "%d/%m/%Y" or "%m/%d/%Y".'
        )
    return may_be_first


def _guessed(cell: str, is_day_first: bool) -> datetime | None:
    match = _YEAR_FIRST.fullmatch(cell) or _YEAR_LAST.fullmatch(cell)
    if match is None:
        return _in_format(cell, _NAMED_MONTH)
    *numbers, half = match.groups()
    year, month, day, hour, minute, second = (int(number or 0) for number in numbers)
    if match.re is _YEAR_LAST:
        year, month, day = (day, month, year) if is_day_first else (day, year, month)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def _in_format(cell: str, formats: Collection[str]) -> datetime | None:
    for date_format in formats:
        try:
            return datetime.strptime(cell, date_format).replace(tzinfo=None)
        except (ValueError, re.error):
            continue
    return None


def _year_of(date: datetime) -> float:
    new_year = datetime(date.year, 1, 1)
    days = (datetime(date.year, 12, 31) - new_year).days + 1
    return date.year + (date - new_year).total_seconds() / 86400 / days
