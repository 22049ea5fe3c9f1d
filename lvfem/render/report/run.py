"""The page of a results folder, which begins with the fit if it is a fit's."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.render.report import model
from lvfem.render.report.charts import chart_of
from lvfem.render.report.page import embedded, fill, write_page
from lvfem.render.report.viewer import viewer_of
from lvfem.store import files, fit_record
from lvfem.store.event_log import EventRecord, read_events
from lvfem.store.record import RunRecord, Status
from lvfem.store.run import SavedRun
from lvfem.store.tables import TIME

_MEASUREMENTS = {
    files.POINTS: "Densities at points",
    files.REGIONS: "Totals in regions",
    files.AREAS: "Areas",
    files.DIVERSITY: "Diversity",
}
_MOST_MAPS = 3
_BYTES_OF_A_PICTURE = 300_000


def write_report(folder: Path) -> Path:
    """Writes the page from what the folder holds, on one process."""
    run = SavedRun.open(folder)
    folder = run.folder
    record = run.record
    with files.reading(folder / files.CASE, InputError):
        case = tomllib.loads((folder / files.CASE).read_text(encoding="utf-8"))
    events = read_events(folder, record.time) if files.EVENTS in record.tables else []
    totals = run.totals()
    by_species = dict(zip(run.names, totals.totals, strict=True))
    charts = [
        chart_of(title, totals.times, columns, events)
        for title, columns in {"Totals": by_species, **_measurements(run)}.items()
    ]
    return write_page(
        folder,
        "run.html",
        title=folder.absolute().name,
        record=record,
        totals=by_species,
        times=run.times,
        viewer=viewer_of(run),
        charts=charts,
        events=events,
        equations=model.equations_of(case),
        tables={
            "Habitat": model.rows_of(case["habitat"]),
            "Parameters": model.rows_of(case.get("parameters", {})),
            "Events": model.rows_of(case.get("events", {})),
            "Records": model.rows_of(case.get("observations", {})),
            "Input files, by the start of their SHA-256": model.files_of(record),
            "Versions": list(record.versions.items()),
        },
        method=model.method_of(record),
        **_fit_of(folder, record),
    )


def summary_of(
    record: RunRecord, times: Floats, totals: Mapping[str, Floats], events: Sequence[EventRecord]
) -> str:
    """The answer and its chart alone, for a notebook."""
    chart = chart_of("Totals", times, totals, events)
    return fill("notebook.html", record=record, totals=totals, times=times, chart=chart, fit=None)


def _measurements(run: SavedRun) -> dict[str, dict[str, Floats]]:
    """By title, the columns of each chart."""
    tables = {name: run.table(name) for name in files.MEASUREMENTS if name in run.record.tables}
    for table in tables.values():
        del table[TIME]
    charts = {title: tables[name] for name, title in _MEASUREMENTS.items() if name in tables}
    if files.FRONTS in tables:
        fronts = tables[files.FRONTS]
        for kind in ("position", "speed"):
            columns = {name: fronts[name] for name in fronts if name.endswith(kind)}
            charts[f"{kind.capitalize()}s of fronts"] = columns
    return charts


def _fit_of(folder: Path, run: RunRecord) -> dict[str, Any]:
    """The finished fit whose fitted case this run is, if any, and its pictures."""
    fit = fit_record.read_fit_record(folder) if (folder / fit_record.RECORD).exists() else None
    if fit is None or fit.status is not Status.FINISHED or not fit.is_fitted_case(run.signature):
        return {"fit": None}

    def picture(*parts: str) -> str | None:
        return embedded(folder.joinpath(*parts), _BYTES_OF_A_PICTURE)

    maps = sorted(
        (folder / fit_record.FORECAST).glob("maps_t*.png"),
        key=lambda path: float(path.stem.removeprefix("maps_t")),
    )
    names = ("profiles", "observed", "residuals")
    return {
        "fit": fit,
        "pictures": {name: picture(fit_record.DETAILS, f"{name}.png") for name in names},
        "bands": picture(fit_record.FORECAST, "bands.png"),
        "maps": [picture(fit_record.FORECAST, path.name) for path in maps[-_MOST_MAPS:]],
    }
