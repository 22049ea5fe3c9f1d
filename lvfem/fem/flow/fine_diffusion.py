"""A diffusion that may be finer than the cells, through time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lvfem.arrays import Indices
from lvfem.fem.flow.cut_cells import CutCells
from lvfem.fem.flow.local_flows import LocalFlows, solve_local_flows
from lvfem.fem.flow.patches import Patches
from lvfem.fem.flow.survey import survey
from lvfem.model.coefficient import Coefficient


class FineDiffusion:
    """Solves one diffusion's flow problems, again whenever its pattern changes. Collective.

    Args:
        diffusion: A coefficient that varies in space.
        patches: The subcells.
        ruled_nodes: This rank's nodes on boundaries with a fixed density or a loss.
        times: Times at which to look for barriers that are not there at the start.
    """

    def __init__(
        self, diffusion: Coefficient, patches: Patches, ruled_nodes: Indices, times: Sequence[float]
    ) -> None:
        self.diffusion = diffusion
        self._patches = patches
        self._ruled_nodes = ruled_nodes
        self.is_unresolved = np.zeros(patches.space.cell_count, dtype=bool)
        """Which cells have had detail that the flow problems missed."""
        self.has_lost_channel = self.is_unresolved.copy()
        self.has_met_barriers = False
        """Whether this rank's cells have held a barrier at any time so far."""
        self._anywhere = np.zeros((patches.space.dimension, 1))
        self._season = diffusion.season if diffusion.varies_in_time else None
        self.reference_time = diffusion.start
        """When its pattern is first taken: at the start, unless a seasonal factor is 0 then."""
        if self._season and not self._factor(diffusion.start):
            self.reference_time = max(
                [diffusion.start, *times], key=lambda time: abs(self._factor(time))
            )
            if not self._factor(self.reference_time):
                self._season = None
        self.first = self._solved(self.reference_time)
        self._flows = self.first
        self._signature = diffusion.time_signature(self.reference_time)
        self.keeps_pattern = not diffusion.varies_in_time or self._season is not None
        """Whether it is the same at all times, but for a factor."""

        comm = patches.space.comm
        is_cut = self.first is not None and bool(self.first.is_cut.any())
        may_be_rough = self.first is not None
        barriers_move = False
        if not self.keeps_pattern:
            first = survey(diffusion.during(diffusion.start), patches, diffusion.start)
            for time in _times_to_survey(diffusion, times):
                found = survey(diffusion.during(time), patches, time)
                is_cut |= bool(found.is_near_barrier.any())
                may_be_rough |= bool(found.is_rough.any() or found.is_near_barrier.any())
                barriers_move |= not np.array_equal(found.may_be_sharp, first.may_be_sharp)
            may_be_rough |= diffusion.is_bounded and diffusion.dependence.can_jump
            barriers_move |= any(part.is_bounded for part in diffusion.travelling_parts)
        self.has_barriers = comm.allreduce(is_cut) > 0
        self.keeps_barriers = not comm.allreduce(barriers_move)
        self.may_be_rough = comm.allreduce(may_be_rough) > 0
        """If not, the UFL form takes it at all times."""

    @property
    def rough_cells(self) -> Indices:
        """The cells whose stiffness may at any time come from flow problems."""
        if self.may_be_rough and not self.keeps_pattern:
            return np.arange(self._patches.space.cell_count)
        return self.first.cells if self.first else np.zeros(0, dtype=np.int64)

    @cached_property
    def cut_cells(self) -> CutCells | None:
        """The cells that barriers cut at `reference_time`, if any rank has one."""
        if self.first is None or not self._patches.space.comm.allreduce(self.first.is_cut.sum()):
            return None
        diffusion = self.diffusion.during(self.reference_time)
        return CutCells(self.first, self._patches, diffusion, self.reference_time)

    def factor(self, time: float) -> float:
        """By what it has been multiplied since `reference_time`, if it keeps its pattern."""
        return self._factor(time) / self._factor(self.reference_time)

    def at(self, time: float) -> LocalFlows | None:
        """The flows of its pattern at a time, or None if it then has no fine detail."""
        if self.keeps_pattern or not self.may_be_rough:
            return self.first
        signature = self.diffusion.time_signature(time)
        if signature != self._signature:
            self._flows = self._solved(time)
            self._signature = signature
        return self._flows

    def _solved(self, time: float) -> LocalFlows | None:
        diffusion = self.diffusion.during(time)
        flows = solve_local_flows(diffusion, self._patches, time, self._ruled_nodes)
        if flows:
            self.is_unresolved[flows.cells] |= flows.is_unresolved | (not flows.sees_every_pixel)
            self.has_lost_channel[flows.cells] |= flows.has_lost_channel
            self.has_met_barriers |= bool(flows.is_cut.any())
        return flows

    def _factor(self, time: float) -> float:
        return float(self._season.unchecked(self._anywhere, time)) if self._season else 1.0


def _times_to_survey(diffusion: Coefficient, times: Sequence[float]) -> list[float]:
    """The date of each layer of its changing maps; and all the times, if it has other change."""
    dates = diffusion.layer_times(diffusion.start, max(times, default=diffusion.start))
    is_of_layers_alone = diffusion.series and not diffusion.clocks
    return sorted({diffusion.start, *dates, *([] if is_of_layers_alone else times)})
