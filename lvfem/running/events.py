"""Applying a run's events, and keeping the record of what they did."""

from collections.abc import Callable
from dataclasses import astuple, fields

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.plan import Plan
from lvfem.fem.nodal.changes import NodalChange
from lvfem.fem.nodal.faults import refuse_nodes
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.model.events import Change, TimedEvent
from lvfem.model.reaction.trials import not_finite
from lvfem.model.stateful import History
from lvfem.running.mixing import unmixed
from lvfem.runtime.parallel import reduce
from lvfem.schemes.base import set_fixed_densities
from lvfem.store.event_log import EventRecord

_ROUNDING = 1e-12
"""Of a node's densities: how far below zero rounding may take a difference of them."""


class Events:
    """The events of a run. Each is applied on arriving at its time, and so before a checkpoint.

    Everything is collective.
    """

    def __init__(self, plan: Plan, operators: Operators, warn: Callable[[str], None]) -> None:
        self._plan = plan
        self._events = plan.events
        self._operators = operators
        self._warn = warn
        self._due: dict[float, list[TimedEvent]] = {}
        for event in plan.events:
            for time in event.times:
                self._due.setdefault(time, []).append(event)
        self._nodal: dict[str, list[NodalChange]] = {}
        """By name, for the events that have begun and not ended."""
        self._told: set[str] = set()
        self.records: list[EventRecord] = []

    def are_due(self, time: float) -> bool:
        return time in self._due

    def apply(self, state: State) -> None:
        """Applies those of the state's time, in the order written."""
        for event in self._due[state.time]:
            if event.name not in self._nodal:
                self._nodal[event.name] = [
                    NodalChange(change, self._operators) for change in event.changes
                ]
            self._apply(event, state)
            if state.time == event.times[-1]:
                del self._nodal[event.name]

    @property
    def history(self) -> History:
        if not self._events:
            return {}
        events = [event.name for event in self._events]
        names = self._operators.names
        rows = [
            [time, events.index(event), names.index(species), *amounts]
            for time, event, species, *amounts in map(astuple, self.records)
        ]
        # With a last axis of 1, it cannot be taken for values at the nodes.
        return {"records": np.array(rows, dtype=np.float64)[..., None]}

    def restore(self, state: State, history: History) -> None:
        names = self._operators.names
        rows = history.get("records", np.zeros(0)).reshape(-1, len(fields(EventRecord))).tolist()
        self.records = [
            EventRecord(time, self._events[int(event)].name, names[int(species)], *amounts)
            for time, event, species, *amounts in rows
        ]

    def restart(self, state: State) -> None:
        """Nothing here depends on the earlier densities."""

    def _apply(self, event: TimedEvent, state: State) -> None:
        before = state.densities.copy()
        after = before.copy()
        for change, nodal in zip(event.changes, self._nodal[event.name], strict=True):
            after[change.species] = nodal.applied(after[change.species], before, state.time)
            self._check(change, before, after[change.species], state)
            self._report_detail(change.amount.key, nodal)
            if state.time in event.times[1:2]:
                # The second time finds the survivors of the first, unless they have mixed.
                for note in unmixed(self._plan, change.species, nodal.fields, state.space.comm):
                    self._warn(note)
        set_fixed_densities(self._operators, after, state.time)
        state.densities[:] = after
        for species in sorted({change.species for change in event.changes}):
            gain = after[species] - before[species]
            parts = [before[species], after[species], gain, (-gain).clip(min=0), gain.clip(min=0)]
            amounts = reduce(state.space.comm, np.array(parts) @ state.weights[species], MPI.SUM)
            self.records.append(
                EventRecord(state.time, event.name, state.names[species], *amounts.tolist())
            )

    def _check(self, change: Change, before: Floats, density: Floats, state: State) -> None:
        key = change.amount.key
        refuse_nodes(
            state.space,
            ~np.isfinite(density),
            lambda node, place: not_finite(key, state.names, before[:, node], place, state.time),
        )
        was_sound = before[change.species] >= 0
        refuse_nodes(
            state.space,
            was_sound & (density < -_ROUNDING * np.abs(before).max(axis=0)),
            lambda node, place: (
                f"{key}: would make the density {density[node]:.3g} at {place}, "
                f"t = {state.time:g}. To take no more than there is, use set, with a formula such "
                'as "max(u - 5, 0)".'
            ),
        )
        # What is left below zero is a rounding error.
        density[was_sound & (density < 0)] = 0

    def _report_detail(self, key: str, nodal: NodalChange) -> None:
        fault = None
        if nodal.is_left_out:
            fault = "puts individuals on ground too narrow for the nodes, where they are left out"
        elif self._operators.space.comm.allreduce(bool(nodal.is_unresolved.any()), op=MPI.LOR):
            fault = "has detail too fine to be sampled, so its mean there is uncertain"
        if fault and key not in self._told:
            self._told.add(key)
            self._warn(f"{key} {fault}. Widen it, or use smaller cells.")
