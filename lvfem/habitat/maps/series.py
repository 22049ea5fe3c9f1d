"""A map that changes in time. Each rank reads a layer when it comes to need it."""

import zlib
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from typing import Any

from lvfem.errors import InputError
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.from_raster import RasterGeometry
from lvfem.habitat.maps.pixel_map import PixelMap
from lvfem.habitat.maps.reading import MapOptions, read_map
from lvfem.model.formulas.tree import Name, Node, Number, Source, call
from lvfem.model.timing.timeline import Timeline

_FEWEST_KEPT = 3
"""The layers of two epochs, since a step that ends on a date asks for both."""
_KEPT_BYTES = 16_000_000
"""Further layers stay while all fit in this, so that small ones that repeat are read once."""
_MOST_NOTES = 3


class MapSeries:
    """Some layers with their dates.

    Args:
        land: The habitat's pixels, if it comes from a raster.
    """

    def __init__(
        self,
        timeline: Timeline,
        layers: Sequence[MapOptions],
        summary: HabitatSummary,
        land: RasterGeometry | None,
    ) -> None:
        self.timeline = timeline
        self._layers = layers
        self._summary = summary
        self._land = land
        self._checksums: dict[int, int] = {}
        self._kept: OrderedDict[int, Source] = OrderedDict()

    def check(self, layers: Iterable[int], notes: list[str]) -> None:
        """Reads each of these layers once, so that a fault in any shows before the run."""
        found: dict[str, str] = {}
        for layer in layers:
            own_notes: list[str] = []
            self._keep(layer, self._read(layer, own_notes))
            for note in own_notes:
                found.setdefault(note, f"{self._name(layer)}: {note}")
        notes += list(found.values())[:_MOST_NOTES]
        if len(found) > _MOST_NOTES:
            notes.append(f"its later layers have {len(found) - _MOST_NOTES} more such notes.")

    def during(self, time: float) -> Node:
        """A tree of plain maps that equals it throughout this time's epoch."""
        start, end, first, second = self.timeline.epoch(self.timeline.number_at(time))
        before = self._source(first)
        if second == first:
            return before
        share = call("/", call("-", Name("t"), Number(start)), Number(end - start))
        # The limits only catch rounding. This form is exact wherever the two layers agree.
        share = call("min", call("max", share, Number(0.0)), Number(1.0))
        return call("+", before, call("*", share, call("-", self._source(second), before)))

    def layer_at(self, time: float) -> PixelMap:
        """The layer whose date is the last by this time."""
        return _pixels_of(self._source(self.timeline.epoch(self.timeline.number_at(time)).first))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": OrderedDict()}

    def _source(self, layer: int) -> Source:
        if layer not in self._kept:
            self._keep(layer, self._read(layer, notes=[]))
        self._kept.move_to_end(layer)
        return self._kept[layer]

    def _keep(self, layer: int, pixels: PixelMap) -> None:
        self._kept[layer] = Source.of_map(pixels)
        while len(self._kept) > _FEWEST_KEPT and self._kept_bytes() > _KEPT_BYTES:
            self._kept.popitem(last=False)

    def _kept_bytes(self) -> int:
        return sum(_pixels_of(source).codes.nbytes for source in self._kept.values())

    def _read(self, layer: int, notes: list[str]) -> PixelMap:
        try:
            pixels = read_map(self._layers[layer], self._summary, self._land, notes)
        except InputError as error:
            raise InputError(f"{self._name(layer)}: {error}") from None
        checksum = zlib.crc32(pixels.codes.tobytes())
        if self._checksums.setdefault(layer, checksum) != checksum:
            raise InputError(
                f"{self._name(layer)} has changed since the run began. Restore it, and resume."
            )
        return pixels

    def _name(self, layer: int) -> str:
        file = self._layers[layer].file
        return f"{file.path}, band {file.band}" if file.band else str(file.path)


def _pixels_of(source: Source) -> PixelMap:
    assert isinstance(source.pixels, PixelMap), "every layer is a map"
    return source.pixels
