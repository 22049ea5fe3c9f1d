"""A case's community as it is at one place and time, for finding its equilibria."""

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.plan import Plan
from lvfem.errors import InputError
from lvfem.model.equilibria import UniformCommunity
from lvfem.model.equilibria.formulas import UniformFormulas
from lvfem.model.equilibria.lotka_volterra import UniformLotkaVolterra
from lvfem.model.outlook import outlook_of
from lvfem.model.product import Term
from lvfem.model.reaction.formulas import FormulaRates
from lvfem.model.reaction.lotka_volterra import LotkaVolterraRates


def community_at(plan: Plan, point: Floats | None, time: float | None) -> UniformCommunity:
    """The community with its coefficients held still. Those that vary need the place or time."""
    summary = plan.summary
    points = summary.samples[:, :1] if point is None else summary.with_regions(point[:, None])
    moment = plan.schedule.start if time is None else time

    def value_of(term: Term) -> float:
        if term.varies_in_space and point is None:
            centre = ",".join(f"{middle:g}" for middle in plan.summary.extent.mean(axis=1))
            raise InputError(
                f"{plan.source}: {term.key}: varies in space. Choose a place, as in --at {centre}"
            )
        if term.varies_in_time and time is None:
            raise InputError(
                f"{plan.source}: {term.key}: varies in time. "
                f"Choose a time, as in --time {plan.schedule.start:g}"
            )
        for series in term.series:
            series.timeline.check_covers(moment, moment)
        return float(np.ravel(term(points, moment))[0])

    community = plan.community
    rates = community.reaction.evaluated(value_of)
    diffusion = np.array([value_of(species.movement.diffusion) for species in community])
    drift = np.zeros((len(community), summary.dimension))
    for row, species in zip(drift, community, strict=True):
        if species.movement.drift:
            row[:] = [value_of(part) for part in species.movement.drift.velocity]
    if isinstance(rates, LotkaVolterraRates):
        return UniformLotkaVolterra(plan.names, diffusion, rates, drift)
    assert isinstance(rates, FormulaRates)
    with np.errstate(all="ignore"):
        outlook = outlook_of(
            community, plan.events, plan.summary.samples, plan.schedule.sample_times
        )
        usual = [outlook.usual_density(species) or 1.0 for species in range(len(community))]
    return UniformFormulas(plan.names, diffusion, rates, np.array(usual), drift)
