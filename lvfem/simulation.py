"""The time loop: a scheme advances, and observers watch."""

import math
import time as clock
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

from numpy.typing import ArrayLike

from lvfem.case.auto_grid import coarser_cells_would_do, with_a_grid
from lvfem.case.case import Case
from lvfem.case.plan import Plan
from lvfem.case.resolution import advise
from lvfem.errors import InputError, LvfemError, RunError
from lvfem.fem.operators import Operators
from lvfem.fem.state import State, species_index
from lvfem.model.stateful import History, Stateful, under_prefix, with_prefix
from lvfem.model.timing.stops import Stops
from lvfem.observers.base import Observer
from lvfem.observers.diagnostics import Diagnostics
from lvfem.observers.stopping import StoppingRules
from lvfem.running.detail import Detail
from lvfem.running.events import Events
from lvfem.running.given_density import checked_density
from lvfem.running.layers import thin_layers
from lvfem.running.memory import stateful_observers
from lvfem.running.notes import Notes
from lvfem.running.preparation import discretise, jumps_of, missed_starts, prepare
from lvfem.running.stepping import Stepping
from lvfem.runtime.numerics import quiet_numerics
from lvfem.runtime.parallel import Comm, end_all_ranks_on_errors, raising_on_all_ranks
from lvfem.schemes.base import Scheme
from lvfem.store.record import REACHED_THE_END


