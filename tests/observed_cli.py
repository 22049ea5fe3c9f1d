"""The command line with one more observer, so that a test can act at an exact point of a run.

Usage: python observed_cli.py OBSERVER ARGUMENTS...
"""

import os
import signal
import sys
import time
from pathlib import Path

import lvfem
from lvfem.cli.main import main


class Dawdle(lvfem.Observer):
    """Makes each step outlast the progress bar's wait between redraws, on any machine."""

    def on_step(self, state):
        time.sleep(0.25)


class FillDisk(lvfem.Observer):
    """From t = 1.5 on, the file that $FULL_FILE names cannot be written."""

    def on_output(self, state):
        if state.space.comm.rank == 0 and state.time == 1.5:
            Path(os.environ["FULL_FILE"]).symlink_to("/dev/full")


class HoldSecondRun(lvfem.Observer):
    """Holds this process's second run after one step, until a signal comes."""

    runs = 0

    def on_step(self, state):
        if state.steps == 1:
            self.runs += 1
            if self.runs == 2:
                self.wait_for_signal()

    def wait_for_signal(self):
        reading, writing = os.pipe()
        os.set_blocking(writing, False)
        signal.set_wakeup_fd(writing)
        Path(f"held-{os.getpid()}").touch()
        while os.read(reading, 1)[0] != signal.SIGTERM:
            continue


def add_to_every_run(observer):
    run = lvfem.Simulation.run

    def run_observed(simulation, observers=(), **options):
        return run(simulation, [*observers, observer], **options)

    lvfem.Simulation.run = run_observed


if __name__ == "__main__":
    add_to_every_run(globals()[sys.argv.pop(1)]())
    main()
