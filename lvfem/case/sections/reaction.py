"""Checking the reaction as a whole: at the start, and against the scheme."""

from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.model.community import Community
from lvfem.model.method import Method
from lvfem.model.reaction.formulas import FormulaReaction
from lvfem.model.reaction.trials import faults_at_start, takers


def check_reaction(community: Community, method: Method, reader: CoefficientReader) -> None:
    """Refuses formulas that fail at the start, or that the scheme cannot take."""
    mistakes = reader.mistakes
    if reader.summary is None or mistakes.found:
        return
    reaction = community.reaction
    if not isinstance(reaction, FormulaReaction):
        return
    samples = reader.summary.samples
    points = samples[: reader.summary.dimension]
    starts = community.starts(samples)
    rates = reaction.at(samples, method.start)
    mistakes.found += faults_at_start(rates, community.names, starts, points, method.start)
    if method.traits.keeps_bounds:
        for time in reader.times if reaction.varies_in_time else [method.start]:
            found = list(takers(reaction.at(samples, time), community.names, starts, points, time))
            mistakes.found += [f"{fault} Or choose another method.scheme." for fault in found]
            if found:
                break
    for species in filter(reaction.has_source, range(len(community))):
        if not method.traits.takes_sources:
            mistakes.add(
                ("method", "scheme"),
                f"the {method.scheme_name} scheme would ignore the source in "
                f"{reaction.formulas[species].key}, which need not vanish with the density. Let it "
                "add operators.source, and declare lvfem.Traits(takes_sources=True).",
            )
