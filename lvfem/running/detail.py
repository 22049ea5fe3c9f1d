"""Which coefficients have detail finer than the cells, and where that could not be honoured."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from mpi4py import MPI

import numpy as np

from lvfem.arrays import describe_point
from lvfem.case.mistakes import dotted
from lvfem.case.peclet import cell_peclet
from lvfem.case.plan import Plan
from lvfem.case.resolution import RuleOfThumb
from lvfem.errors import count
from lvfem.fem.drift.matrix import DriftMatrix
from lvfem.fem.drift.trapping import is_trapping
from lvfem.fem.flow.fine_diffusion import FineDiffusion
from lvfem.fem.matrices.transport import Transport
from lvfem.fem.means.starts import Start
from lvfem.fem.nodal.fields import MeanField
from lvfem.fem.operators import Operators
from lvfem.model.community import Population
from lvfem.model.local.formula import LocalFormula
from lvfem.model.product import Term
from lvfem.running.mixing import unmixed

_NOTABLE = 0.01
"""The share of a start, or of a shore, from which the user hears that it is left out."""
_DRIFT_TIMES_APART = 4
_OTHER_GROUND = 0.1
"""Of a node's weight: the difference from which two species have other ground there."""
_MUCH_SLOW_GROUND = 0.1
"""The share of the habitat from which ground too slow for the nodes changed totals by over 5%."""


