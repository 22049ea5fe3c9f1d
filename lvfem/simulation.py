"""The time loop: a scheme advances, and observers watch."""

import bisect
import math
import time as clock
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

from lvfem.case.case import Case, document_of
from lvfem.case.document import Document
from lvfem.case.mistakes import Mistakes
from lvfem.case.plan import Plan, make_plan
from lvfem.case.resolution import EXPECT_ERRORS, advise
from lvfem.errors import AsExpected, InputError, LvfemError, LvfemWarning, RunError
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.fields import Field, starting_densities
from lvfem.fem.operators import Operators
from lvfem.fem.space import Space
from lvfem.fem.state import State, species_index
from lvfem.model.schedule import SAME_TIME
from lvfem.observers.base import Observer
from lvfem.observers.diagnostics import Diagnostics
from lvfem.observers.stopping import StoppingRules
from lvfem.runtime.launcher import refuse_separate_copies
from lvfem.runtime.memory import machine_memory
from lvfem.runtime.parallel import (
    Comm,
    end_all_ranks_on_errors,
    machine_count,
    on_root,
    raising_on_all_ranks,
)
from lvfem.runtime.versions import mpi_library
from lvfem.schemes import make_scheme
from lvfem.schemes.base import History

_thread_pools = cache(ThreadpoolController)
"""Finding them takes as long as setting up a small case."""


def prepare(case: Case | Document | Plan, comm: Comm | None = None) -> tuple[Plan, Comm]:
    """Collective. Checks a case. Unless given, the ranks are a mesh's own, or else all."""
    if comm is None:
        habitat = getattr(case, "habitat", None)
        comm = getattr(getattr(habitat, "mesh", habitat), "comm", MPI.COMM_WORLD)
    refuse_separate_copies(MPI.COMM_WORLD.size, mpi_library())
    if isinstance(case, Plan):
        return case, comm
    memory = comm.allreduce(machine_memory(), op=MPI.MIN) * machine_count(comm)
    with raising_on_all_ranks(comm):
        plan = make_plan(
            case if isinstance(case, Document) else document_of(case),
            comm.size,
            memory,
            partial(on_root, comm, slow=True),
        )
    return plan, comm


def make_space(plan: Plan, comm: Comm) -> Space:
    """Collective."""
    return Space(plan.habitat.build(comm), plan.method.degree, plan.method.lumped)


def check_every_node(plan: Plan, space: Space) -> None:
    """Collective. A plan's coefficients were tried on a sample of points, and may fail between them."""
    mistakes = Mistakes(plan.source)
    for one in plan.community:
        for coefficient in (one.movement.diffusion, *one.dynamics.coefficients, one.initial):
            with mistakes.collecting():
                if coefficient and coefficient.varies_in_space:
                    Field(coefficient, space)
        on_boundaries = [(rule.density, rule.boundaries) for rule in one.fixed]
        on_boundaries += [(loss.coefficient, loss.boundaries) for loss in one.movement.losses]
        for coefficient, boundaries in on_boundaries:
            with mistakes.collecting():
                Field(coefficient, space, space.nodes_on(boundaries))
    mistakes.raise_if_any()


