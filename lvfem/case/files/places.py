"""Places as users give them: in degrees or as x and y, inline or in a spreadsheet."""

import functools
import re
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lvfem.arrays import AXES, Floats, Points, describe_point
from lvfem.case.files.numbers import EITHER_MARK, decimal_mark
from lvfem.case.files.rows import Cells
from lvfem.case.files.spreadsheet import Spreadsheet
from lvfem.case.mistakes import shown
from lvfem.errors import InputError
from lvfem.geo.projection import LON_LAT
from lvfem.habitat.base import HabitatSummary

_DEGREES = ("lon", "lat")
_XY = ("x", "y")
_SPELLINGS = {
    **dict.fromkeys(("long", "lng", "longitude", "decimallongitude"), "lon"),
    **dict.fromkeys(("latitude", "decimallatitude"), "lat"),
    "xkm": "x",
    "ykm": "y",
}
"""Other names of the coordinates, in lower case and without punctuation."""
_NO_COORDINATE_SYSTEM = (
    "the habitat has no coordinate system, so give x and y; or give habitat.crs."
)


@dataclass(frozen=True)
class Places:
    """Places as they were written, with the other numbers that came with them."""

    given: Floats
    """Two rows: longitude and latitude, or x and y."""
    in_degrees: NDArray[np.bool_]
    values: Mapping[str, Floats]
    """The other numbers, by name. NaN where a place has none."""
    label: str
    """What messages call a place, before its number: "site", or "sites.csv, line"."""
    numbers: Sequence[int]
    may_be_degrees: bool = False
    """Whether they stand under x and y with no unit, where a GIS also puts degrees."""

    def __len__(self) -> int:
        return len(self.numbers)

    def where(self, index: int) -> str:
        return f"{self.label} {self.numbers[index]}"

    def points(self, summary: HabitatSummary) -> Points:
        """Their x and y in the habitat. What cannot be projected is infinite."""
        points = self.given.copy()
        if not self.in_degrees.any():
            return points
        if summary.projection is None:
            raise InputError(
                f"{self.where(int(self.in_degrees.argmax()))}: {_NO_COORDINATE_SYSTEM}"
            )
        points[:, self.in_degrees] = _projected(self.given[:, self.in_degrees], summary)
        return points

    def other_readings(self, index: int, summary: HabitatSummary) -> dict[str, Floats]:
        """Where a place would be if a common slip had been made, by the advice for that slip."""
        given = self.given[:, index]
        if summary.projection is None:
            return {}
        if self.in_degrees[index]:
            return {"Longitude and latitude seem to be swapped.": _projected(given[::-1], summary)}
        return {
            "Its x and y seem to be degrees: call them lon and lat.": _projected(given, summary),
            "Its x and y seem to be metres: give kilometres.": given / 1000,
        }

    def look_like_degrees(self, summary: HabitatSummary) -> bool:
        """Whether most of the x and y would also be within the habitat's extent as degrees."""
        if not self.may_be_degrees or summary.projection is None or not len(self):
            return False
        if (np.abs(self.given).max(axis=1) > (360, 90)).any():
            return False
        points = _projected(self.given, summary)
        lowest, highest = summary.extent[:2].T
        is_within = ((lowest <= points.T) & (highest >= points.T)).all(axis=1)
        return bool(is_within.mean() >= 0.5)


def read_places(
    path: Path, others: Sequence[str], notes: list[str], unasked: Sequence[str] = ()
) -> Places:
    """The places in a spreadsheet, with those of the columns `others` that it has.

    A column that is `unasked` would be read if the case gave a key of its name, so it gets a note.
    """
    records = Spreadsheet.read(path, notes).records(place_columns, notes)
    if records is None:
        raise InputError(
            f"{path}: found no header with lon and lat, or x and y. "
            "Name the columns in the first line."
        )
    names = [_meaning(heading) for heading in records.header]
    pair = _pair_among(names)
    columns = {name: names.index(name) for name in (*pair, *others) if name in names}
    for name in columns:
        if names.count(name) > 1:
            raise InputError(f"{path}: two columns give {name}. Keep one.")

    for name in set(unasked).intersection(names):
        notes.append(
            f"{path}: its column {name} is ignored. To use it, give {name} in the case too."
        )

    records = records.having([columns[name] for name in pair], "place", notes)
    cells = [cell for column in columns.values() for cell in records.cells(column)]
    decimal = decimal_mark(cells, records.separator)
    values = {
        name: records.numbers(column, EITHER_MARK if name in _DEGREES else decimal)
        for name, column in columns.items()
    }
    says_km = all("km" in records.header[columns[name]].lower() for name in pair)
    return Places(
        given=np.array([values.pop(name) for name in pair]),
        in_degrees=np.full(len(records.lines), pair == _DEGREES),
        values=values,
        label=f"{path}, line",
        numbers=records.lines,
        may_be_degrees=pair == _XY and not says_km,
    )


