"""From records to a tested forecast: the fit, the fitted run, and its ensemble."""

import os
import shlex
import time as clock
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from warnings import catch_warnings

from mpi4py import MPI

from lvfem.case.auto_grid import on_grid
from lvfem.case.case import Case
from lvfem.case.document import PYTHON_ONLY, Document
from lvfem.case.loading import as_document
from lvfem.case.mistakes import Mistakes
from lvfem.case.plan import Plan
from lvfem.drawing import failure_of, write_report
from lvfem.errors import InputError, Interrupted, LvfemError, LvfemWarning
from lvfem.model.observations.records import Unknown
from lvfem.runner import simulate
from lvfem.running.preparation import prepare
from lvfem.runtime.launcher import refuse_separate_copies
from lvfem.runtime.numerics import quiet_numerics
from lvfem.runtime.parallel import Comm, end_all_ranks_on_errors, on_root, raising_on_all_ranks
from lvfem.runtime.versions import mpi_library, versions
from lvfem.store.fit_record import FORECAST
from lvfem.store.folder import Destination
from lvfem.store.record import Status
from lvfem.studies.fitting.estimation import estimate
from lvfem.studies.fitting.folder import FitFolder, claim_folder
from lvfem.studies.fitting.journal import Journal
from lvfem.studies.fitting.result import FitResult
from lvfem.studies.fitting.scaling import Scale
from lvfem.studies.fitting.surface import Problem
from lvfem.studies.forecasting.ensemble import run_ensembles
from lvfem.studies.forecasting.outputs import write_forecast
from lvfem.studies.forecasting.projector import for_an_ensemble
from lvfem.studies.speaking import warn_once
from lvfem.studies.trials.crew import Crew
from lvfem.studies.trials.plans import ALONE, own_plan, ranks_of_mesh
from lvfem.studies.trials.progress import Stages
from lvfem.studies.trials.workshop import Workshop


