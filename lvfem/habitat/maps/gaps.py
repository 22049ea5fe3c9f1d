"""What the user hears of the pixels of a map that have no value."""

from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Floats, describe_point
from lvfem.errors import InputError
from lvfem.geo.raster import Raster
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.maps.footprint import Footprint, find_fringe
from lvfem.habitat.maps.window import (
    Window,
    describe_miss,
)

_FRINGE_IN_CELLS = 0.25
"""How far a map may stop short of any edge, even a box's, with only a note."""
_LISTED_CLASSES = 12


@dataclass(frozen=True)
class Gaps:
    """The pixels of a map's window that have no value, and what the user should hear of them."""

    raster: Raster
    summary: HabitatSummary
    window: Window
    footprint: Footprint
    has_value: np.ndarray
    sides: Floats
    """The usual height and width of a pixel."""

    def judge(self, has_classes: bool, fill: float | str | None, notes: list[str]) -> None:
        """Refuses a map that misses the habitat, or has gaps in it and nothing to fill them."""
        inside = self.footprint.inside
        missing = self.footprint.touched & ~self.has_value
        is_empty = not (self.footprint.touched & self.has_value).any()
        unvalued = self._classes_in(missing) if has_classes else []
        if is_empty and not (unvalued and fill != "nearest"):
            raise InputError(describe_miss(self.raster, self.summary))
        if fill is not None or not missing.any():
            return
        serious = missing if is_empty or self.window.share_beyond else missing & inside
        if serious.any() and not is_empty and not self.window.share_beyond:
            unvalued = self._classes_in(serious) if unvalued else []
            if not unvalued:
                serious &= ~find_fringe(serious, self.has_value, inside, self.sides, self._reach())
        if serious.any():
            raise InputError(self._refusal(serious, unvalued))
        notes.append(
            f"its data stop just short of the coast, so {self._share(missing)} of the habitat "
            "takes the nearest value."
        )

    def _reach(self) -> float:
        """How far the coast of the cells and that of a map may be apart."""
        reach = _FRINGE_IN_CELLS * self.summary.cell_size
        if self.summary.coast_slack:
            reach += self.summary.coast_slack + self.sides.max()
        return reach

    def _classes_in(self, chosen: np.ndarray) -> list[str]:
        """The first few classes of those chosen pixels that have data."""
        found = np.empty(0, dtype=self.raster.stored_type)
        for strip, stored, has_data in self.raster.strips(self.window.rows, self.window.columns):
            found = np.union1d(found, stored[has_data & chosen[strip]])[:_LISTED_CLASSES]
        return [f"{number:.7g}" for number in self.raster.numbers(found)]

    def _share(self, chosen: np.ndarray) -> str:
        """Their share of the habitat. A pixel whose centre is outside counts as a quarter."""
        inside = self.footprint.inside
        part, whole = (
            3 * np.count_nonzero(pixels & inside) + np.count_nonzero(pixels)
            for pixels in (chosen, self.footprint.touched)
        )
        beyond = self.window.share_beyond
        percent = 100 * (beyond + (1 - beyond) * part / whole)
        return f"{percent:.3g}%" if percent > 99 else f"{percent:.2g}%"

    def _refusal(self, serious: np.ndarray, unvalued: list[str]) -> str:
        rows, columns = self._some_of(serious)
        places = self.window.pixels.place(rows + 0.5, columns + 0.5, self.summary.projection)
        x, y = places
        box = f"x from {x.min():.6g} to {x.max():.6g} and y from {y.min():.6g} to {y.max():.6g}"
        where = "beyond its edges" if self.window.share_beyond else f"with {box}"
        advice = 'Give fill = VALUE, or fill = "nearest".'
        if unvalued:
            advice = (
                f"These classes have no value: {', '.join(unvalued)}. "
                "Add them to classes, or other = VALUE."
            )
        example = describe_point(places[:, len(x) // 4])
        return (
            f"it has no data for {self._share(serious)} of the habitat, {where}: "
            f"at {example}, for one. {advice}"
        )

    @staticmethod
    def _some_of(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the first and of the last chosen pixel in each row."""
        rows = np.flatnonzero(chosen.any(axis=1))
        firsts = chosen.argmax(axis=1)[rows]
        lasts = chosen.shape[1] - 1 - chosen[:, ::-1].argmax(axis=1)[rows]
        return np.tile(rows, 2), np.append(firsts, lasts)
