"""A habitat's place on the Earth. Its x and y are then kilometres.

pyproj is imported only where it is used, since it is slow to load and most boxes never need it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError

if TYPE_CHECKING:
    import pyproj

LON_LAT = "EPSG:4326"
HIGHEST_LATITUDE = 90 + 1e-6
"""The pole, with room for a file's rounding."""
WHOLE_GLOBE = "it covers nearly the whole globe, which no flat map can show. Give a part of it."
_FAITHFUL_STRETCH = 0.03
"""A file's own projection is kept up to this stretch. National grids stay well below it."""
_TOLERABLE_STRETCH = 0.1
"""Above this stretch the user gets a note. It is a judgement, which only a continent exceeds."""
_STRETCH_SAMPLES = 200
"""The stretch is measured at no more points than this. It varies slowly."""
_AROUND_A_POLE = 150
"""A habitat that reaches this many degrees both east and west is taken to surround a pole."""
_NEAR_THE_ANTIPODE = 165
"""Degrees from the centre, beyond which an equal-area map stretches distances over sevenfold."""
_COMPASS_STEP = 1e-3
"""In degrees: short enough to be straight, and long enough to keep its digits."""


@dataclass(frozen=True)
class Projection:
    """The flat map on which a habitat lies. Its fields are stored in run.json."""

    crs: str
    """The projection in which x and y are measured."""
    km_per_unit: float
    """The length of that projection's unit."""
    source: str
    """The coordinate system of the habitat's file."""
    description: str
    """What x and y are, in words."""

    def from_crs(self, crs: str, x: Any, y: Any) -> Floats:
        """Rows x and y in the habitat, of points in `crs`. What cannot be projected is infinite."""
        return _transformed(crs, self.crs, x, y) * self.km_per_unit

    def to_crs(self, crs: str, x: Any, y: Any) -> Floats:
        """Rows x and y in `crs`, of points in the habitat."""
        x = np.divide(x, self.km_per_unit)
        y = np.divide(y, self.km_per_unit)
        return _transformed(self.crs, crs, x, y)

    def compass(self, points: Floats) -> Floats:
        """The unit vectors to the east and to the north, each by axis and point."""
        lon, lat = self.to_crs(LON_LAT, *points[:2])
        # At a pole itself there is no east.
        lat = np.clip(lat, _COMPASS_STEP * 2 - 90, 90 - _COMPASS_STEP * 2)
        directions = []
        for east, north in _COMPASS_STEP * np.eye(2):
            ahead = self.from_crs(LON_LAT, lon + east, lat + north)
            step = ahead - self.from_crs(LON_LAT, lon - east, lat - north)
            directions.append(step / np.linalg.norm(step, axis=0))
        return np.array(directions)


def read_crs(given: Any) -> str | None:
    """A coordinate system as WKT. None for "none", and for a local grid tied to no place."""
    if not given or str(given).lower() == "none":
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(given).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'"{str(given)[:60]}" is no known coordinate system. '
            'Give a code such as "EPSG:27700", or "none".'
        ) from None
    return crs.to_wkt() if crs.is_geographic or crs.is_projected else None


def is_geographic(crs: str) -> bool:
    """Whether the coordinates are longitude and latitude."""
    import pyproj

    return pyproj.CRS(crs).is_geographic


@cache
def whole_turn(crs: str) -> float | None:
    """A turn of the globe in the unit of longitude, such as 360. None if x is no longitude."""
    import pyproj

    system = pyproj.CRS(crs)
    if not system.is_geographic:
        return None
    return round(2 * np.pi / system.axis_info[0].unit_conversion_factor, 9)


def is_same_crs(first: str, second: str) -> bool:
    """Whether two coordinate systems differ at most in their spelling and their axes' order."""
    import pyproj

    return pyproj.CRS(first).equals(second, ignore_axis_order=True)


def to_degrees(crs: str, x: Any, y: Any) -> Floats:
    """Rows of longitude and latitude."""
    return _transformed(crs, LON_LAT, x, y)