class Simulation:
    """A case being run. Use it in a `with` block, which frees PETSc's objects. Every method is collective."""

    def __init__(self, case: Case | Plan, comm: Comm | None = None, *, quiet: bool = False) -> None:
        """When `quiet`, warnings are only listed in `warnings`."""
        started, self._quiet = clock.perf_counter(), quiet
        self.plan, self.comm = plan, _ = prepare(case, comm)
        self.warnings: list[str] = []
        self.on_abort: Callable[[str], None] = lambda reason: None
        """Called with the reason, on a rank that has to abort the others."""
        end_all_ranks_on_errors(self.comm)
        with self._quiet_numerics():
            space = make_space(plan, self.comm)
            try:
                self.operators = Operators(
                    Discretisation(space, plan.community), plan.community, plan.method
                )
                self.state = State(
                    space,
                    plan.names,
                    starting_densities(plan.community, self.operators.fixed, space),
                )
            except InputError as error:
                check_every_node(plan, space)
                raise InputError(f"{plan.source}: {error}") from error.__cause__
            self.diagnostics = Diagnostics(self.state, self.operators)
            self.stopping_rules = StoppingRules(plan.stopping, self.state, self.diagnostics.peaks)
            self.scheme = make_scheme(self.operators)
            with raising_on_all_ranks(self.comm):
                advice = advise(plan)
        self._is_open, self._has_reported = True, False
        for one, fixed, peak in zip(
            plan.community, self.operators.fixed, self.diagnostics.highest, strict=True
        ):
            if one.initial.varies_in_space and not fixed and peak == 0:
                advice.append(
                    f"{one.initial.key} is 0 at every node, so the species is absent. Widen or move its start."
                )
        for warning in advice:
            self.warn(warning)
        self.seconds = {"setup": clock.perf_counter() - started, "stepping": 0.0, "output": 0.0}

    @property
    def time(self) -> float:
        return self.state.time

    @property
    def finished(self) -> bool:
        return self.time >= self.plan.schedule.end or bool(self.stopping_rules.reason)

    @property
    def reason(self) -> str:
        """Why it has finished."""
        return self.stopping_rules.reason or "reached the end time"

    def step(self) -> None:
        """One step, which never passes an output time."""
        if self.finished:
            raise InputError(
                f"the simulation has finished, at t = {self.time:g} ({self.reason}). Change the case to go on."
            )
        self._step_towards(math.inf)

    def advance(self, until: float) -> None:
        """Steps to exactly this time, unless a stopping rule applies before."""
        end = self.plan.schedule.end
        if not self.time - SAME_TIME * end <= until <= end * (1 + SAME_TIME):
            raise InputError(
                f"cannot advance to t = {until:g}: give a time from {self.time:g} to the end, {end:g}."
            )
        while self.time < until - SAME_TIME * end and not self.finished:
            self._step_towards(until)

    def run(self, observers: Sequence[Observer] = ()) -> None:
        """Steps to the end."""
        output_times = set(self.plan.schedule.times)
        on_output = [observer.on_output for observer in observers]
        on_step = [
            observer.on_step
            for observer in observers
            if type(observer).on_step is not Observer.on_step
        ]
        if not self.state.steps:
            self._tell(on_output)
        while not self.finished:
            self.step()
            if self.time in output_times or self.finished:
                self._tell(on_output)
            self._tell(on_step)

    def set_density(self, name: str, values: Any) -> None:
        """Replaces a species' values at this rank's `state.points`, as for a harvest or a release."""
        index = species_index(name, self.state.names)
        with raising_on_all_ranks(self.comm):
            values = np.asarray(values, dtype=np.float64)
            if values.shape not in ((), (self.state.space.size,)) or not np.isfinite(values).all():
                raise InputError(
                    f'"{name}": give one finite density, or one for each of state.points.'
                )
        fixed = self.operators.fixed[index]
        self.state.densities[index] = values
        self.state.densities[index, fixed.nodes] = fixed.at(self.time)
        self.diagnostics.restart(self.state)
        self.stopping_rules.go_on_from(self.state, self.diagnostics.peaks)
        self.scheme = make_scheme(self.operators)

    def outcome(self) -> dict[str, Any]:
        """So far, as run.json has it."""
        return {
            "time": float(self.time),
            "steps": self.state.steps,
            "died_out": self.stopping_rules.died_out,
            "warnings": self.warnings,
            "seconds": {part: round(seconds, 4) for part, seconds in self.seconds.items()},
        }

    def history(self) -> History:
        """All that a checkpoint needs besides the time and the count of steps."""
        parts = {
            "scheme": getattr(self.scheme, "history", {}),
            "watch": self.diagnostics.history,
            "fate": self.stopping_rules.history,
        }
        named = {
            f"{part}.{name}": np.asarray(value)
            for part, held in parts.items()
            for name, value in held.items()
        }
        return named | {"densities": self.state.densities}

    def restore(self, time: float, steps: int, history: History) -> None:
        def part(prefix: str) -> History:
            return {
                name.removeprefix(prefix): value
                for name, value in history.items()
                if name.startswith(prefix)
            }

        self.state.time, self.state.steps, self.state.densities[:] = (
            time,
            steps,
            history["densities"],
        )
        self.diagnostics.restore(self.state, part("watch."))
        self.stopping_rules.history.update(part("fate."))
        self.stopping_rules.go_on_from(self.state, self.diagnostics.peaks)
        getattr(self.scheme, "history", {}).update(part("scheme."))

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self._show(LvfemWarning(message))

    def report_findings(self) -> None:
        """What the watch has seen. If a note foretold errors, these sizes complete it, and make no second one."""
        if self._has_reported or not (findings := self.diagnostics.findings()):
            return
        self._has_reported = True
        foretold = next(
            (k for k, note in enumerate(self.warnings) if note.startswith(EXPECT_ERRORS)), None
        )
        if foretold is None:
            self.warn(f"{findings} {self.diagnostics.remedy}")
        else:
            self.warnings[foretold] += f" {findings}"
            self._show(AsExpected(findings))

    def close(self) -> None:
        # A recording's last words refer back to this simulation, and the cycle would keep its mesh alive.
        self._is_open, self.on_abort = False, lambda reason: None
        self.operators.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        # After an error on one rank alone, waiting for the others here would hide it behind a hang.
        if kind is None or issubclass(kind, LvfemError) or self.comm.size == 1:
            self.close()
        if kind is None:
            self.report_findings()

    def _show(self, warning: LvfemWarning) -> None:
        with raising_on_all_ranks(self.comm):
            if self.comm.rank == 0 and not self._quiet:
                warnings.warn(warning, skip_file_prefixes=(str(Path(__file__).parent),))

    def _step_towards(self, limit: float) -> None:
        if not self._is_open:
            raise InputError("the simulation is closed. Step inside its with block.")
        times, before = self.plan.schedule.times, self.time
        stop = times[bisect.bisect_right(times, before)]
        stop = limit if limit < stop - SAME_TIME * times[-1] else stop
        with self.timed("stepping"), self._quiet_numerics():
            try:
                with (
                    nullcontext()
                    if isinstance(self.plan.method.scheme, str)
                    else raising_on_all_ranks(self.comm, self.on_abort)
                ):
                    self.scheme.advance(self.state, stop)
            except InputError as error:
                raise RunError(f"{self.plan.source}: {error}") from error.__cause__
            if not before < self.time <= stop:
                raise RunError(
                    f"the scheme went from t = {before:g} to {self.time:g}. It must move on, to {stop:g} at most."
                )
            self.state.steps += 1
            self.diagnostics.check(self.state)
            self.stopping_rules.follow(self.state, self.diagnostics.peaks, self.diagnostics.highest)

    def _tell(self, listeners: Sequence[Callable[[State], None]]) -> None:
        with self.timed("output"):
            for listener in listeners:
                with raising_on_all_ranks(self.comm, self.on_abort):
                    listener(self.state)

    @contextmanager
    def timed(self, part: str) -> Iterator[None]:
        started = clock.perf_counter()
        try:
            yield
        finally:
            self.seconds[part] += clock.perf_counter() - started

    @contextmanager
    def _quiet_numerics(self) -> Iterator[None]:
        """One BLAS thread to a rank; and overflow is the watch's to report, not NumPy's."""
        with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
            yield