def read_inline_sites(
    sites: Sequence[Any], others: Sequence[str], summary: HabitatSummary, notes: list[str]
) -> Places:
    """The places in a case's list. On a map, [a, b] is a longitude and a latitude."""
    bare_pair = _DEGREES if summary.projection else _XY
    tables = []
    for number, site in enumerate(sites, start=1):
        try:
            tables.append(_read_site(site, bare_pair, others))
        except InputError as error:
            raise InputError(f"site {number}: {error}") from None
        unused = [name for name in (*_DEGREES, *_XY) if name in tables[-1]]
        unused = [name for name in unused if name not in _pair_among(tables[-1])]
        if unused:
            used = " and ".join(_pair_among(tables[-1]))
            notes.append(f"site {number} is placed by {used}. Remove {' and '.join(unused)}.")
    if summary.projection and any(isinstance(site, list) for site in sites):
        notes.append(_reading_taken("a site", "[longitude, latitude]"))
    pairs = [_pair_among(table) for table in tables]
    given = [[table[name] for name in pair] for table, pair in zip(tables, pairs, strict=True)]
    return Places(
        given=np.array(given, dtype=np.float64).reshape(-1, 2).T,
        in_degrees=np.array([pair == _DEGREES for pair in pairs], dtype=bool),
        values={name: np.array([table.get(name, np.nan) for table in tables]) for name in others},
        label="site",
        numbers=range(1, len(tables) + 1),
    )


def read_point(given: Any, summary: HabitatSummary, notes: list[str]) -> Floats:
    """A place at which to measure. On a map, [a, b] is x and y in kilometres."""
    axes = AXES[: summary.dimension]
    if isinstance(given, dict):
        table = {_meaning(name): value for name, value in given.items()}
        is_well_formed = len(table) == len(given)
    else:
        numbers = given if isinstance(given, list) else [given]
        table = dict(zip(axes, numbers, strict=False))
        is_well_formed = len(numbers) == len(axes)
    in_degrees = summary.dimension == 2 and set(table) == set(_DEGREES)
    is_place = in_degrees or set(table) == set(axes)
    if not (is_well_formed and is_place and all(map(is_finite_number, table.values()))):
        listed = ", ".join(axes)
        forms = f"[{listed}] or {{ {listed} }}"
        if summary.dimension == 2:
            forms += ", or { lon, lat }"
        raise InputError(f"expected {forms}, not {shown(given)}.")

    if not in_degrees:
        if summary.projection and summary.dimension == 2 and isinstance(given, list):
            notes.append(_reading_taken("a measured place", "[x, y] in kilometres"))
        return np.array([table[axis] for axis in axes], dtype=np.float64)
    if summary.projection is None:
        raise InputError(_NO_COORDINATE_SYSTEM)
    point = _projected(np.array([table["lon"], table["lat"]], dtype=np.float64), summary)
    if not np.isfinite(point).all():
        raise InputError(
            f"{describe_point(point)} is not on the map. Check the longitude and latitude."
        )
    return point


def is_finite_number(value: Any) -> bool:
    """Whether a case's value is a number that a float can hold. True and false are none."""
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _read_site(site: Any, bare_pair: Sequence[str], others: Sequence[str]) -> dict[str, float]:
    """An inline site's numbers, by their usual names."""
    table: dict[str, Any] = {}
    if isinstance(site, list) and len(site) == len(bare_pair):
        table = dict(zip(bare_pair, site, strict=True))
    elif isinstance(site, dict):
        table = {_meaning(name): value for name, value in site.items() if name != "name"}
    has_unknown_key = not set(table) <= {*_DEGREES, *_XY, *others}
    if has_unknown_key or not _pair_among(table) or not all(map(is_finite_number, table.values())):
        first, second = bare_pair
        raise InputError(
            f"expected {{ {first} = ..., {second} = ... }} with numbers, not {shown(site)}."
        )
    if "lon" in table and "lat" not in table:
        raise InputError("has lon but no lat. Give lon and lat, or x and y.")
    return {name: float(value) for name, value in table.items()}


def _reading_taken(what: str, reading: str) -> str:
    return (
        f"{what} given as [a, b] was read as {reading}. To say which is meant, write "
        "{ lon = a, lat = b } or { x = a, y = b }."
    )


def _projected(degrees: Floats, summary: HabitatSummary) -> Floats:
    assert summary.projection, "every caller has looked"
    # pyproj takes an array of one number for a scalar, which NumPy deprecates.
    longitudes, latitudes = degrees.tolist()
    return summary.projection.from_crs(LON_LAT, longitudes, latitudes)


@functools.lru_cache(maxsize=1024)
def _meaning(heading: str) -> str:
    """A heading's usual name: "lon" for "Longitude (°)"."""
    word = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[\W_]", "", heading).lower()
    return _SPELLINGS.get(word, word)


def _pair_among(names: Collection[str]) -> tuple[str, ...]:
    """The names that give a place, with degrees before x and y. Empty if there are none."""
    for pair in (_DEGREES, _XY):
        if all(name in names for name in pair):
            return pair
    return ()


def says_degrees(headings: Cells) -> bool:
    """Whether the headings of a place are longitude and latitude."""
    return tuple(map(_meaning, headings)) == _DEGREES


def place_columns(headings: Cells, dimension: int = 2) -> list[int]:
    """The columns that give a place, or none."""
    names = [_meaning(heading) for heading in headings]
    if dimension == 1:
        return [names.index("x")] if "x" in names else []
    return [names.index(name) for name in _pair_among(names)]
