"""A raster as a coefficient: brought into the habitat's coordinates, and averaged over a cell where it is finer."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT
from scipy import ndimage

from lvfem.arrays import Floats, Points, describe_point
from lvfem.errors import InputError
from lvfem.geo.projection import is_geographic, is_same_crs
from lvfem.geo.raster import PIXELS_AT_ONCE, Raster, open_raster
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.containment import covered

_SQUARES_PER_CELL, _MOST_SQUARES = 4, 30_000_000
_TIE = 1e-8
"""Of a square: a point this near to its edge takes the mean of both sides."""
_FAINT = 1e-12
"""The weight of a square with no data, which holds the nearest value."""


@dataclass(frozen=True)
class MapOptions:
    path: Path
    band: int | None
    crs: str | None
    width: float | None
    classes: Mapping[float | str, float] | None
    """Values by class, and under "other" for the rest."""
    fill: float | str | None
    """A number, or "nearest"."""


@dataclass(frozen=True)
class Map:
    """Squares of constant value. Every mean is of these with weights of 0 or more, so no map changes sign."""

    transform: Affine
    values: Floats
    weights: np.ndarray
    window: tuple[float, float]
    """Over how many rows and columns a value is averaged."""

    def __call__(self, points: Points) -> Floats:
        columns, rows = ~self.transform @ (points[0], points[1])
        overlaps = map(_overlaps, (rows, columns), self.window, self.values.shape)
        total, weight = np.zeros(len(rows)), np.zeros(len(rows))
        # Measured from the nearest square's value, a mean of equal values is exactly that value.
        nearest = self.values[
            tuple(
                place.clip(0, size - 1).astype(int)
                for place, size in zip((rows, columns), self.values.shape, strict=True)
            )
        ]
        for (row, height), (column, breadth) in itertools.product(*overlaps):
            share = height * breadth * self.weights[row, column]
            total += share * (self.values[row, column] - nearest)
            weight += share
        return (nearest + total / weight).clip(self.values.min(), self.values.max())


def _overlaps(places: Floats, window: float, size: int) -> list[tuple[np.ndarray, Floats]]:
    low, high = places - window / 2, places + window / 2
    squares = [np.floor(low) + k for k in range(math.ceil(window) + 1)]
    return [
        (
            square.clip(0, size - 1).astype(int),
            (np.minimum(square + 1, high) - np.maximum(square, low)).clip(0) / window,
        )
        for square in squares
    ]


def read_map(recipe: MapOptions, summary: HabitatSummary, notes: list[str]) -> Map:
    with open_raster(recipe.path, recipe.band, recipe.crs, recipe.width) as raster:
        source, to_habitat, pixel = _in_habitat(raster, summary, notes)
        cell = np.array(summary.cell_sides or [summary.cell_size] * 2)[::-1]
        step = np.abs([to_habitat.e, to_habitat.a])
        block = np.maximum(cell / _SQUARES_PER_CELL / step + 1e-6, 1).astype(int)
        corners = np.sort(~to_habitat @ summary.extent[:2])[::-1]
        while (np.ptp(corners, axis=1) / block).prod() > _MOST_SQUARES:
            block += 1
        first, last = (
            np.floor(corners[:, 0] / block - 1).astype(int),
            np.ceil(corners[:, 1] / block + 1).astype(int),
        )
        transform = to_habitat @ Affine.scale(*block[::-1]) @ Affine.translation(*first[::-1])
        values, known, unmapped_classes = _block_means(
            source, first * block, last - first, block, recipe.classes
        )
    inside = covered(summary, transform, values.shape)
    if not (known > 0)[inside].any() and not unmapped_classes and (inside.any() or not known.any()):
        raise InputError(_misses(raster, summary))
    missing = inside & (known < 1)
    if missing.any() and recipe.fill is None:
        reach = summary.coast_slack and summary.coast_slack + pixel.max()
        _refuse_gaps(
            missing, inside, known, reach, step * block, transform, unmapped_classes, notes
        )
    if isinstance(recipe.fill, float | int):
        values[missing], known[missing] = (values * known + recipe.fill * (1 - known))[missing], 1
    if not known.all():
        values = values[
            *ndimage.distance_transform_edt(
                known == 0, step * block, return_distances=False, return_indices=True
            )
        ]
    window = np.where(pixel < 0.99 * cell, cell / step / block, _TIE)
    return Map(
        transform, values, np.maximum(known, _FAINT).astype(np.float32), (window[0], window[1])
    )


def _in_habitat(
    raster: Raster, summary: HabitatSummary, notes: list[str]
) -> tuple[Raster, Affine, Floats]:
    """The raster with its pixels along x and y; their places in the habitat; and its own pixel's height and width."""
    frame, own = summary.projection, raster.transform
    crs = frame and (raster.crs or frame.source)
    if frame and not raster.crs:
        notes.append(
            "it has no coordinate system, and is taken to share the habitat file's. If not, give crs."
        )
    scale = Affine.scale(frame.km_per_unit if frame else 1.0)
    if own.b == own.d == 0 and (not frame or is_same_crs(str(crs), frame.crs)):
        return raster, scale @ own, np.abs([(scale @ own).e, (scale @ own).a])
    if not frame:
        raise InputError(
            "it is rotated, and the habitat has no coordinate system. Export it with north up."
        )
    centre = summary.extent[:2].mean(axis=1)
    column, row = ~own @ frame.to_crs(str(crs), *centre)
    middle, down, across = frame.from_crs(
        str(crs), *(own @ (column + np.array([0, 0, 1]), row + np.array([0, 1, 0])))
    ).T
    pixel = np.linalg.norm([down - middle, across - middle], axis=1)
    if not np.isfinite(pixel).all():
        raise InputError(_misses(raster, summary))
    # Taking the nearest pixel, at no less than the raster's own resolution, mixes no classes and hides no gaps.
    side = min(pixel.min(), summary.cell_size / _SQUARES_PER_CELL)
    margin = 2 * summary.cell_size
    (left, right), (bottom, top) = summary.extent[:2] + np.array([-margin, margin])
    to_habitat = Affine(side, 0, left, 0, -side, top)
    warped = WarpedVRT(
        raster.dataset, src_crs=_wrapped(str(crs), raster), src_transform=own, dtype="float64", nodata=np.nan,
        crs=frame.crs, transform=~scale @ to_habitat, tolerance=0.02,
        width=math.ceil((right - left) / side), height=math.ceil((top - bottom) / side),
    )  # fmt: skip
    return Raster(warped, raster.band, to_habitat, frame.crs), to_habitat, pixel


