"""A fit's ensemble on a changed case, and the difference that the change makes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from lvfem.case.auto_grid import on_grid, with_a_grid
from lvfem.case.case import Case
from lvfem.case.document import Document, read_document
from lvfem.case.loading import as_document
from lvfem.case.mistakes import Key
from lvfem.case.overrides import override, with_values
from lvfem.case.plan import Plan
from lvfem.errors import InputError
from lvfem.render.figures import as_png
from lvfem.render.fits.forecast_pictures import Band, Layer, draw_bands
from lvfem.runtime.parallel import Comm, end_all_ranks_on_errors, on_root, raising_on_all_ranks
from lvfem.store import files
from lvfem.store.fit_record import FitRecord
from lvfem.store.folder import Destination
from lvfem.store.record import read_record
from lvfem.studies.fitting.result import open_fit
from lvfem.studies.forecasting.canvas import Canvas
from lvfem.studies.forecasting.ensemble import Ensemble, band_of, run_ensembles, write_bands
from lvfem.studies.forecasting.outputs import BAND_LABEL, BANDS, remove_forecast, write_forecast
from lvfem.studies.forecasting.projector import for_an_ensemble, mapped_times
from lvfem.studies.speaking import warn_once
from lvfem.studies.trials.plans import own_plan

DIFFERENCE = "difference.csv"


@dataclass(frozen=True)
class Forecast:
    """What a changed case gives. Each band has `times`, `low`, `median` and `high`.

    Attributes:
        bands: By table and column, such as `bands["totals", "hare_total"]`.
        differences: The same for the changed case less the fitted one, member by member.
    """

    folder: Path
    bands: Mapping[tuple[str, str], Band]
    differences: Mapping[tuple[str, str], Band]
    warnings: tuple[str, ...] = ()


def forecast(
    fit: str | os.PathLike[str],
    changed: Case | str | os.PathLike[str] | None = None,
    *,
    out: str | os.PathLike[str] | Destination,
    set: Sequence[str] = (),
    unset: Sequence[str] = (),
    original: Case | None = None,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> Forecast:
    """Runs a fit's ensemble on a changed case, as `lvfem forecast` does. Collective.

    Args:
        fit: The folder of a fit.
        changed: The changed case. By default it is the fitted one.
        out: The folder to write.
        set: Changes to that case, each as "KEY=VALUE".
        unset: Keys to remove from it first.
        original: The case that was fitted, if that holds Python functions, which are not stored.
        overwrite: Whether to replace a forecast that the folder holds.
        progress: Whether to show how far it has got.
        comm: The ranks that share the runs. By default, all.

    Example:
        >>> cull = ["events.cull.times=[2025]", "events.cull.multiply.grey=0.5"]
        >>> found = lvfem.forecast("squirrels", set=cull, out="squirrels-cull")
        >>> print(found.differences["totals", "red_total"].median[-1])
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    end_all_ranks_on_errors(comm)
    folder = Path(fit).expanduser()
    with raising_on_all_ranks(comm):
        record = open_fit(folder)
        if not record.ensemble:
            raise InputError(f"{folder} has no ensemble. Fit again, with fit.ensemble above 0.")
        first = as_document(original) if original else _stored_case(folder, record)
        settings, removals = (
            [given] if isinstance(given, str) else given for given in (set, unset)
        )
        given = first if changed is None else as_document(changed)
        second = override(given, settings, removals)
        _check_keeps_the_fitted(given, second, record)
        destination = out
        if not isinstance(destination, Destination):
            destination = Destination.choose(Path(destination), folder.name, overwrite)
    plans = _plans(first, second, record, comm)
    place = on_root(comm, lambda: destination.reserve([BANDS, DIFFERENCE]))
    found, notes = run_ensembles(plans, record.ensemble, comm, progress, partial(_sum_up, place))
    notes += plans[0].notes
    for note in notes:
        warn_once(comm, note)
    return replace(found, warnings=tuple(notes))


def _stored_case(folder: Path, record: FitRecord) -> Document:
    if not record.is_fitted_case(read_record(folder).signature):
        raise InputError(f"{folder}: another run has replaced the fitted case. Fit again.")
    return read_document(folder / files.CASE)


def _check_keeps_the_fitted(given: Document, changed: Document, record: FitRecord) -> None:
    before, after = (document.sections.get("parameters", {}) for document in (given, changed))
    for name in record.parameters:
        if before.get(name) != after.get(name):
            raise InputError(
                f"{changed.source}: parameters.{name} is fitted, so each member has its own value. "
                f'Change the formula that uses it instead, as in "0.5 * {name}".'
            )


