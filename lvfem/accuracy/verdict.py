"""Estimating a finished run's error, and saying what was found."""

from typing import Any

from lvfem.accuracy.errors import Errors
from lvfem.accuracy.estimate import FinishedRun, estimate_errors
from lvfem.accuracy.warning import warning_of
from lvfem.errors import RunError
from lvfem.runtime.streams import say
from lvfem.simulation import Simulation

_WORTH_SAYING = 2.0
"""The seconds of stepping from which the user is told why the run has not ended yet."""


def try_to_estimate(run: FinishedRun, progress: bool) -> Errors | None:
    """The errors, if the case wants them and they can be had. Collective."""
    simulation = run.simulation
    if not simulation.plan.method.estimate:
        return None
    if progress and simulation.comm.rank == 0 and simulation.seconds["stepping"] > _WORTH_SAYING:
        say("Estimating the error, with a twin run.")
    try:
        with simulation.timed("estimate"):
            return estimate_errors(run)
    except RunError as fault:
        simulation.warn(f"there is no estimate of the error, since no twin could be run: {fault}")
        simulation.notes.do_without_estimate()
        return None


def pass_verdict(simulation: Simulation, errors: Errors | None) -> dict[str, Any]:
    """Warns if the errors are too large, and gives the record's fields for them. Collective."""
    plan = simulation.plan
    fields: dict[str, Any] = {}
    if plan.chosen_grid:
        fields["grid"] = plan.chosen_grid.model_copy(update={"is_final": True})
    if errors is None:
        return fields
    warning = warning_of(errors, plan)
    if warning:
        simulation.warn(warning)
    until = errors.trusted_until(errors.fields.max(axis=1), plan.method.accuracy)
    return fields | {
        "error": errors.by_species(),
        "field_trusted_until": plan.schedule.start if until is None else until,
    }