def _wrapped(crs: str, raster: Raster) -> str:
    """PROJ gives longitudes from −180 to 180, unless it is told that the raster's run on beyond."""
    x = raster.rim()[0]
    if not is_geographic(crs) or np.abs(x).max() <= 180 + 1e-6:
        return crs
    return f"{CRS.from_wkt(crs).to_proj4()} +lon_wrap={(x.min() + x.max()) / 2}"


def _block_means(
    raster: Raster,
    start: np.ndarray,
    shape: np.ndarray,
    block: np.ndarray,
    classes: Mapping[float | str, float] | None,
) -> tuple[Floats, Floats, set[float]]:
    """Each block's mean and its share of pixels with data; and the classes that were given no value."""
    means, known, unmapped_classes = np.zeros(shape), np.zeros(shape), set[float]()
    columns = range(start[1], start[1] + shape[1] * block[1])
    for top in range(0, shape[0], stride := 1 + PIXELS_AT_ONCE // (len(columns) * block[0])):
        rows = slice(top, min(top + stride, shape[0]))
        pixels = raster.read(
            range(start[0] + rows.start * block[0], start[0] + rows.stop * block[0]), columns
        )
        if classes is not None:
            codes = np.unique(pixels)
            values = np.array(
                [
                    classes.get(code, classes.get("other", np.nan)) if code == code else np.nan
                    for code in codes.tolist()
                ]
            )
            unmapped_classes |= set(codes[np.isnan(values) & ~np.isnan(codes)][:100].tolist())
            pixels = values[np.searchsorted(codes, pixels)]
        has_data = np.isfinite(pixels)
        pixels[~has_data] = 0
        counts, sums = (
            part.reshape(-1, block[0], len(columns))
            .sum(axis=1)
            .reshape(-1, shape[1], block[1])
            .sum(axis=2)
            for part in (has_data, pixels)
        )
        means[rows], known[rows] = sums / np.maximum(counts, 1), counts / block.prod()
    return means, known, unmapped_classes


def _refuse_gaps(
    missing: np.ndarray, inside: np.ndarray, known: Floats, reach: float, sides: Floats, transform: Affine,
    unmapped_classes: set[float], notes: list[str],
) -> None:  # fmt: skip
    """Two coasts never quite agree, so gaps that only fringe the habitat's edge take the nearest data."""
    serious = missing
    if reach and not unmapped_classes:
        gaps, _ = ndimage.label(known < 1)
        is_sea = np.isin(gaps, gaps[~inside])
        is_near = [
            ndimage.distance_transform_edt(part, sides) <= reach for part in (inside, known == 0)
        ]
        serious = missing & ~(is_sea & is_near[0] & is_near[1])
    amount = (1 - known)[serious if serious.any() else missing].sum() / inside.sum()
    if serious.any():
        places = np.array(transform @ (np.array(np.nonzero(serious))[::-1] + 0.5))
        box = " and ".join(
            f"{axis} from {row.min():.6g} to {row.max():.6g}"
            for axis, row in zip("xy", places, strict=True)
        )
        listed = ", ".join(f"{code:g}" for code in sorted(unmapped_classes)[:12])
        advice = (
            f"These classes have no value: {listed}. Add them to classes, or other = VALUE."
            if unmapped_classes
            else 'Give fill = VALUE, or fill = "nearest".'
        )
        example = describe_point(places[:, places.shape[1] // 2])
        raise InputError(
            f"it has no data for {100 * amount:.2g}% of the habitat, with {box}: at {example}, for one. {advice}"
        )
    notes.append(
        f"its data stop just short of the coast, so {100 * amount:.2g}% of the habitat takes the nearest value."
    )


def _misses(raster: Raster, summary: HabitatSummary) -> str:
    frame, rim = summary.projection, raster.rim()
    habitat = summary.extent[:2]
    if frame:
        habitat = frame.to_crs(raster.crs or frame.source, *summary.samples[:2])
    map_box, habitat_box = (
        "[" + ", ".join(f"[{row.min():.7g}, {row.max():.7g}]" for row in part) + "]"
        for part in (rim, habitat)
    )
    advice = (
        "Check that both are of one place, and give crs if its own is wrong."
        if frame
        else "Give both in the same coordinates, or give habitat.crs."
    )
    return f"its data miss the habitat. In its coordinates it covers {map_box}, and the habitat {habitat_box}. {advice}"
