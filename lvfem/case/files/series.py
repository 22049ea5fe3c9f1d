"""The layers and the dates of a map that changes in time, from its table."""

from dataclasses import replace
from itertools import pairwise

from lvfem.case.sections.schema import SeriesSection
from lvfem.errors import InputError, count
from lvfem.geo.rasters.time_axis import TimeAxis, count_layers, read_time_axis
from lvfem.habitat.maps import MapOptions
from lvfem.model.timing.timeline import Timeline


def check_keys_go_together(section: SeriesSection) -> None:
    if (section.file is None) == (section.files is None):
        raise InputError("give either file, with a band for each time, or a list of files.")
    if section.file and section.band:
        raise InputError("with times, each band of the file has its turn. Remove band.")
    if section.repeat and section.outside:
        raise InputError("a map that repeats has no time outside it. Remove outside.")


def dated_layers(
    section: SeriesSection, files: list[MapOptions]
) -> tuple[Timeline, list[MapOptions]]:
    """The dates, and how the layer of each is read. `files` are the section's own."""
    layers: list[MapOptions] = []
    axes: list[TimeAxis] = []
    for options in files:
        file = options.file
        try:
            if isinstance(section.times, str):
                axes.append(read_time_axis(file.path, file.variable, section.times == "years"))
            has_bands = section.file or isinstance(section.times, str)
            bands = range(1, count_layers(file) + 1) if has_bands else [file.band]
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        layers += [replace(options, file=replace(file, band=band)) for band in bands]

    is_held = section.between == "hold"
    until = None
    if isinstance(section.times, list):
        times = list(map(float, section.times))
    elif is_held and all(axis.starts for axis in axes):
        times = [start for axis in axes for start in axis.starts or []]
        until = axes[-1].end
    else:
        times = [time for axis in axes for time in axis.times]
    _check_times(times, len(layers), section)
    return Timeline(tuple(times), is_held, section.repeat, bool(section.outside), until), layers


def _check_times(times: list[float], layer_count: int, section: SeriesSection) -> None:
    if len(times) != layer_count or not times:
        layers = count(layer_count, "file" if section.files else "band")
        raise InputError(f"it has {layers} and {count(len(times), 'time')}. Give one for each.")
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(
                f"times: {later:.10g} follows {earlier:.10g}. "
                "Put the layers in order of time, each with a time of its own."
            )
    span = times[-1] - times[0]
    if section.repeat and section.repeat <= span:
        raise InputError(
            f"repeat: the first layer would come again after {section.repeat:g}, but the last is "
            f"due after {span:g}. Make repeat longer than that."
        )
