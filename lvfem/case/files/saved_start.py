"""A saved run's frame as a coefficient, most often a start."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.files.inputs import InputFiles
from lvfem.case.files.text import explained_reading
from lvfem.case.mistakes import Key, dotted
from lvfem.case.sections.schema import FrameSection
from lvfem.errors import InputError, RunError, suggest
from lvfem.habitat.base import HabitatSummary
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.tree import PLACE, Source
from lvfem.store import files
from lvfem.store.run import SavedRun, index_of_time

_NOTABLE_DIP = 1e-9
"""Of the peak. A frame that is no further below 0 than this is so only by the solver's error."""


def is_saved_run(path: Path) -> bool:
    """Whether a path names a results folder, or one of the files that stand for it."""
    with explained_reading(path):
        return path.is_dir() or path.name in (files.SOLUTION, files.RECORD)


def read_saved_frame(
    key: Key, section: FrameSection, summary: HabitatSummary, inputs: InputFiles, notes: list[str]
) -> Source:
    """One species' density in one frame of a saved run. Collective."""
    run: SavedRun = inputs.share(lambda: SavedRun.open(inputs.find(section.file)))
    own_name = key[1] if key[0] == "species" else key[-1]
    name = section.species or own_name
    if name not in run.names:
        raise InputError(
            f'{run.folder} has no species "{name}". Give species = NAME. {suggest(name, run.names)}'
        )
    saved_dimension = len(run.record.extent)
    if saved_dimension != summary.dimension:
        raise InputError(
            f"{run.folder} is {saved_dimension}D, and this habitat is {summary.dimension}D. "
            "Give a formula."
        )
    if section.time is None:
        index = len(run.times) - 1
    else:
        index = index_of_time(run.times, section.time, "Give that.")
    inputs.take_folder(
        (*key, "file"),
        run.folder,
        data=[files.MESH, files.frame_name(index)],
        others=[files.RECORD, files.SOLUTION, files.TOTALS],
        sha256=section.sha256,
        time=run.times[index],
    )

    species = run.names.index(name)
    totals = run.totals()
    lowest = totals.minima[species, index]
    if lowest < -_NOTABLE_DIP * totals.maxima[species, index]:
        notes.append(
            f'{dotted(key)}: "{name}" dips to {lowest:.2g} in {run.folder}. '
            "Values below 0 are taken as 0."
        )
    frame = _SavedFrame(run, index, species, section.fill, summary)
    return Source("a saved frame", frame, PLACE, is_nodal=True)


@dataclass(frozen=True, eq=False)
class _SavedFrame:
    run: SavedRun
    index: int
    species: int
    fill: float | None
    summary: HabitatSummary

    def __call__(self, scope: Scope) -> Floats:
        return _sampled(self, np.ascontiguousarray(scope.points).tobytes())


@functools.lru_cache(maxsize=4)
def _sampled(frame: _SavedFrame, coordinates: bytes) -> Floats:
    """A frame's values at points. Checking a case asks for the same points again and again."""
    from lvfem.store.elements import sample_frame

    points = np.frombuffer(coordinates).reshape(frame.summary.dimension, -1)
    own = frame.summary.projection
    saved = frame.run.projection
    if own and saved and own.crs != saved.crs:
        points = saved.from_crs(own.crs, *(points / own.km_per_unit))
    try:
        values = sample_frame(frame.run, frame.index, frame.species, points, frame.fill)
    except RunError as error:
        raise InputError(str(error)) from None
    # A finer mesh finds dips between the saved nodes, too.
    return np.maximum(values, 0)
