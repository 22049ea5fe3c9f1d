"""A run that is killed at any moment loses nothing."""

import os
import shutil
import signal
import time
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from forked import start_forked
from support import PATIENCE, SMALL_CASE, cli, frames_listed, paraview_frames, totals

import lvfem
from lvfem.store.run import SavedRun

pytestmark = pytest.mark.slow

RUN = [
    "run",
    "pair.toml",
    "--out=out",
    "--resume",
    "--set=output.every=0.1",
    "--set=output.checkpoint_every=0.01",
]


class Victim:
    """One start of the run. If it reaches its end first, every wait gives up."""

    def __init__(self, end, cache):
        self.begun = time.time()
        self.child = start_forked(*RUN, f"--set=time.end={end}", LVFEM_CACHE=str(cache))

    def has_written(self, *patterns):
        for pattern in patterns:
            with suppress(FileNotFoundError):
                if any(file.stat().st_mtime > self.begun for file in Path().glob(pattern)):
                    return True
        return False

    def wait_until(self, condition):
        while self.child.is_alive() and not condition():
            assert time.time() < self.begun + PATIENCE
            time.sleep(0.001)

    def send(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.child.pid, number)

    def freeze_if_writing(self, pattern):
        """Whether it is now frozen with such a file half written."""
        self.send(signal.SIGSTOP)
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(self.child.pid)
            # One that was starting a child waits for that child, which is frozen too.
            halted = (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE)
            self.wait_until(lambda: process.status() in halted or waits_for_a_child(process))
        if self.has_written(pattern):
            return True
        self.send(signal.SIGCONT)
        return False

    def kill(self):
        """Whether there was still a run to kill."""
        self.send(signal.SIGKILL)
        self.child.join()
        assert self.child.exitcode in (0, -signal.SIGKILL)
        return self.child.exitcode != 0


def waits_for_a_child(process):
    if process.status() != psutil.STATUS_DISK_SLEEP:
        return False
    return any(child.status() == psutil.STATUS_STOPPED for child in process.children())


def await_the_moment(victim, kill, most_frames, random):
    """Four kills come while it compiles. The rest take turns: within a write, and at random."""
    if kill < 4:
        victim.wait_until(lambda: victim.has_written("cache/forms/*.c", "out/totals.csv"))
        time.sleep(random.uniform(0, 0.06))
        return
    victim.wait_until(lambda: victim.has_written("out/totals.csv"))
    if kill % 2 == 0:
        pattern = random.choice(["out/*.h5.part", "out/frames/*.part"])
        victim.wait_until(lambda: victim.freeze_if_writing(pattern))
    else:
        victim.wait_until(lambda: len(frames_listed("out")) >= most_frames + 3)
        time.sleep(random.uniform(0, 0.06))


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """The folder of the kills, the end that the run must reach, and its frames after each kill."""
    folder = tmp_path_factory.mktemp("kills")
    random = np.random.default_rng(7)
    aftermaths = []
    most_frames = 0
    with chdir(folder):
        Path("pair.toml").write_text(SMALL_CASE)
        while len(aftermaths) < 30:
            end = round(0.1 * most_frames) + 20
            victim = Victim(end, folder / "cache")
            try:
                await_the_moment(victim, len(aftermaths), most_frames, random)
            finally:
                was_running = victim.kill()
            most_frames = max(most_frames, len(frames_listed("out")))
            if was_running:
                aftermaths.append(keep_copy(folder / f"killed{len(aftermaths)}"))
    return folder, end, aftermaths


def keep_copy(copy):
    copy.mkdir()
    with suppress(FileNotFoundError):
        shutil.copytree("out", copy, dirs_exist_ok=True)
    return copy


def test_thirty_kills_lose_nothing(killed, monkeypatch):
    folder, end, aftermaths = killed
    for copy in aftermaths:
        times = frames_listed(copy)
        assert list(times) == pytest.approx(0.1 * np.arange(len(times)))
        for index in range(len(times))[-3:]:
            assert np.isfinite(SavedRun.open(copy).frame(index)).all()
    assert sum(any(copy.rglob("*.part")) for copy in aftermaths) >= 13
    assert len(frames_listed(aftermaths[-1])) > 30

    monkeypatch.chdir(folder)
    done = cli(*RUN, f"--set=time.end={end}", env={"LVFEM_CACHE": str(folder / "cache")})
    assert done.returncode == 0, done.stderr
    whole = lvfem.simulate(lvfem.load_case("pair.toml", [f"time.end={end}", "output.every=0.1"]))
    assert list(totals("out")["time"]) == list(frames_listed("out")) == list(whole.times)
    assert totals("out")["grey_total"] == pytest.approx(whole.totals["grey"], rel=1e-7)


@pytest.mark.paraview
def test_paraview_opens_what_a_kill_leaves(killed):
    _, _, aftermaths = killed
    copies = [copy for copy in aftermaths if frames_listed(copy)][:3]
    assert len(copies) == 3
    for copy, frames in zip(copies, paraview_frames(*copies), strict=True):
        assert [frame["time"] for frame in frames] == pytest.approx(frames_listed(copy))
