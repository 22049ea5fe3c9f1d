"""Keeping a simulation in its results folder: frames, tables, run.json and checkpoints; and taking it up again."""

import shlex
import shutil
import time as clock
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path

from mpi4py import MPI

from lvfem.errors import InputError, Interrupted, LvfemError, describe_bytes
from lvfem.fem.state import State
from lvfem.observers.arrival import Arrival
from lvfem.observers.base import Observer
from lvfem.observers.record import Record
from lvfem.observers.time_series import Table
from lvfem.runtime.parallel import on_root, raising_on_all_ranks, reduce
from lvfem.runtime.signals import Signals
from lvfem.simulation import Simulation
from lvfem.store import files, xdmf
from lvfem.store.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from lvfem.store.elements import match_nodes
from lvfem.store.folder import remove_frames_from
from lvfem.store.numbering import Numbering
from lvfem.store.run import SavedRun


class Recording(Observer):
    """Everything is collective. As an observer it writes the checkpoints, so it comes after all the others."""

    def __init__(
        self, folder: Path, simulation: Simulation, tables: Sequence[Table], arrival: Arrival | None
    ) -> None:
        """If the folder has a checkpoint, the simulation goes on from it. Nothing is written yet."""
        self._folder, self._simulation, self._tables, self._comm = (
            folder,
            simulation,
            tables,
            simulation.comm,
        )
        self._arrival = arrival
        self.times: tuple[float, ...] = ()
        """Of the frames that are taken up."""
        self._has_checkpoint = on_root(self._comm, (folder / files.CHECKPOINT).exists)
        self.numbering = (
            self._take_up() if self._has_checkpoint else Numbering(simulation.state.space)
        )
        with raising_on_all_ranks(self._comm):
            for table in tables:
                table.keep_in(folder, len(self.times), writes=self._comm.rank == 0)
        self._record = Record(folder, simulation.plan, simulation.state.space, simulation.outcome)
        self._signals, self._saved_at = Signals(), clock.monotonic()
        simulation.on_abort = lambda reason: self._record.write("failed", reason, on_any_rank=True)

    @contextmanager
    def writing(self) -> Iterator[list[Observer]]:
        """The observers that fill the folder. However the block ends, run.json says so."""
        index = None
        try:
            with self._signals.noted():
                with self._simulation.timed("output"):
                    index = self._start()
                yield [self._frames, *self._tables, index, self._record]
                with self._simulation.timed("output"):
                    self._save()
                    self._write_final_results()
        except BaseException as error:
            with suppress(LvfemError):
                status = (
                    "interrupted"
                    if isinstance(error, Interrupted | KeyboardInterrupt)
                    else "failed"
                )
                self._record.write(status, str(error) or type(error).__name__)
                if index:
                    index.write_whole()
            if isinstance(error, LvfemError) and (self._folder / files.SOLUTION).exists():
                error.add_note(
                    f"The output up to then is in {self._folder}. To draw it: {render_command(self._folder)}"
                )
            if isinstance(error, LvfemError) and self._has_checkpoint:
                error.add_note(
                    f"To go on from its checkpoint, run again with: --resume {shlex.join(['--out', str(self._folder)])}"
                )
            raise
        with raising_on_all_ranks(self._comm):
            index.write_whole()
        self.finish()

    def finish(self) -> None:
        with raising_on_all_ranks(self._comm):
            self._record.write("finished", self._simulation.reason)

    def on_step(self, state: State) -> None:
        stop, is_asked = self._signals.take()
        is_due = (
            clock.monotonic() - self._saved_at >= self._simulation.plan.schedule.checkpoint_every
        )
        stop, saves = reduce(self._comm, [stop, is_asked or is_due], MPI.MAX).astype(int).tolist()
        if (stop or saves) and not self._simulation.finished:
            self._save()
            if stop:
                raise Interrupted(stop, state.time)

    def _start(self) -> xdmf.Index:
        folder, simulation, state = self._folder, self._simulation, self._simulation.state
        with raising_on_all_ranks(self._comm):
            self._record.write("running", None)
            view = {files.VIEW: resources.files("lvfem.store").joinpath(files.VIEW).read_bytes()}
            for name, content in (
                {**simulation.plan.files, **view}.items() if self._comm.rank == 0 else ()
            ):
                files.replace_file(folder / name, content)
        # The index lets go of frames past the checkpoint before they are removed.
        index = xdmf.Index(folder, state, self.times)
        on_root(self._comm, lambda: remove_frames_from(folder, len(self.times)))
        with raising_on_all_ranks(self._comm):
            for table in self._tables:
                table.start_file()
        if not self.times:
            xdmf.write_mesh(folder, state)
        self._frames = xdmf.FrameWriter(folder, state, self.numbering, len(self.times))
        needed = (
            len(simulation.plan.schedule.times) - len(self.times)
        ) * simulation.plan.size.frame_bytes
        if needed > (free := on_root(self._comm, lambda: shutil.disk_usage(folder).free)):
            simulation.warn(
                f"the frames will take {describe_bytes(needed)}, and {folder} has {describe_bytes(free)} free. "
                "Make output.every longer, or choose another folder."
            )
        return index

    def _write_final_results(self) -> None:
        state, constants = self._simulation.state, self._record.constants
        if self._simulation.stopping_rules.reason and constants["picture_times"]:
            constants["picture_times"] = (*constants["picture_times"], state.time)
        if self._arrival:
            self._arrival.write(self._folder, state, self.numbering)
            constants["arrival"] = True

    def _save(self) -> None:
        simulation, state = self._simulation, self._simulation.state
        facts = {
            "time": state.time,
            "steps": state.steps,
            "frames": self._frames.count,
            "seconds": simulation.seconds,
        }
        history = simulation.history() | ({"arrival": self._arrival.times} if self._arrival else {})
        write_checkpoint(self._folder, Checkpoint(facts, history), state.space, self.numbering)
        self._has_checkpoint, self._saved_at = True, clock.monotonic()

    def _take_up(self) -> Numbering:
        folder, simulation, space = self._folder, self._simulation, self._simulation.state.space
        run = on_root(self._comm, lambda: SavedRun.open(folder))
        with raising_on_all_ranks(self._comm):
            numbers = match_nodes(run, space.unconstrained)
            if numbers is None or run.record.nodes != space.global_size:
                raise InputError(
                    f"{folder} was run on another mesh, so it cannot be resumed. A new case can start from its last "
                    "frame, with initial = { file = FOLDER }."
                )
        numbering = Numbering(space, numbers)
        checkpoint = read_checkpoint(folder, space, numbering)
        facts, self.times = checkpoint.facts, run.times[: checkpoint.facts["frames"]]
        on_root(self._comm, lambda: _check_frames(folder, facts["frames"], len(self.times)))
        simulation.restore(facts["time"], facts["steps"], checkpoint.history)
        if self._arrival:
            self._arrival.times = checkpoint.history["arrival"]
            self._arrival.go_on_from(simulation.state)
        for part, seconds in facts["seconds"].items():
            simulation.seconds[part] += seconds
        return numbering


def render_command(folder: Path) -> str:
    return shlex.join(
        ["lvfem", "render", f"./{folder}" if str(folder).startswith("-") else str(folder)]
    )


def _check_frames(folder: Path, needed: int, listed: int) -> None:
    paths = [folder / files.frame_name(k) for k in range(needed)]
    sizes = [path.stat().st_size if path.exists() else 0 for path in paths]
    lacking = [
        path for path, size in zip(paths, sizes, strict=True) if not size or size < max(sizes[:2])
    ]
    if lacking or listed < needed:
        raise InputError(
            f"{lacking[0] if lacking else folder / files.SOLUTION} is missing or cut short, and the checkpoint comes "
            "after it. Copy a results folder whole, or start again with --overwrite."
        )
