"""An ensemble's files: its bands as a table, and its maps as GeoTIFFs, with pictures of both."""

import re
from pathlib import Path

from lvfem.render.figures import as_png
from lvfem.render.fits.forecast_pictures import Band, draw_bands
from lvfem.store import files
from lvfem.studies.forecasting.canvas import Canvas
from lvfem.studies.forecasting.ensemble import Ensemble, write_bands
from lvfem.studies.forecasting.projector import Column, mapped_times

BANDS = "bands.csv"
BAND_LABEL = "median, with its 95% band"
_OWN = re.compile(
    r"(bands|difference)\.(csv|png)|(maps|difference)_t[-+.e\d]+\.png"
    r"|((median|presence|difference(_low|_high)?)_t[-+.e\d]+|arrival(_early|_late)?)\.tif"
    r"(\.aux\.xml)?"
)


def write_forecast(
    folder: Path, ensemble: Ensemble, canvas: Canvas, until: float | None
) -> dict[Column, Band]:
    """Writes them all, and gives the bands."""
    plan = ensemble.plan
    bands = ensemble.bands()
    write_bands(folder / BANDS, bands)
    arrival = ensemble.arrival_layers()
    canvas.write_geotiffs(folder, arrival)
    for time in mapped_times(plan):
        layers = ensemble.layers_at(time)
        canvas.write_geotiffs(folder, layers)
        if plan.schedule.pictures:
            figure = canvas.draw([*layers, arrival[0]])
            files.replace_file(folder / f"maps_t{time:.10g}.png", as_png(figure))
    if plan.schedule.pictures:
        curves = {heading: {BAND_LABEL: band} for (_, heading), band in bands.items()}
        files.replace_file(folder / "bands.png", as_png(draw_bands(curves, until)))
    return bands


def remove_forecast(folder: Path) -> None:
    """Removes only what lvfem wrote."""
    with files.writing(folder):
        for path in folder.glob("*"):
            if _OWN.fullmatch(path.name):
                path.unlink()
