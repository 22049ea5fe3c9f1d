"""`lvfem render`."""

import math
from pathlib import Path

from lvfem.errors import InputError, count
from lvfem.render.renderer import Renderer


def render_folder(
    folder: Path, times: str | None, species: str | None, is_safe: bool, film: str | None, per_second: float,
    totals: bool, space_time: bool, geotiff: bool,
) -> None:  # fmt: skip
    try:
        chosen = [] if times is None else [float(time) for time in times.strip("[] ").split(",")]
    except ValueError:
        chosen = [math.nan]
    if not all(map(math.isfinite, chosen)):
        raise InputError(
            f"--times {times}: expected numbers with commas between them, as in 10,50,100."
        )
    studio = Renderer(folder, chosen, species, is_safe)
    written = [
        *(studio.space_time() if space_time else ()),
        *(studio.totals() if totals else ()),
        *(studio.geotiffs() if geotiff else ()),
        *(studio.film(film, per_second) if film else ()),
    ]
    if written:
        print("\n".join(f"Wrote {path}" for path in written))
    else:
        written = studio.pictures()
        print(f"Drew {count(len(written), 'picture')}. Start with {written[-1]}")