class Simulation:
    """A case being run, step by step. Every method is collective.

    Use it in a `with` block, which frees PETSc's objects.

    Args:
        case: What to run.
        comm: The ranks that run it. By default they are a given mesh's own, or else all.
        quiet: Whether warnings are only listed in `warnings`, and not shown.
        awaits_estimate: Whether the caller will estimate the error, so that no rule of thumb on the
            grid need warn.
        like: An earlier one on the same grid, whose mesh and compiled forms this one takes over. It
            gives no advice on the case.

    Example:
        with lvfem.Simulation(case) as simulation:
            simulation.advance(5)
            simulation.set_density("invader", simulation.state.densities[1] / 2)
            simulation.advance(10)
    """

    def __init__(
        self,
        case: Case | Plan,
        comm: Comm | None = None,
        *,
        quiet: bool = False,
        awaits_estimate: bool = False,
        like: "Simulation | None" = None,
    ) -> None:
        started = clock.perf_counter()
        plan, self.comm = prepare(case, comm)
        with raising_on_all_ranks(self.comm):
            self.plan = with_a_grid(plan)
        self.observers: list[Observer] = []
        """Those that `run` calls, that `set_density` restarts, and that `history` covers."""
        self.on_abort: Callable[[str], None] = _do_nothing
        """Called with the reason, on a rank that has to abort the others."""
        self.notes = Notes(self.comm, quiet, awaits_estimate)
        self.operators: Operators
        end_all_ranks_on_errors(self.comm)
        with quiet_numerics():
            self.operators, self.state, starts = discretise(
                self.plan, self.comm, like.operators.discretisation if like else None
            )
            self.detail = Detail(self.plan, self.operators, starts)
            self.diagnostics = Diagnostics(self.state, self.operators)
            self.stopping_rules = StoppingRules(
                self.plan, self.state, self.diagnostics, self.operators
            )
            self.events = Events(self.plan, self.operators, self.notes.add)
            jumps = jumps_of(self.plan, self.comm)
            self._stepping = Stepping(self.operators, Stops(self.plan.landing_times, jumps))
            with raising_on_all_ranks(self.comm):
                advice = [] if like else [*advise(self.plan), *coarser_cells_would_do(self.plan)]
        self._is_open = True
        for message in [
            *advice,
            *jumps.notes,
            *missed_starts(self.plan, self.operators, self.state),
        ]:
            self.warn(message)
        for message in self.detail.new_notes():
            self.warn(message)
        if self.events.are_due(self.time):
            with self._failing_as(InputError):
                self._apply_events()
        self.seconds = {
            "setup": clock.perf_counter() - started,
            "stepping": 0.0,
            "output": 0.0,
        }
        if self.plan.method.estimate:
            self.seconds["estimate"] = 0.0

    @property
    def time(self) -> float:
        return self.state.time

    @property
    def finished(self) -> bool:
        return self.time >= self.plan.schedule.end or bool(self.stopping_rules.reason)

    @property
    def reason(self) -> str:
        """Why it has finished."""
        return self.stopping_rules.reason or REACHED_THE_END

    @property
    def scheme(self) -> Scheme:
        return self._stepping.scheme.scheme

    @property
    def warnings(self) -> list[str]:
        return self.notes.messages

    def step(self) -> None:
        """Takes one step, which never passes an output time or an event."""
        if self.finished:
            raise InputError(
                f"the simulation has finished, at t = {self.time:g} ({self.reason}). "
                "Change the case to go on."
            )
        self._step_towards(math.inf)

    def advance(self, until: float) -> None:
        """Steps to exactly the time `until`, unless a stopping rule applies before."""
        end = self.plan.schedule.end
        slack = self._stepping.stops.slack
        if not self.time - slack <= until <= end + slack:
            raise InputError(
                f"cannot advance to t = {until:g}: "
                f"give a time from {self.time:g} to the end, {end:g}."
            )
        until = self._stepping.stops.snapped_to_jump(until)
        while self.time < until - slack and not self.finished:
            self._step_towards(until)

    def run(
        self, observers: Sequence[Observer] = (), *, after_step: Callable[[], None] | None = None
    ) -> None:
        """Steps to the end.

        Args:
            observers: They join `self.observers` while it runs.
            after_step: Called whenever all the observers have seen a step.
        """
        usual = self.observers
        self.observers = [*usual, *observers]
        try:
            self._run(after_step)
        finally:
            self.observers = usual

    def set_density(self, name: str, values: ArrayLike) -> None:
        """Replaces a species' density, as for a harvest or a release.

        Args:
            name: The species.
            values: One density, or one for each of this rank's `state.points`. None may be
                negative, except where the scheme has already left a density below zero.
        """
        species = species_index(name, self.state.names)
        density = checked_density(name, values, self.state, self.diagnostics.highest[species])
        fixed = self.operators.fixed[species]
        self.state.densities[species] = density
        self.state.densities[species, fixed.nodes] = fixed.at(self.time)
        with self._failing_as(InputError):
            self._restart_own_parts()
        self._tell(self._listeners("restart"))

    def outcome(self) -> dict[str, Any]:
        """The fields of a `RunRecord` that change as the run goes on."""
        return {
            "time": float(self.time),
            "steps": self.state.steps,
            "died_out": self.stopping_rules.died_out,
            "warnings": list(self.warnings),
            "seconds": {part: round(seconds, 4) for part, seconds in self.seconds.items()},
        }

    def history(self) -> History:
        """All that a checkpoint needs besides the time and the count of steps."""
        history = {"densities": self.state.densities}
        for prefix, part in (self._own_parts() | stateful_observers(self.observers)).items():
            with raising_on_all_ranks(self.comm, self.on_abort):
                history |= with_prefix(prefix, part.history)
        return history

    def restore(self, time: float, steps: int, history: History) -> None:
        """Goes on from a checkpoint."""
        self.state.time = time
        self.state.steps = steps
        self.state.densities[:] = history["densities"]
        for prefix, part in self._own_parts().items():
            with raising_on_all_ranks(self.comm, self.on_abort):
                part.restore(self.state, under_prefix(prefix, history))
        for prefix, observer in stateful_observers(self.observers).items():
            own = under_prefix(prefix, history)
            if not own:
                name = type(observer).__name__
                self.warn(f"the checkpoint has no history for {name}, which starts anew.")
                continue
            with raising_on_all_ranks(self.comm, self.on_abort):
                observer.restore(self.state, own)

    def warn(self, message: str) -> None:
        self.notes.add(message)

    def report_findings(self) -> None:
        """Warns, once, of what the diagnostics have seen, and of detail that came with time."""
        for message in self.detail.new_notes():
            self.warn(message)
        self._report_layers()
        seen = self.diagnostics
        self.notes.add_findings(seen.findings(), seen.remedy, has_noise=seen.has_noise)

    @contextmanager
    def timed(self, part: str) -> Iterator[None]:
        """Adds a block's wall time to one of `seconds`."""
        started = clock.perf_counter()
        try:
            yield
        finally:
            self.seconds[part] += clock.perf_counter() - started

    def close(self) -> None:
        self._is_open = False
        # A recording refers back to this simulation, and the cycle would keep its mesh alive.
        self.on_abort = _do_nothing
        self.observers = []
        self.operators.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        # After an error on one rank alone, waiting for the others would hide it behind a hang.
        if kind is None or issubclass(kind, LvfemError) or self.comm.size == 1:
            self.close()
        if kind is None:
            self.report_findings()

    def _own_parts(self) -> dict[str, Stateful]:
        """The stateful parts besides the observers, by their prefixes in format 1's checkpoints."""
        return {
            "scheme.": self._stepping.scheme,
            "watch.": self.diagnostics,
            "fate.": self.stopping_rules,
            "events.": self.events,
        }

    def _run(self, after_step: Callable[[], None] | None) -> None:
        output_times = set(self.plan.schedule.times)
        on_output = self._listeners("on_output")
        on_step = self._listeners("on_step")
        self._tell(self._listeners("on_start"))
        if not self.state.steps:
            self._tell(on_output)
        while not self.finished:
            self.step()
            if self.time in output_times or self.finished:
                self._report_layers()
                self._tell(on_output)
            self._tell(on_step)
            if after_step:
                after_step()
        self._tell(self._listeners("on_finish"))

    def _report_layers(self) -> None:
        for message in thin_layers(self.operators, self.state):
            self.notes.add_once(message)

    def _step_towards(self, limit: float) -> None:
        if not self._is_open:
            raise InputError("the simulation is closed. Step inside its with block.")
        with self.timed("stepping"), quiet_numerics(), self._failing_as(RunError):
            for message in self._stepping.step(self.state, limit, self.on_abort):
                self.warn(message)
            self.diagnostics.follow(self.state)
            self.stopping_rules.follow(self.state)
        if self.events.are_due(self.time):
            self._tell(self._listeners("before_events"))
            with self.timed("stepping"), self._failing_as(RunError):
                self._apply_events()
            self.stopping_rules.judge_again()
            self._tell(self._listeners("restart"))

    def _apply_events(self) -> None:
        with quiet_numerics():
            self.events.apply(self.state)
            self._restart_own_parts()

    def _restart_own_parts(self) -> None:
        for part in self._own_parts().values():
            part.restart(self.state)

    @contextmanager
    def _failing_as(self, kind: type[LvfemError]) -> Iterator[None]:
        """Names the case in the message of a coefficient or a formula that fails."""
        try:
            yield
        except InputError as error:
            raise kind(f"{self.plan.source}: {error}") from error.__cause__

    def _listeners(self, hook: str) -> list[Callable[[State], None]]:
        """The observers' methods of this name that do anything, since each call costs a message."""
        methods = [getattr(observer, hook) for observer in self.observers]
        idle = getattr(Observer, hook)
        return [method for method in methods if getattr(method, "__func__", None) is not idle]

    def _tell(self, listeners: Sequence[Callable[[State], None]]) -> None:
        with self.timed("output"):
            for listener in listeners:
                with raising_on_all_ranks(self.comm, self.on_abort):
                    listener(self.state)


def _do_nothing(reason: str) -> None:
    pass