def central_longitude(longitudes: Floats) -> float:
    """The middle of the shortest arc that holds all the longitudes."""
    around = np.sort(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    widest = gaps.argmax()
    opposite = float(around[widest] + gaps[widest] / 2)
    return opposite % 360 - 180


def choose_projection(source: str, points: Floats, notes: list[str]) -> Projection:
    """The file's own projection if it keeps distances, or else a local one that keeps areas.

    `points` are rows x and y around or over the habitat, in the coordinate system `source`.
    """
    import pyproj

    crs = pyproj.CRS(source)
    lon, lat = to_degrees(source, *points)
    if not np.isfinite([lon, lat]).all() or np.abs(lat).max() > HIGHEST_LATITUDE:
        raise InputError(
            f"its coordinates, which reach {np.abs(points).max():g}, do not fit its coordinate "
            f'system, {crs.name}. Give the right one as crs = "EPSG:...", or crs = "none".'
        )
    # Web Mercator calls itself "Pseudo-Mercator", and is never kept.
    is_candidate = crs.is_projected and "Pseudo" not in crs.name + crs.to_wkt()
    if is_candidate and _stretch(crs, lon, lat) <= _FAITHFUL_STRETCH:
        return own_projection(source)

    centre_lon, centre_lat = _centre(lon, lat)
    local = pyproj.CRS(proj="laea", lon_0=centre_lon, lat_0=centre_lat, datum="WGS84", units="m")
    if _farthest(centre_lon, centre_lat, lon, lat) > _NEAR_THE_ANTIPODE:
        raise InputError(WHOLE_GLOBE)
    stretch = _stretch(local, lon, lat)
    if stretch > _TOLERABLE_STRETCH:
        notes.append(
            f"the habitat is so large that a flat map stretches distances by up to {stretch:.0%}. "
            "Areas are kept."
        )
    place = f"longitude {centre_lon:.6g}, latitude {centre_lat:.6g}"
    return Projection(local.to_wkt(), 1e-3, source, f"km east and north of {place} (equal-area)")


def own_projection(source: str) -> Projection:
    """A projected coordinate system as it is, but in kilometres."""
    import pyproj

    crs = pyproj.CRS(source)
    if not crs.is_projected:
        raise InputError(
            f"{crs.name} is in degrees, which are no distances. Give a projected coordinate system."
        )
    km_per_unit = crs.axis_info[0].unit_conversion_factor / 1000
    return Projection(source, km_per_unit, source, f"km in {crs.name}")


def _centre(lon: Floats, lat: Floats) -> tuple[float, float]:
    """The longitude and latitude of the points' middle, or of the pole that they surround."""
    centre_lon = round(central_longitude(lon), 9)
    centre_lat = round((lat.min() + lat.max()) / 2, 9)
    reach = np.abs((lon - centre_lon + 180) % 360 - 180).max()
    is_in_one_hemisphere = np.ptp(np.sign(lat)) == 0
    if reach > _AROUND_A_POLE and is_in_one_hemisphere:
        return 0.0, 90.0 * np.sign(lat[0])
    return centre_lon, centre_lat


def _farthest(centre_lon: float, centre_lat: float, lon: Floats, lat: Floats) -> float:
    """The largest angle from the centre to any of the points, in degrees."""
    middle = np.radians(centre_lat)
    along = np.cos(np.radians(lat)) * np.cos(np.radians(lon - centre_lon))
    cosines = np.sin(middle) * np.sin(np.radians(lat)) + np.cos(middle) * along
    return float(np.degrees(np.arccos(cosines.clip(-1, 1))).max())


def _stretch(crs: pyproj.CRS, lon: Floats, lat: Floats) -> float:
    """The largest share by which a projection lengthens or shortens distances at the points."""
    import pyproj

    stride = 1 + len(lon) // _STRETCH_SAMPLES
    # At a pole itself there is no east, and so no scale along it.
    off_the_poles = np.clip(lat[::stride], -89.9, 89.9)
    with _offline():
        factors = pyproj.Proj(crs).get_factors(lon[::stride], off_the_poles)
    scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    return float(np.abs(scales - 1).max())


def _transformed(source: str, target: str, x: Any, y: Any) -> Floats:
    with _offline():
        return np.array(_transformer(source, target).transform(x, y))


@cache
def _transformer(source: str, target: str) -> pyproj.Transformer:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


@contextmanager
def _offline() -> Iterator[None]:
    """Keeps PROJ from fetching grids, which would make results depend on the network.

    All of lvfem's transforms are pyproj's, and the user's own setting is put back after each.
    """
    from pyproj import network

    was_enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_enabled)
