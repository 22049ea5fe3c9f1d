"""Ctrl-C and `docker stop` during a run: every rank stops after the same step."""

import signal

from mpi4py import MPI

from lvfem.cli.process import STOP_SIGNALS, stop_at_once_on_signals
from lvfem.errors import Interrupted
from lvfem.fem.state import State
from lvfem.output.observer import Observer


class StopBetweenSteps(Observer):
    """After the last step there is nothing to finish, and signals stop the drawing at once."""

    def __init__(self, end: float) -> None:
        self._end, self._received = end, 0

    def on_output(self, state: State) -> None:
        if state.steps == 0:
            for number in STOP_SIGNALS:
                signal.signal(number, self._receive)

    def on_step(self, state: State) -> None:
        if state.time >= self._end:
            stop_at_once_on_signals()
        if number := state.space.comm.allreduce(self._received, op=MPI.MAX):
            raise Interrupted(number, state.time)

    def _receive(self, number: int, _: object) -> None:
        self._received = number
