"""`lvfem render`: the views of a results folder."""

import math
from pathlib import Path

from lvfem.errors import InputError, count
from lvfem.render.renderer import Renderer
from lvfem.render.report.run import write_report
from lvfem.studies.sweep_folder import RECORD as SWEEP_RECORD
from lvfem.studies.sweep_folder import SweepFolder


def render_folder(
    folder: Path,
    *,
    times: str | None,
    species: str | None,
    is_safe: bool,
    film: str | None,
    per_second: float,
    totals: bool,
    space_time: bool,
    geotiff: bool,
) -> None:
    if (folder / SWEEP_RECORD).exists():
        if times or species or is_safe or film or totals or space_time or geotiff:
            raise InputError(f"{folder} is a sweep, which has no such view. Give one of its runs.")
        print(f"Wrote {SweepFolder(folder).write_report()}")
        return
    renderer = Renderer(folder, _read_times(times), species, is_safe)
    written = []
    if space_time:
        written += renderer.space_time()
    if totals:
        written += renderer.totals()
    if geotiff:
        written += renderer.geotiffs()
    if film:
        written += renderer.film(film, per_second)
    for path in written:
        print(f"Wrote {path}")
    if not written:
        pictures = renderer.pictures()
        print(f"Drew {count(len(pictures), 'picture')}. Start with {pictures[-1]}")
        if not (times or species or is_safe):
            print(f"Wrote {write_report(folder)}")


def _read_times(text: str | None) -> list[float]:
    if text is None:
        return []
    mistake = InputError(
        f"--times {text}: expected numbers with commas between them, as in 10,50,100."
    )
    try:
        times = [float(time) for time in text.strip("[] ").split(",")]
    except ValueError:
        raise mistake from None
    if not all(map(math.isfinite, times)):
        raise mistake
    return times