def _plans(first: Document, second: Document, record: FitRecord, comm: Comm) -> list[Plan]:
    """The changed case and the fitted one, which gets the other's end, output and measures."""
    sections = first.sections | {"output": second.sections.get("output", {})}
    if "end" in second.sections.get("time", {}):
        sections["time"] = sections["time"] | {"end": second.sections["time"]["end"]}
    if second.folder == first.folder:
        sections["measure"] = second.sections.get("measure", {})
    elif "threshold" in second.sections.get("measure", {}):
        threshold = second.sections["measure"]["threshold"]
        sections["measure"] = sections.get("measure", {}) | {"threshold": threshold}
    plans = []
    for document in (second, replace(first, sections=sections)):
        kept = {
            name: section
            for name, section in document.sections.items()
            if name not in ("observations", "fit")
        }
        kept["measure"] = kept.get("measure", {}) | {"arrival": True}
        values: dict[Key, float] = {
            ("parameters", name): value for name, value in record.estimates.items()
        }
        fitted = replace(
            with_values(replace(document, sections=kept), values), added=document.added
        )
        plan = own_plan(fitted, comm)
        with raising_on_all_ranks(comm):
            notes = [note for note in plan.notes if "has no effect" not in note]
            plan = for_an_ensemble(plan)
            plan = on_grid(plan, record.grid) if plan.is_provisional and record.grid else plan
            plans.append(replace(with_a_grid(plan), notes=tuple(notes)))
    with raising_on_all_ranks(comm):
        _check_can_be_compared(*plans)
    changed, unchanged = plans
    # A default threshold follows the capacity, but a difference needs one yardstick.
    thresholds = changed.measures.thresholds.copy()
    thresholds[: len(unchanged.names)] = unchanged.measures.thresholds
    return [replace(changed, measures=replace(changed.measures, thresholds=thresholds)), unchanged]


def _check_can_be_compared(changed: Plan, fitted: Plan) -> None:
    if changed.summary.projection != fitted.summary.projection or (
        changed.summary.dimension != fitted.summary.dimension
    ):
        raise InputError(f"{changed.source}: habitat: it is not the fitted case's. Give the same.")
    if changed.schedule.times != fitted.schedule.times:
        raise InputError(
            f"{changed.source}: time.start: it is not the fitted case's. Give the same."
        )
    if changed.names[: len(fitted.names)] != fitted.names:
        raise InputError(
            f"{changed.source}: species: give those of the fitted case first, and in their order: "
            f"{', '.join(fitted.names)}."
        )


def _sum_up(folder: Path, ensembles: list[Ensemble], canvas: Canvas) -> Forecast:
    changed, fitted = ensembles
    plan = changed.plan
    remove_forecast(folder)
    bands = write_forecast(folder, changed, canvas, until=None)
    before = fitted.columns
    times = np.array(plan.schedule.times)
    differences = {
        column: band_of(times, rows - before[column])
        for column, rows in changed.columns.items()
        if column in before
    }
    write_bands(folder / DIFFERENCE, differences)
    for time in mapped_times(plan):
        layers = _difference_layers(changed, fitted, time)
        canvas.write_geotiffs(folder, layers)
        if plan.schedule.pictures:
            files.replace_file(folder / f"{layers[1].stem}.png", as_png(canvas.draw(layers)))
    if plan.schedule.pictures:
        curves = {}
        for column, band in fitted.bands().items():
            if column in differences:
                curves[column[1]] = {"as fitted": band, "changed": bands[column]}
                curves[f"{column[1]}, changed less fitted"] = {BAND_LABEL: differences[column]}
        files.replace_file(folder / "difference.png", as_png(draw_bands(curves)))
    return Forecast(folder, bands, differences)


def _difference_layers(changed: Ensemble, fitted: Ensemble, time: float) -> list[Layer]:
    differences = changed.densities(time)
    differences[:, : len(fitted.plan.names)] -= fitted.densities(time)
    low, median, high = np.quantile(differences, [0.025, 0.5, 0.975], axis=0)
    when = f"{time:.10g}"
    return [
        Layer(f"difference_low_t{when}", "low end of the difference", low, is_signed=True),
        Layer(f"difference_t{when}", f"median difference at t = {when}", median, is_signed=True),
        Layer(f"difference_high_t{when}", "high end of the difference", high, is_signed=True),
    ]
