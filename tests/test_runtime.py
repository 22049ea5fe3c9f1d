"""Compiled code and its cache, the memory limit, and the public names as type checkers see them."""

import ast
import mmap
import subprocess
import sys
import threading
from importlib import import_module
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from support import COMM

import lvfem
from lvfem.runtime import memory
from lvfem.runtime.cache import compile_once
from lvfem.runtime.kernels import load_kernels
from lvfem.runtime.sharing import read_for_all


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LVFEM_CACHE", str(tmp_path))
    (tmp_path / "forms").mkdir()
    return tmp_path


def use_cache(work):
    return compile_once(MPI.COMM_SELF, work, work)


def test_loading_does_not_wait_for_another_runs_compiler(cache):
    loaded = threading.Event()
    other_run = threading.Thread(target=use_cache, args=[lambda _: loaded.set()])

    def compile_slowly(_):
        other_run.start()
        return loaded.wait(timeout=60)

    assert use_cache(compile_slowly)
    other_run.join()


def test_only_the_mark_of_a_dead_run_is_cleared(cache):
    live = cache / "forms/live.c"
    stale = cache / "forms/stale.c"
    met_the_mark = threading.Event()

    def load(_):
        if stale.exists():
            met_the_mark.set()
            raise TimeoutError

    other_run = threading.Thread(target=use_cache, args=[load])

    def compile_slowly(_):
        live.touch()
        other_run.start()
        assert met_the_mark.wait(timeout=60)
        other_run.join(timeout=0.1)
        live.with_suffix(".c.cached").touch()

    stale.touch()
    use_cache(compile_slowly)
    other_run.join()
    assert live.exists()
    assert not stale.exists()


def test_a_kernel_takes_only_arrays_of_its_own_type_and_layout(cache):
    file = cache / "sum.c"
    file.write_text(
        "double total(int64_t size, const float *x)\n"
        "{ double sum = START; EACH_ROW(row) sum += twice(x[row]); return sum; }"
    )
    generated = "INLINE double twice(double a) { return 2 * a; }\n"
    kernels = load_kernels(file, MPI.COMM_SELF, generated, START=100)
    x = np.arange(6, dtype=np.float32)
    assert kernels.total(np.int64(6), x) == 130
    assert kernels.total(0, x[:0]) == 100
    for wrong in (x.astype(np.float64), x.astype(np.int32), x[::2], x.reshape(2, 3).T):
        with pytest.raises(TypeError, match="argument 2 of total must be a contiguous array"):
            kernels.total(3, wrong)


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/job/step", {"job/memory.max": "5000", "job/step/memory.max": "max"}),
        (
            "4:memory:/job\n3:cpu:/other",
            {"memory/job/memory.limit_in_bytes": "5000", "other/memory.max": "1"},
        ),
    ],
    ids=["cgroup v2", "cgroup v1"],
)
def test_a_jobs_limit_counts_as_the_machines_memory(groups, limits, tmp_path, monkeypatch):
    for name, text in (limits | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_ALL_GROUPS", tmp_path)
    assert memory.machine_memory() == 5000


def test_editors_see_the_very_names_that_python_loads():
    tree = ast.parse(Path(lvfem.__file__).read_text())
    declared = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("lvfem."):
            for alias in node.names:
                declared[alias.name] = getattr(import_module(node.module), alias.name)
    declared["open"] = declared.pop("open_results")
    loaded = {name: getattr(lvfem, name) for name in dir(lvfem) if name != "__version__"}
    assert declared == loaded
    assert set(lvfem.__all__) == set(loaded) - {"open"}


@pytest.mark.slow
def test_importing_lvfem_loads_none_of_its_parts():
    script = "import sys, lvfem; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert [name for name in modules if name.startswith(("lvfem", "numpy"))] == ["lvfem"]


@pytest.mark.slow
def test_mypy_knows_the_public_names_and_refuses_others(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("import lvfem\nreveal_type(lvfem.open('results'))\nlvfem.simulat\n")
    options = ["--follow-imports=silent", "--no-site-packages", f"--cache-dir={tmp_path}"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, script],
        cwd=Path(lvfem.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert 'Revealed type is "lvfem.result.Result"' in done.stdout
    assert 'has no attribute "simulat"' in done.stdout


@pytest.mark.collective
@pytest.mark.parametrize("has_room", [True, False])
def test_the_ranks_of_a_machine_map_one_copy_of_a_large_array(has_room, monkeypatch):
    if not has_room:
        monkeypatch.setattr("tempfile.tempdir", "/no/such/folder")
    found = read_for_all(COMM, lambda: {"large": np.arange(10.0**6), "small": np.arange(3)})
    assert (found["large"].sum(), found["small"].sum()) == (499_999_500_000, 3)
    holder = found["large"]
    while isinstance(holder, np.ndarray | memoryview):
        holder = holder.base if isinstance(holder, np.ndarray) else holder.obj
    assert isinstance(holder, mmap.mmap) == (has_room and COMM.rank > 0)
    # A rank that writes changes only its own.
    found["large"][0] = COMM.rank
    COMM.barrier()
    assert found["large"][0] == COMM.rank
