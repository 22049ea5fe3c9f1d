"""Release sites, given inline or as a CSV file."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from lvfem.case.files.matrix import decimal_mark, read_number
from lvfem.case.files.text import decode, read_bytes
from lvfem.case.mistakes import shown
from lvfem.case.sections.schema import SitesSection
from lvfem.errors import InputError
from lvfem.geo.projection import LON_LAT
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.containment import distance_outside
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.tree import PLACE, Source

_COLUMNS = {
    "lon": ("lon", "long", "lng", "longitude", "decimallongitude"),
    "lat": ("lat", "latitude", "decimallatitude"),
    **{name: (name,) for name in ("x", "y", "density", "radius")},
}
_RADIUS_IN_CELLS = 2


def read_sites(
    table: SitesSection, path: Path | None, summary: HabitatSummary, notes: list[str]
) -> Source:
    """Each site adds a smooth hump, which has its density at the centre and none beyond its radius."""
    rows = _from_file(path, notes) if path else _inline(table.sites, summary)
    defaults = {
        "density": table.density,
        "radius": table.radius or _RADIUS_IN_CELLS * summary.cell_size,
    }
    sites = np.array([_placed(where, defaults | row, summary) for where, row in rows])
    if not len(sites):
        raise InputError(f"{path or 'sites'}: there are no sites. Give one at least.")

    def evaluate(place: Scope) -> Value:
        points, total = place.points[:2].T, np.zeros(place.points.shape[1])
        for (*centre, radius, density), near in zip(
            sites,
            scipy.spatial.KDTree(points).query_ball_point(sites[:, :2], sites[:, 2]),
            strict=True,
        ):
            total[near] += (
                density * np.cos(np.pi / 2 * np.hypot(*(points[near] - centre).T) / radius) ** 2
            )
        return total

    return Source("release sites", evaluate, PLACE)


def _placed(where: str, site: dict[str, float], summary: HabitatSummary) -> list[float]:
    frame, radius = summary.projection, site["radius"]
    if radius < summary.cell_size * (1 - 1e-9):
        raise InputError(
            f"{where}: a radius of {radius:g} could miss the nodes. Give {1.005 * summary.cell_size:.3g} or more."
        )
    if "lon" not in site:
        candidates = [(site["x"], site["y"])]
    elif frame is None:
        raise InputError(
            f"{where}: the habitat has no coordinate system, so give x and y; or give habitat.crs."
        )
    else:
        candidates = frame.from_crs(
            LON_LAT, [site["lon"], site["lat"]], [site["lat"], site["lon"]]
        ).T.tolist()
    away = [
        distance_outside(summary, *point) if np.isfinite(point).all() else np.inf
        for point in candidates
    ]
    if away[0] > radius / 2:
        advice = (
            "Longitude and latitude seem to be swapped."
            if min(away) <= radius / 2
            else "Move it, or remove it."
        )
        distance = f"{away[0]:.3g}{' km' * bool(frame)}" if away[0] < np.inf else "far"
        raise InputError(f"{where}: the site is {distance} outside the habitat. {advice}")
    return [*candidates[0], radius, site["density"]]


def _inline(sites: Any, summary: HabitatSummary) -> Iterator[tuple[str, dict[str, float]]]:
    pair = ("lon", "lat") if summary.projection else ("x", "y")
    for number, given in enumerate(sites, start=1):
        site = (
            dict(zip(pair, given, strict=True))
            if isinstance(given, list) and len(given) == 2
            else given
        )
        if isinstance(site, dict):
            site = {_column(name): value for name, value in site.items() if name != "name"}
        if (
            not isinstance(site, dict)
            or "" in site
            or not _has_place(site)
            or not all(
                type(value) in (int, float) and np.isfinite(value) for value in site.values()
            )
        ):
            raise InputError(
                f"site {number}: expected {{ {pair[0]} = ..., {pair[1]} = ... }} with numbers, not {shown(given)}."
            )
        yield f"site {number}", site


def _from_file(path: Path, notes: list[str]) -> Iterator[tuple[str, dict[str, float]]]:
    text = decode(read_bytes(path), path, notes)
    for separator in ",;\t| ":
        reader = csv.reader(
            io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t"
        )
        try:
            rows = [
                (reader.line_num, [cell.strip("\u200b \t\xa0") for cell in row]) for row in reader
            ]
        except csv.Error:
            continue
        rows = [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]
        if (
            top := next(
                (k for k, (_, row) in enumerate(rows) if _has_place(set(map(_column, row)))), None
            )
        ) is not None:
            break
    else:
        raise InputError(
            f"{path}: found no header with lon and lat, or x and y. Name the columns in the first line."
        )
    header, body = (
        [_column(title) for title in rows[top][1]],
        [one for one in rows[top + 1 :] if one[1] != rows[top][1]],
    )
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path}: two columns give {twice[0]}. Keep one.")
    unused = {"x", "y"} if {"lon", "lat"} <= set(header) else {"lon", "lat"}
    columns = {name: k for k, name in enumerate(header) if name and name not in unused}
    decimal = decimal_mark(
        [row[k] for _, row in body for k in columns.values() if k < len(row)], separator
    )
    for line, row in body:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: it has more values than the header. Write decimals with a point, and quote text."
            )
        site = {}
        for name, k in columns.items():
            cell = row[k] if k < len(row) else ""
            try:
                # No longitude or latitude has thousands.
                site[name] = read_number(
                    cell, ("," if "," in cell else ".") if name in ("lon", "lat") else decimal
                )
            except InputError as error:
                raise InputError(f"{path}, line {line}, under {name}: {error}") from None
        yield f"{path}, line {line}", site


def _column(title: str) -> str:
    word = re.sub(r"\(.*\)|[\W_]", "", title).lower()
    return next((name for name, spellings in _COLUMNS.items() if word in spellings), "")


def _has_place(names: Any) -> bool:
    return ("lon" in names and "lat" in names) or ("x" in names and "y" in names)