def fit(
    case: Case | Document | str | os.PathLike[str],
    out: str | os.PathLike[str] | Destination | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> FitResult:
    """Fits a case's parameters to its records, as `lvfem fit` does. Collective.

    Args:
        case: A `Case` with `observations` and `fit`, or the path of a case file.
        out: The folder for fit.json, the fitted run and the forecast. Without one there is only
            the fit and its score.
        overwrite: Whether to replace a fit that the folder holds.
        resume: Whether to go on with that fit.
        progress: Whether to show how far it has got.
        comm: The ranks that share the runs. By default, all.

    Example:
        found = lvfem.fit("wolves.toml", out="results/wolves")
        print(found.estimates, found.parameters["D"].low, found.parameters["D"].high)
    """
    started = clock.perf_counter()
    comm = MPI.COMM_WORLD if comm is None else comm
    refuse_separate_copies(MPI.COMM_WORLD.size, mpi_library())
    end_all_ranks_on_errors(comm)
    with raising_on_all_ranks(comm):
        document = case if isinstance(case, Document) else as_document(case)
        if out is None and resume:
            raise InputError("resume=True needs the folder to go on with. Give out=.")
        if out is not None and not isinstance(out, Destination):
            out = Destination.choose(Path(out), document.name, overwrite, resume)
    if out:
        on_root(comm, out.check_place)
    plan = own_plan(document, comm)
    with raising_on_all_ranks(comm):
        _check_can_be_fitted(plan)
        workshop = Workshop(plan)
        scale = Scale(_unknowns(plan, workshop))
    notes = [*plan.notes, *workshop.notes]
    if out and out.resume and PYTHON_ONLY in plan.signature.values():
        notes.append(
            "what the case gives as Python objects cannot be compared with the first fit's."
        )
    for note in notes:
        warn_once(comm, note)
    assert plan.fit
    found = FitResult(
        status=Status.RUNNING,
        warnings=notes,
        until=plan.fit.until,
        versions=versions(),
        signature=plan.signature,
    )
    crew = Crew(comm, workshop)
    lead = partial(_lead, plan, scale, workshop, crew, progress)
    if out is None:
        found = _finished(crew.lead(partial(lead, found, None)), started)
        for note in found.warnings[len(notes) :]:
            warn_once(comm, note)
        return found

    with ExitStack() as held:
        folder = on_root(comm, lambda: held.enter_context(claim_folder(out, plan)))
        found = found.model_copy(update={"folder": folder.path})
        try:
            on_root(comm, partial(found.write, folder.path))
            found = crew.lead(partial(lead, found, folder))
            found = _with_forecast(found, plan, folder, out.resume, progress, comm)
        except LvfemError as error:
            if comm.rank == 0:
                _record_failure(found, folder, error)
            raise
        found = comm.bcast(_finished(found, started))
        on_root(comm, partial(found.write, folder.path))
        if plan.schedule.pictures:
            failure = on_root(
                comm, lambda: failure_of(partial(write_report, folder.path)), slow=True
            )
            if failure:
                warn_once(comm, f"no report: {failure} The results are whole.")
    for note in found.warnings[len(notes) :]:
        warn_once(comm, note)
    return found


def _check_can_be_fitted(plan: Plan) -> None:
    mistakes = Mistakes(plan.source)
    if not plan.observations:
        mistakes.add(("observations",), "is missing. Add an [observations.NAME] table of records.")
    if plan.fit is None:
        mistakes.add(("fit",), "is missing. Add [fit.parameters], with lines such as D = [1, 100].")
    for unknown in plan.fit.unknowns if plan.fit else ():
        if not unknown.lowest <= unknown.guess <= unknown.highest:
            mistakes.add(
                ("fit", "parameters", unknown.name),
                f"the first guess in [parameters], {unknown.guess:g}, is outside these bounds. "
                "Change one or the other.",
            )
    mistakes.raise_if_any()


def _unknowns(plan: Plan, workshop: Workshop) -> list[Unknown]:
    """Those of the case, and each noise or dispersion that it leaves open."""
    assert plan.fit
    unknowns = list(plan.fit.unknowns)
    fitted = {records.name: records for records in workshop.fitted_sets}
    if not fitted:
        raise InputError(
            f"{plan.source}: fit.until: there is no record up to {plan.fit.until:g}. Make it later."
        )
    for records in workshop.sets:
        if records.spread_name and records.name not in fitted:
            raise InputError(
                f"{plan.source}: observations.{records.spread_name}: is missing, and cannot be "
                "fitted, since all these records are after fit.until. Give it."
            )
        if records.spread_name:
            unknowns.append(
                Unknown(records.spread_name, *fitted[records.name].kind().spread_range())
            )
    return unknowns


def _lead(
    plan: Plan,
    scale: Scale,
    workshop: Workshop,
    crew: Crew[Workshop],
    progress: bool,
    begun: FitResult,
    folder: FitFolder | None,
) -> FitResult:
    """On rank 0: the estimates, their intervals and the score, with their files."""
    assert plan.fit
    stages = Stages(progress)
    journal = Journal(folder.journal if folder else None)
    with stages.shown(), quiet_numerics():
        problem = Problem(plan.fit, scale, workshop, crew, journal, stages)
        findings = estimate(problem, wants_ensemble=folder is not None)
    warnings = [*begun.warnings, *findings.warnings]
    found = begun.model_copy(update=findings.fields | {"warnings": warnings})
    if folder:
        found.write(folder.path)
        folder.write_details(findings.predictions, found, plan)
    return found


def _with_forecast(
    found: FitResult, plan: Plan, folder: FitFolder, may_resume: bool, progress: bool, comm: Comm
) -> FitResult:
    """Runs the fitted case into the folder, and then the ensemble. Collective."""
    started = clock.perf_counter()
    plan = plan.with_parameters(found.estimates)
    notes: list[str] = []
    if found.ensemble:
        with raising_on_all_ranks(comm):
            model = for_an_ensemble(plan)
            model = on_grid(model, found.grid) if found.grid else model
        _, notes = run_ensembles(
            [model],
            found.ensemble,
            comm,
            progress,
            lambda runs, canvas: write_forecast(
                folder.path / FORECAST, runs[0], canvas, found.until
            ),
        )

    def run(ranks: Comm) -> tuple[str, ...]:
        fitted, _ = prepare(replace(plan.document, loaded=plan.inputs.loaded), ranks)
        destination = on_root(ranks, partial(folder.destination_of, fitted, may_resume))
        with catch_warnings(action="ignore", category=LvfemWarning):
            return simulate(fitted, destination, progress=progress, comm=ranks).warnings

    of_the_run = (
        on_root(comm, partial(run, ALONE), slow=True) if ranks_of_mesh(plan.document) else run(comm)
    )
    notes += [f"the fitted run: {note}" for note in of_the_run if note not in found.warnings]
    seconds = found.seconds | {"forecast": clock.perf_counter() - started}
    return found.model_copy(update={"warnings": [*found.warnings, *notes], "seconds": seconds})


def _finished(found: FitResult, started: float) -> FitResult:
    seconds = found.seconds | {"total": clock.perf_counter() - started}
    rounded = {part: round(time, 2) for part, time in seconds.items()}
    return found.model_copy(update={"status": Status.FINISHED, "seconds": rounded})


def _record_failure(found: FitResult, folder: FitFolder, error: LvfemError) -> None:
    status = Status.INTERRUPTED if isinstance(error, Interrupted) else Status.FAILED
    found.model_copy(update={"status": status, "reason": str(error)}).write(folder.path)
    if status is Status.INTERRUPTED:
        options = shlex.join(["--resume", "--out", str(folder.path)])
        error.__notes__ = [f"To go on with the fit, run again with: {options}"]
