"""A habitat's place on the Earth. Its x and y are then kilometres."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError

LON_LAT = "EPSG:4326"
_FAITHFUL, _TOLERABLE = 0.03, 0.1
"""By how much a projection may stretch local distances."""


@dataclass(frozen=True)
class Projection:
    crs: str
    """The projection in which x and y are measured."""
    km_per_unit: float
    source: str
    """The coordinate system of the habitat's file."""
    description: str

    def from_crs(self, crs: str, x: Any, y: Any) -> Floats:
        """Rows x and y. What cannot be projected is infinite."""
        return np.array(_transformer(crs, self.crs).transform(x, y)) * self.km_per_unit

    def to_crs(self, crs: str, x: Any, y: Any) -> Floats:
        return np.array(
            _transformer(self.crs, crs).transform(
                np.divide(x, self.km_per_unit), np.divide(y, self.km_per_unit)
            )
        )


def read_crs(given: Any) -> str | None:
    """As WKT; or None for "none", and for a local grid that is tied to no place."""
    if not given or str(given).lower() == "none":
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(given).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'"{str(given)[:60]}" is no known coordinate system. Give a code such as "EPSG:27700", or "none".'
        ) from None
    return crs.to_wkt() if crs.is_geographic or crs.is_projected else None


def is_geographic(crs: str) -> bool:
    import pyproj

    return pyproj.CRS(crs).is_geographic


def is_same_crs(first: str, second: str) -> bool:
    import pyproj

    return pyproj.CRS(first).equals(second, ignore_axis_order=True)


def central_longitude(longitudes: Floats) -> float:
    """The middle of the shortest arc that holds them all."""
    around = np.sort(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    widest = gaps.argmax()
    return float(around[widest] + gaps[widest] / 2) % 360 - 180


def choose_projection(source: str, points: Floats, notes: list[str]) -> Projection:
    """For a habitat with these points on its edge."""
    import pyproj

    crs = pyproj.CRS(source)
    lon, lat = _transformer(source, LON_LAT).transform(*points)
    if not np.isfinite([lon, lat]).all() or np.abs(lat).max() > 90 + 1e-6:
        raise InputError(
            f"its coordinates, which reach {np.abs(points).max():g}, do not fit its coordinate system, {crs.name}. "
            'Give the right one as crs = "EPSG:...", or crs = "none".'
        )
    if (
        crs.is_projected
        and "Pseudo" not in crs.name + crs.to_wkt()
        and _stretch(crs, lon, lat) <= _FAITHFUL
    ):
        return own_projection(source)
    middle = (round(central_longitude(lon), 9), round((lat.min() + lat.max()) / 2, 9))
    if np.abs((lon - middle[0] + 180) % 360 - 180).max() > 150 and np.ptp(np.sign(lat)) == 0:
        middle = (0.0, 90.0 * np.sign(lat[0]))
    local = pyproj.CRS(proj="laea", lon_0=middle[0], lat_0=middle[1], datum="WGS84", units="m")
    if (stretch := _stretch(local, lon, lat)) > _TOLERABLE:
        notes.append(
            f"the habitat is so large that a flat map stretches distances by up to {stretch:.0%}. Areas are kept."
        )
    place = f"longitude {middle[0]:.6g}, latitude {middle[1]:.6g}"
    return Projection(local.to_wkt(), 1e-3, source, f"km east and north of {place} (equal-area)")


def own_projection(source: str) -> Projection:
    import pyproj

    crs = pyproj.CRS(source)
    if not crs.is_projected:
        raise InputError(
            f"{crs.name} is in degrees, which are no distances. Give a projected coordinate system."
        )
    return Projection(
        source, crs.axis_info[0].unit_conversion_factor / 1000, source, f"km in {crs.name}"
    )


def _stretch(crs: Any, lon: Floats, lat: Floats) -> float:
    import pyproj

    some = slice(None, None, 1 + len(lon) // 200)
    factors = pyproj.Proj(crs).get_factors(lon[some], np.clip(lat[some], -89.9, 89.9))
    return float(np.abs(np.subtract([factors.tissot_semimajor, factors.tissot_semiminor], 1)).max())


@cache
def _transformer(source: str, target: str) -> Any:
    import pyproj

    # Grids fetched on the fly would make the mesh depend on the network.
    pyproj.network.set_network_enabled(False)
    return pyproj.Transformer.from_crs(source, target, always_xy=True)
