"""Runs on three ranks: a small one in the quick tier, and every test marked `collective`."""

from pathlib import Path

import pytest
from support import ROOT, SMALL_CASE, cli, python, record, totals


def test_a_small_run_on_three_ranks_has_the_totals_of_one(here):
    Path("pair.toml").write_text(SMALL_CASE)
    for ranks in (1, 3):
        done = cli("run", "pair.toml", "--out", f"on{ranks}", ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert record(f"on{ranks}")["ranks"] == ranks
    for column, values in totals("on1").items():
        assert totals("on3")[column] == pytest.approx(values, abs=1e-6)


@pytest.mark.slow
def test_collective_tests_pass_on_three_ranks():
    # -x: after a failure on one rank the ranks are out of step, and would hang.
    options = ["-xq", "-n0", "--thorough", "-mcollective", "-pno:cacheprovider"]
    done = python("-m", "mpi4py", "-m", "pytest", *options, ranks=3, cwd=ROOT, timeout=3000)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert done.stdout.count(" passed") == 3
