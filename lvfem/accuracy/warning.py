"""The one warning of a run whose estimated error exceeds method.accuracy."""

import math

from lvfem.accuracy.errors import Cause, Errors, Worst
from lvfem.arrays import describe_point
from lvfem.case.plan import Plan
from lvfem.case.resolution import longest_step
from lvfem.errors import percent
from lvfem.habitat.box import Box

_MARGIN = 2
"""A cure aims at this many times less than the accuracy."""
_MOST_REFINEMENT = 8
_HARMLESS_TOLERANCE = 0.03
"""Of the accuracy. A looser tolerance may be part of the error."""
_CAUSES = {
    Cause.TWIN: "It shows first near {}.",
    Cause.UNRESOLVED: "The cells are too large for the density near {}.",
    Cause.AVERAGED: "The species does not mix across the fine detail near {}, whose mean is taken.",
}


def needed_refinement(error: float, accuracy: float, order: float) -> float:
    """How many times as small the cells must be."""
    return min((_MARGIN * error / accuracy) ** (1 / order), _MOST_REFINEMENT)


def warning_of(errors: Errors, plan: Plan) -> str | None:
    accuracy = plan.method.accuracy
    worst = errors.worst()
    if worst.size <= accuracy:
        return None
    if errors.is_chaotic(plan.schedule.start):
        return _of_chaos(errors, plan)
    total = errors.worst("total")
    sentences = [
        f"The estimated error is {percent(worst.size)} in {_subject(worst, errors)}, "
        f"which is above method.accuracy, {percent(accuracy)}."
    ]
    if worst.quantity != "total":
        within = "within" if total.size <= accuracy else "off by up to"
        sentences.append(f"The totals are {within} {percent(total.size)}.")
    rest = errors.away_from_jumps().worst().size
    if rest <= accuracy:
        time = errors.times[errors.fields[:, worst.species].argmax()]
        sentences.append(
            f"The field has a jump at t = {time:g}, from an event with a sharp edge, which any "
            f"grid smears. All else that was measured is within {percent(rest)}. "
            "Soften the edge, or take the output a little before or after the event."
        )
        return " ".join(sentences)
    sentences += [_where(worst.species, errors, accuracy), _cure(worst.size, errors, plan)]
    return " ".join(sentences)


def _of_chaos(errors: Errors, plan: Plan) -> str:
    accuracy = plan.method.accuracy
    until = errors.trusted_until(errors.fields.max(axis=1), accuracy)
    field = "cannot be trusted" if until is None else f"can be trusted until t = {until:g}"
    total = errors.worst("total").size
    totals = f"The totals can still be trusted, to {percent(total)}."
    if total > accuracy:
        until = errors.trusted_until(errors.totals.max(axis=1), accuracy)
        earlier = "" if until is None else f", and within {percent(accuracy)} until t = {until:g}"
        totals = f"The totals are off by up to {percent(total)}{earlier}."
    return (
        f"The estimated error grows as in a chaotic pattern: the field {field}, and reaches an "
        f"error of {percent(errors.worst('field').size)}. A finer grid would only put that off. "
        f"{totals} Judge the later frames by their kind of pattern, and not place by place."
    )


def _subject(worst: Worst, errors: Errors) -> str:
    if worst.quantity in ("total", "field"):
        return f'the {worst.quantity} of "{errors.names[worst.species]}"'
    return worst.quantity


def _where(species: int, errors: Errors, accuracy: float) -> str:
    fields = errors.fields[:, species]
    first = int((fields >= min(accuracy, fields.max())).argmax())
    place = describe_point(errors.places[first, species].round(_digits(errors)))
    cause = errors.causes[species]
    if cause is Cause.TWIN:
        place += f", at t = {errors.times[first]:g}"
    return _CAUSES[cause].format(place)


def _digits(errors: Errors) -> int:
    """Enough to tell places apart, and no more."""
    spread = abs(errors.places).max()
    return 4 - math.floor(math.log10(spread)) if spread else 0


def _cure(error: float, errors: Errors, plan: Plan) -> str:
    method = plan.method
    factor = needed_refinement(error, method.accuracy, errors.order)
    habitat = plan.habitat
    refinement = habitat.refined()
    if isinstance(habitat, Box):
        settings = [f"habitat.cells = {[math.ceil(factor * count) for count in habitat.cells]}"]
    elif refinement:
        settings = [f"habitat.cell_size = {2 * refinement.value / factor:.2g}"]  # type: ignore[operator]
    else:
        settings = [f"a mesh whose cells are {factor:.2g} times as small"]
    if not method.traits.controls_error:
        settings.append(f"time.step = {longest_step(plan) / factor:.2g}")
    elif method.tolerance > _HARMLESS_TOLERANCE * method.accuracy:
        settings.append(f"method.tolerance = {_HARMLESS_TOLERANCE * method.accuracy / 3:.1g}")
    automatic = f', or {refinement.name} = "auto"' if refinement and not plan.chosen_grid else ""
    return f"Use {' and '.join(settings)}{automatic}."
