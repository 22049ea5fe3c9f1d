"""What a reaction will do in a run, as far as a sample of points can tell beforehand."""

from collections.abc import Sequence

from lvfem.arrays import Points
from lvfem.model.community import Community
from lvfem.model.events import TimedEvent, highest_given
from lvfem.model.outlook.base import Outlook
from lvfem.model.outlook.formulas import FormulaOutlook
from lvfem.model.outlook.lotka_volterra import LotkaVolterraOutlook
from lvfem.model.reaction.formulas import FormulaReaction
from lvfem.model.reaction.lotka_volterra import LotkaVolterraReaction

__all__ = ["Outlook", "outlook_of"]


def outlook_of(
    community: Community, events: Sequence[TimedEvent], samples: Points, times: Sequence[float]
) -> Outlook:
    """The outlook of a run whose first and last times are those of `times`."""
    reaction = community.reaction
    starts = community.starts(samples)
    seeds = highest_given(community, events, samples)
    if isinstance(reaction, LotkaVolterraReaction):
        return LotkaVolterraOutlook(reaction, samples, times, starts, seeds)
    assert isinstance(reaction, FormulaReaction)
    return FormulaOutlook(reaction, samples, times, starts, seeds)
