"""The benchmarks and tools still run, at tiny sizes. They reach into lvfem, so moves break them."""

import json
import runpy

import numpy as np
import pytest
from support import DATA, ROOT, cli, python

from lvfem.schemes.adaptive.rock4 import TABLES

pytestmark = pytest.mark.slow

TINY_BENCHMARKS = {
    "staggered_step": (0.1, 1),
    "petsc_chebyshev": (1, 1, 0.1),
    "patchy_landscape": (32, False),
    "refined_landscape": (16, (8, 4)),
    "stiffness": (0.05,),
    "more_species": (0.1, 2),
    "memory": (0.05,),
    "bandwidth": (0.03,),
    "traffic": (0.1,),
    "petsc_ts": (0.1,),
    "implicit_steps": (10,),
    "large_landscapes": (200, 50, 30),
    "long_run": (60,),
    "fine_maps": ((100,), (1,)),
}


@pytest.mark.parametrize("name", TINY_BENCHMARKS)
def test_a_benchmark_reports_its_rows(name):
    call = f"import run; run.BENCHMARKS[{name!r}](*{TINY_BENCHMARKS[name]!r})"
    done = python("-c", call, cwd=ROOT / "benchmarks")
    assert done.returncode == 0, done.stderr
    rows = done.stdout.splitlines()
    assert rows
    assert all(row.count("|") == 3 and "nan" not in row for row in rows)


def test_the_tool_makes_the_table_that_is_shipped():
    tool = runpy.run_path(str(ROOT / "tools/rock4_tables.py"))
    made = tool["method"](tool["STAGES"][0])
    assert made["length"] == pytest.approx(TABLES[0]["length"], rel=1e-4)
    assert np.array(made["recurrence"]) == pytest.approx(np.array(TABLES[0]["recurrence"]), 1e-4)


def test_the_containers_check_passes_the_demo_and_fails_other_means(here):
    done = cli("demo", "spiral", "--set", "time.end=10", "--out", "spiral")
    assert done.returncode == 0, done.stderr
    check = [ROOT / "docker/check_results.py", "spiral"]
    done = python(*check, DATA / "pattern_means.json")
    assert done.returncode == 0, done.stderr

    (here / "wrong.json").write_text(json.dumps({"spiral": {"mean": {"10": [0.3, 0.3, 0.3]}}}))
    assert "AssertionError" in python(*check, "wrong.json").stderr
