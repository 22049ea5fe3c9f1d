"""Keeping a simulation in its results folder, and taking it up from there again."""

import shlex
import shutil
import time as clock
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path

from mpi4py import MPI

from lvfem.case.document import PYTHON_ONLY
from lvfem.errors import InputError, Interrupted, LvfemError, describe_bytes
from lvfem.fem.state import State
from lvfem.observers.base import Observer
from lvfem.observers.measurements import Measurements
from lvfem.running.description import first_record
from lvfem.runtime.parallel import on_root, raising_on_all_ranks, reduce
from lvfem.runtime.signals import Requests, Signals
from lvfem.simulation import Simulation
from lvfem.store import files, tables, xdmf
from lvfem.store.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from lvfem.store.elements import match_nodes
from lvfem.store.event_log import append_events, write_events
from lvfem.store.folder import check_frames, remove_drawings, remove_frames_from
from lvfem.store.numbering import Numbering
from lvfem.store.record import Status
from lvfem.store.run import SavedRun, read_identity


class Recording(Observer):
    """Writes a simulation's frames, tables, record and checkpoints. Everything is collective.

    As an observer it follows the measurements, whose rows it writes. Nothing is written before
    `writing`.
    """

    def __init__(self, folder: Path, simulation: Simulation, measurements: Measurements) -> None:
        self._folder = folder
        self._simulation = simulation
        self._measurements = measurements
        self._comm = simulation.comm
        self._record = first_record(simulation.plan, simulation.state.space, simulation.detail.keys)
        self._index = xdmf.Index(folder, simulation.state)
        self._signals = Signals()
        self._has_checkpoint = False
        self._has_old_drawings = False
        self._saved_at = clock.monotonic()
        self._events_written = 0
        self._left_out: set[str] = set()
        self.numbering = Numbering(simulation.state.space)

    def take_up(self) -> None:
        """Makes the simulation and its observers go on from the folder's checkpoint, if any."""
        folder = self._folder
        simulation = self._simulation
        if not on_root(self._comm, (folder / files.CHECKPOINT).exists):
            return
        run = on_root(self._comm, lambda: SavedRun.open(folder))
        self.numbering = self._numbering_of(run)
        space = simulation.state.space
        checkpoint = read_checkpoint(folder, space, self.numbering, simulation.history())
        on_root(self._comm, lambda: check_frames(folder, checkpoint.frames, len(run.times)))
        with raising_on_all_ranks(self._comm):
            for series in self._measurements.series:
                _, rows = tables.read_table(folder / series.name, checkpoint.frames)
                series.rows = rows.tolist()
        simulation.restore(checkpoint.time, checkpoint.steps, checkpoint.history)
        for part, seconds in checkpoint.seconds.items():
            simulation.seconds[part] = simulation.seconds.get(part, 0.0) + seconds
        self._index.times = list(run.times[: checkpoint.frames])
        self._has_checkpoint = True
        self._has_old_drawings = True
        if run.record.fine_detail is None and self._record.fine_detail:
            simulation.warn(
                f"the run so far ignored detail finer than the cells, in "
                f"{', '.join(self._record.fine_detail)}. From t = {checkpoint.time:g} on it is "
                "taken into account. For a result that is right throughout, start the run again."
            )
        if PYTHON_ONLY in simulation.plan.signature.values():
            simulation.warn(
                "what the case gives as Python objects cannot be compared with the first run's."
            )

    @contextmanager
    def writing(self) -> Iterator[None]:
        """The block in which the simulation runs. However it ends, run.json says so."""
        simulation = self._simulation
        simulation.on_abort = self._record_abort
        with self._signals.noted():
            try:
                with simulation.timed("output"):
                    self._start()
                yield
                with simulation.timed("output"):
                    self._finish()
            except BaseException as error:
                self._record_failure(error)
                raise
            self.record_finish()
            stop = self._requests().stop
            if stop:
                advice = f"The run had finished. To draw it: {render_command(self._folder)}"
                raise Interrupted(stop, simulation.time, advice)

    def on_output(self, state: State) -> None:
        if self._has_old_drawings:
            # They show a shorter run.
            on_root(self._comm, lambda: remove_drawings(self._folder))
            self._has_old_drawings = False
        self._frames.write(len(self._index.times), state)
        if self._comm.rank == 0:
            for series in self._measurements.series:
                tables.append_rows(self._folder / series.name, series.rows[-1:])
        self._append_events()
        self._index.add(state.time)
        self._write_record(Status.RUNNING)

    def after_step(self) -> None:
        """Writes a checkpoint if one is due or asked for, and stops if a signal says so."""
        simulation = self._simulation
        if simulation.finished:
            return
        with simulation.timed("output"):
            if len(simulation.events.records) > self._events_written:
                with raising_on_all_ranks(self._comm):
                    self._append_events()
            requests = self._requests()
            if requests.stop or requests.save:
                self._save()
        if requests.stop:
            raise Interrupted(requests.stop, simulation.time)

    def note(self, **fields: object) -> None:
        """Sets fields of the record, for when it is next written."""
        self._record = self._record.model_copy(update=fields)

    def record_finish(self) -> None:
        """Writes the record of the finished run, with its warnings and seconds so far."""
        with raising_on_all_ranks(self._comm):
            self._write_record(Status.FINISHED, self._simulation.reason)

    def saved_run(self) -> SavedRun:
        """The folder as it now stands, which must still be held."""
        identity = on_root(self._comm, lambda: read_identity(self._folder))
        record = self._comm.bcast(self._record)
        return SavedRun(self._folder.absolute(), record, tuple(self._index.times), identity)

    def _numbering_of(self, run: SavedRun) -> Numbering:
        space = self._simulation.state.space
        with raising_on_all_ranks(self._comm):
            numbers = match_nodes(run, space.unconstrained)
            if numbers is None or run.record.nodes != space.global_size:
                raise InputError(
                    f"{self._folder} was run on another mesh, so it cannot be resumed. A new case "
                    "can start from its last frame, with initial = { file = FOLDER }."
                )
        return Numbering(space, numbers)

    def _start(self) -> None:
        state = self._simulation.state
        on_root(self._comm, self._start_files)
        self._events_written = len(self._simulation.events.records)
        if not self._index.times:
            xdmf.write_mesh(self._folder, state.space)
        self._frames = xdmf.FrameWriter(self._folder, state, self.numbering)
        self._warn_of_little_room()

    def _start_files(self) -> None:
        """On rank 0: writes the small files, and drops all that came after the checkpoint."""
        folder = self._folder
        self._write_record(Status.RUNNING)
        for name, content in self._simulation.plan.files.items():
            files.replace_file(folder / name, content)
        view = resources.files("lvfem.store").joinpath(files.VIEW)
        files.replace_file(folder / files.VIEW, view.read_bytes())
        # The index lets go of frames before they are removed.
        self._index.write_whole()
        remove_frames_from(folder, len(self._index.times))
        for series in self._measurements.series:
            tables.write_table(folder / series.name, series.header, series.rows)
        if self._simulation.plan.events:
            write_events(folder, self._simulation.events.records)

    def _append_events(self) -> None:
        new = self._simulation.events.records[self._events_written :]
        self._events_written += len(new)
        if new and self._comm.rank == 0:
            append_events(self._folder, new)

    def _warn_of_little_room(self) -> None:
        plan = self._simulation.plan
        needed = (len(plan.schedule.times) - len(self._index.times)) * plan.size.frame_bytes
        free = on_root(self._comm, lambda: shutil.disk_usage(self._folder).free)
        if needed > free:
            self._simulation.warn(
                f"the frames will take {describe_bytes(needed)}, and {self._folder} has "
                f"{describe_bytes(free)} free. Make output.every longer, or choose another folder."
            )

    def _finish(self) -> None:
        simulation = self._simulation
        self._save()
        chosen = self._record.picture_times
        if simulation.stopping_rules.reason and chosen:
            self.note(picture_times=[*chosen, simulation.time])
        arrival = self._measurements.arrival
        if arrival:
            projection = simulation.plan.summary.projection
            xdmf.write_arrival(
                self._folder, simulation.state, arrival.times, self.numbering, projection
            )
            self.note(arrival=True)
        on_root(self._comm, self._index.write_whole)

    def _requests(self) -> Requests:
        """What signals have asked of any rank. A checkpoint that is due counts as asked for."""
        own = self._signals.take()
        interval = self._simulation.plan.schedule.checkpoint_every
        is_due = clock.monotonic() - self._saved_at >= interval
        stop, save = reduce(self._comm, [own.stop, own.save or is_due], MPI.MAX)
        return Requests(int(stop), bool(save))

    def _save(self) -> None:
        simulation = self._simulation
        checkpoint = Checkpoint(
            time=simulation.time,
            steps=simulation.state.steps,
            frames=len(self._index.times),
            seconds=simulation.seconds,
            history=simulation.history(),
        )
        space = simulation.state.space
        left_out = write_checkpoint(self._folder, checkpoint, space, self.numbering)
        self._has_checkpoint = True
        self._saved_at = clock.monotonic()
        for name in sorted(set(left_out) - self._left_out):
            self._left_out.add(name)
            simulation.warn(
                f'checkpoints leave out the history "{name}", so a resumed run will lack it. '
                "Give it a value for each of state.points, or the same numbers on every rank."
            )

    def _write_record(self, status: Status, reason: str | None = None) -> None:
        self.note(status=status, reason=reason, **self._simulation.outcome())
        if self._comm.rank == 0:
            self._record.write(self._folder)

    def _record_abort(self, reason: str) -> None:
        """On the one rank that aborts the others."""
        self.note(status=Status.FAILED, reason=reason, **self._simulation.outcome())
        self._record.write(self._folder)

    def _record_failure(self, error: BaseException) -> None:
        """Leaves the folder in order if it can, and adds to the error what can be done with it."""
        folder = self._folder
        is_signal = isinstance(error, Interrupted | KeyboardInterrupt)
        status = Status.INTERRUPTED if is_signal else Status.FAILED
        with suppress(LvfemError):
            self._write_record(status, str(error) or type(error).__name__)
            self._index.write_whole()
        if not isinstance(error, LvfemError):
            return
        if (folder / files.SOLUTION).exists():
            error.add_note(
                f"The output up to then is in {folder}. To draw it: {render_command(folder)}"
            )
        if self._has_checkpoint:
            options = shlex.join(["--resume", "--out", str(folder)])
            error.add_note(f"To go on from its checkpoint, run again with: {options}")


def render_command(folder: Path) -> str:
    """The command that draws a folder, as it would be typed."""
    argument = f"./{folder}" if str(folder).startswith("-") else str(folder)
    return shlex.join(["lvfem", "render", argument])