class Detail:
    """What a run makes of fine detail. Everything is collective."""

    def __init__(self, plan: Plan, operators: Operators, starts: Sequence[Start]) -> None:
        self._plan = plan
        self._operators = operators
        self._starts = starts
        self._cells = operators.discretisation.cells
        self._comm = operators.space.comm
        self._told: set[str] = set()
        self._is_first_look = True
        refinement = plan.habitat.refined()
        self._remedy = f"Use smaller cells{f', through {refinement.name}' if refinement else ''}."

    @property
    def keys(self) -> list[str]:
        """The parts of the equations that are not simply taken at the nodes."""
        operators = self._operators
        keys = [
            field.coefficient.key
            for field in operators.reaction.fields
            if field.means and field.means.has_detail
        ]
        for transport in operators.transport:
            if transport.fine:
                keys.append(transport.fine.diffusion.key)
            keys += [loss.field.coefficient.key for loss in transport.losses if loss.is_stretched]
        if operators.space.domain.porosity is not None:
            keys.append("habitat")
        return keys

    @property
    def has_rough_start(self) -> bool:
        return any(start.has_detail for start in self._starts)

    def new_notes(self) -> list[str]:
        """A warning for each thing that has not been honoured, unless it was given before."""
        notes: list[str] = []
        for field in self._operators.fields():
            if isinstance(field, MeanField) and field.means:
                notes += self._unresolved(field.coefficient.key, field.means.is_unresolved)
        for index in range(len(self._starts)):
            notes += self._of_formula(index)
            reaction = self._operators.reaction
            fields = map(reaction.field_of, reaction.model.terms_of(index))
            notes += map(RuleOfThumb, unmixed(self._plan, index, fields, self._comm))
        parts = zip(self._plan.community, self._operators.transport, self._starts, strict=True)
        for species, transport, start in parts:
            notes += self._unresolved(species.initial.key, start.is_unresolved)
            notes += self._of_diffusion(transport)
            notes += self._of_stranded(species, transport, start)
            notes += self._of_shores(transport)
            if transport.drift and self._is_first_look:
                notes += self._of_drift(species, transport.drift)
        for first, second in combinations(range(len(self._starts)), 2):
            notes += self._of_rivals(first, second)
        why = self._operators.discretisation.why_lumped
        if why and self._plan.document.sections.get("method", {}).get("lumped") is False:
            notes.append(
                f"method.lumped: the mass is lumped after all, since {why}. Remove the key."
            )
        new = [note for note in dict.fromkeys(notes) if note not in self._told]
        self._told.update(new)
        self._is_first_look = False
        return new

    def _unresolved(self, key: str, is_unresolved: np.ndarray) -> Iterator[str]:
        where = self._where(is_unresolved)
        if where:
            yield (
                f"{key} has detail too fine to be sampled {where}, so its mean there is uncertain. "
                f"Widen the detail, or give its mean. Or: {self._remedy}"
            )

    def _of_formula(self, index: int) -> Iterator[str]:
        """A mean stands for fine detail only if the formula is linear in it."""
        species = self._plan.community[index]
        formula = species.dynamics
        if not isinstance(formula, LocalFormula):
            return
        for term in formula.inseparable:
            where = self._where(self._is_rough(term))
            if where:
                yield (
                    f"{formula.key} is not linear in a coefficient that has a narrow peak or dip "
                    f"{where}, so its mean there is uncertain. {self._remedy}"
                )
                return

    def _is_rough(self, term: Term) -> np.ndarray:
        means = self._operators.reaction.field_of(term).means
        return means.is_rough if means else np.zeros(0, dtype=bool)

    def _of_diffusion(self, transport: Transport) -> Iterator[str]:
        fine = transport.fine
        if fine is None:
            return
        key = fine.diffusion.key
        where = self._where(fine.is_unresolved)
        if where:
            yield (
                f"{key} has detail too fine to be followed {where}, so the flow there is "
                f"uncertain. {self._remedy}"
            )
        where = self._where(fine.has_lost_channel)
        if where:
            yield (
                f"{key} has barriers too tangled for the nodes {where}. Some ways between them are "
                f"lost and others merged, which can change a total by 10% or more. {self._remedy}"
            )
        if self._is_first_look:
            yield from self._of_slow_ground(fine)
        if fine.has_barriers and transport.drift:
            yield (
                f"{key} has barriers or steep contrasts, which are not followed in full where "
                "there is drift. Individuals may cross a barrier, even if the drift runs along it. "
                "If nothing may cross, cut it out of the habitat."
            )
        elif fine.has_barriers and not fine.keeps_barriers:
            yield (
                f"{key} has barriers that change in time. Nothing crosses one while it stands, but "
                "each node beside it also takes its growth and capacity from the far side."
            )
        elif not fine.has_barriers and self._comm.allreduce(fine.has_met_barriers, op=MPI.LOR):
            yield (
                f"{key} formed a barrier during the run, which may have leaked. "
                "Set method.lumped = true."
            )

    def _of_slow_ground(self, fine: FineDiffusion) -> Iterator[str]:
        """Flow problems take ground to follow its nodes at once, which slow ground does not."""
        cut = fine.cut_cells if fine.keeps_barriers else None
        if cut is None:
            return
        slow = cut.slow_ground(self._plan.schedule.end - self._plan.schedule.start)
        share = self._comm.allreduce(slow.sum()) / self._comm.allreduce(
            self._cells.space.weights.sum()
        )
        if share > _MUCH_SLOW_GROUND:
            is_slow = np.isin(self._cells.all, cut.cells[slow > 0])
            yield (
                f"{fine.diffusion.key}: {share:.0%} of the habitat lies beside far faster ground, "
                "and is so slow that the whole run would not mix it from one node to the next. "
                f"That can change a total by 10% or more. It is {self._where(is_slow)}. "
                f"Give it a diffusion of 0 if it is a barrier. Or: {self._remedy}"
            )

    def _of_stranded(
        self, species: Population, transport: Transport, start: Start
    ) -> Iterator[str]:
        ground = transport.ground
        if ground is None or not ground.left_out:
            return
        kept = self._comm.allreduce(start.densities @ ground.weights)
        share = ground.left_out / (kept + ground.left_out)
        if share > _NOTABLE:
            yield (
                f"{species.initial.key}: {share:.1%} of the individuals start where they cannot "
                f"move, on ground too narrow for the nodes, and are left out "
                f"{self._where(ground.leaves_out)}. Make the start 0 there. Or: {self._remedy}"
            )

    def _of_rivals(self, first: int, second: int) -> Iterator[str]:
        """Two species compete at a node, even if their barriers give it different ground."""
        one, other = (self._operators.transport[species].ground for species in (first, second))
        if one is None or other is None:
            return
        rates = self._operators.reaction.at(self._plan.schedule.start)
        meet = np.logical_or(rates.affects(first, second), rates.affects(second, first))
        differs = meet & (np.abs(one.fractions - other.fractions) > _OTHER_GROUND)
        at_nodes = self._cells.space.with_ghosts(differs.astype(np.float64))[self._cells.nodes]
        are_cut = np.isin(self._cells.all, np.intersect1d(one.cells, other.cells))
        where = self._where(are_cut & at_nodes.any(axis=1))
        if where:
            names = self._operators.names
            yield (
                f'"{names[first]}" and "{names[second]}" have different barriers {where}, so they '
                f"may compete there on ground that they do not share. {self._remedy}"
            )

    def _of_drift(self, species: Population, drift: DriftMatrix) -> Iterator[str]:
        movement = species.movement
        assert movement.drift
        plan = self._plan
        key = dotted(("species", species.name, "drift"))
        times = plan.schedule.sample_times
        is_rough = np.zeros(len(self._cells.all), dtype=bool)
        for field in drift.fields:
            is_rough |= field.means.is_rough if field.means else False
        tried = times[::_DRIFT_TIMES_APART] if drift.varies_in_time else times[:1]
        found = [is_trapping(movement, self._cells, is_rough, time) for time in tried]
        where = self._where(np.any(found, axis=0))
        if where:
            yield (
                f"{key} meets detail finer than the cells {where}, which diffusion is too slow to "
                f"even out. What gets through there can be far off. {self._remedy}"
            )
        if not (plan.summary.pixel_grid and "coast" in plan.summary.boundary_samples):
            return
        if "coast" in movement.drift.outlets or cell_peclet(movement, plan.summary, times) > 1:
            yield (
                f"{key} takes a raster's coast as the staircase that it is. A drift along the "
                "shore is caught on each step, or leaves there, however small the cells are. "
                "Give the habitat as an outline."
            )

    def _of_shores(self, transport: Transport) -> Iterator[str]:
        for loss in transport.losses:
            if loss.missing_shore > _NOTABLE:
                yield (
                    f"{loss.field.coefficient.key}: {loss.missing_shore:.1%} of the shore is of "
                    f"lakes, inlets or islands too small for the cells, and loses nothing. "
                    f"{self._remedy}"
                )

    def _where(self, is_chosen: np.ndarray) -> str:
        """The number of chosen cells and the place of one, in words; or nothing without any."""
        chosen = np.flatnonzero(is_chosen)
        number = self._comm.allreduce(len(chosen))
        if not number:
            return ""
        centres = self._cells.centres(chosen)
        own = [tuple(centres[np.lexsort(centres.T[::-1])[0]])] if len(chosen) else []
        first = min(self._comm.allreduce(own))
        return f"in {count(number, 'cell')}, as at {describe_point(np.array(first))}"
