import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from support import (
    OBSERVED_CLI,
    SMALL_CASE,
    cli,
    command,
    paraview_frames,
    python,
    record,
    slow,
    totals,
)

import lvfem
from lvfem.runtime.launcher import environment_outside_mpi


@pytest.fixture(autouse=True)
def case_file(here):
    Path("pair.toml").write_text(SMALL_CASE)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("arguments", "nearest"),
    [
        (["lvfem.demo", "droplett"], '"droplet"'),
        (["lvfem.demo", "band", "--set", "parameters.esp2=1"], '"eps2"'),
        (["lvfem.demo", "band", "--overwite"], "--overwrite"),
        (["lvfem", "run", "piar.toml"], '"pair.toml"'),
        (["lvfem", "run", "pair.toml", "--set", "method.scheme=stagerred"], '"staggered"'),
    ],
)
def test_a_misspelling_gets_one_message_and_status_2(arguments, nearest, ranks):
    done = python("-m", *arguments, ranks=ranks)
    assert done.returncode == 2
    assert done.stderr.count(nearest) == 1
    assert "Traceback" not in done.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize("ranks", [1, slow(3)])
@pytest.mark.parametrize("verb", ["run", "check"])
def test_mistakes_between_the_sampled_points_are_found_together_on_any_rank(verb, ranks):
    settings = [
        "method.degree=2",
        "species.red.growth=1/(x - 7.75)",
        "species.grey.initial=1/abs(y - 0.25)",
    ]
    done = cli(verb, "pair.toml", *(f"--set={setting}" for setting in settings), ranks=ranks)
    assert done.returncode == 2
    assert done.stderr.count("pair.toml has 2 mistakes") == done.stderr.count("at x = 7.75") == 1
    assert not Path("results").exists()


FAILURES = {
    "too long a step": (
        ["--set=species.red.growth=where(t > 0.6 and x > 6, 100, 1)"],
        ['"red"', "t = 0.6", "time.step"],
    ),
    "an infinite rate": (
        ["--set=species.grey.growth=where(abs(t - 0.65) < 1e-6 and x > 7, 1/0, 1)"],
        ["grey.growth", "t = 0.65", "finite"],
    ),
    "an overflow": (
        [
            "--set=species.red.competition.red=where(t > 0.6, -1e308, 1)",
            "--set=species.red.initial=2",
        ],
        ['"red"', "t = 0.6"],
    ),
}


def check_failure(done, words, times):
    assert done.returncode == 1
    (message,) = [line for line in done.stderr.splitlines() if line.startswith("lvfem: ")]
    assert all(word in message for word in words), message
    assert "Traceback" not in done.stderr
    assert record("results/pair")["status"] == "failed"
    assert record("results/pair")["reason"] in message
    assert list(totals("results/pair")["time"]) == times
    assert list(lvfem.open("results/pair").times) == times


@pytest.mark.parametrize("ranks", [1, slow(3)])
@pytest.mark.parametrize("failure", FAILURES)
def test_a_run_that_fails_says_why_and_keeps_its_output(failure, ranks):
    settings, words = FAILURES[failure]
    check_failure(cli("run", "pair.toml", *settings, ranks=ranks), words, times=[0, 0.5])


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_solve_that_fails_says_why_and_keeps_the_output(ranks):
    done = cli("run", "pair.toml", ranks=ranks, env={"PETSC_OPTIONS": "-ksp_max_it 1"})
    check_failure(done, ['"red"', "t = 0", "DIVERGED_"], times=[0])


@pytest.mark.slow
@pytest.mark.paraview
def test_paraview_opens_a_run_that_failed_on_three_ranks():
    for failure, (settings, _) in FAILURES.items():
        assert cli("run", "pair.toml", *settings, "--out", failure, ranks=3).returncode == 1
    for frames in paraview_frames(*FAILURES):
        assert [frame["time"] for frame in frames] == [0, 0.5]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", ["-pc_type hypre", "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type mumps"]
)
@pytest.mark.parametrize("ranks", [1, 3])
def test_petscs_own_options_work(options, ranks):
    fixed = "--set=species.red.boundary.left.density=1"
    assert cli("run", "pair.toml", fixed, "--out", "usual").returncode == 0
    done = cli(
        "run",
        "pair.toml",
        fixed,
        "--out",
        "other",
        ranks=ranks,
        env={"PETSC_OPTIONS": f"{options} -ksp_view"},
    )
    assert options.split()[-1] in done.stdout
    assert totals("other")["red_total"] == pytest.approx(totals("usual")["red_total"], rel=1e-7)


@pytest.mark.slow
def test_bad_petsc_options_are_bad_input():
    done = cli("run", "pair.toml", env={"PETSC_OPTIONS": "-ksp_type nonsense"})
    assert done.returncode == 2
    assert "PETSC_OPTIONS" in done.stderr
    assert "nonsense" in done.stderr


@pytest.mark.slow
def test_init_writes_a_case_that_checks_and_runs_without_a_warning():
    assert cli("init", ranks=3).stdout.count("Wrote") == 1
    checked = cli("check", "case.toml", ranks=3)
    assert (checked.returncode, checked.stderr) == (0, "")
    # Two species on 56 × 34 cells of degree 2.
    assert checked.stdout.count(f"{2 * 113 * 69:,} unknowns") == 1
    assert all(
        word in checked.stdout
        for word in ("MB", "cells per front width", "1.41", "chooses each step")
    )
    assert not Path("results").exists()
    done = cli("run", "case.toml", "--set", "output.pictures=false")
    assert (done.returncode, done.stderr) == (0, "")
    assert (
        totals("results/case")["invader_total"][-1]
        > 50 * totals("results/case")["invader_total"][0]
    )
    Path("case.toml").write_text("mine")
    assert cli("init").returncode == 2
    assert Path("case.toml").read_text() == "mine"


@pytest.mark.slow
def test_run_gives_checks_warnings_once_each():
    coarse = ["pair.toml", "--set", "habitat.cells=[5,3]", "--set", "species.grey.initial=1"]
    (warning,) = cli("check", *coarse).stderr.splitlines()
    assert cli("run", *coarse, ranks=3).stderr.splitlines() == [warning]
    assert record("results/pair")["warnings"] == [warning.removeprefix("Note: ")]


def on_a_terminal(*arguments, ranks):
    """What Python with these arguments shows on a terminal."""
    screen, terminal = pty.openpty()
    environment = environment_outside_mpi() | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen(
        command(*arguments, ranks=ranks), stdin=subprocess.DEVNULL, stdout=terminal, env=environment
    ):
        os.close(terminal)
        # Reading fails once the last writer has gone.
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    return shown.decode()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_progress_is_a_bar_on_a_terminal_and_plain_lines_in_a_log(ranks):
    arguments = [OBSERVED_CLI, "Dawdle", "run", "pair.toml"]
    shown = on_a_terminal(*arguments, ranks=ranks)
    assert "━" in shown
    assert " left" in shown
    log = python(*arguments, ranks=ranks).stdout
    assert "\x1b" not in log
    assert " left" in log
    assert log.count("100%") == 1


def test_a_log_has_few_lines_however_many_steps():
    log = cli("run", "pair.toml", "--set", "time.end=20", "--unset", "output.every").stdout
    assert "100%" in log
    assert len(log.splitlines()) < 22


@pytest.mark.slow
def test_new_values_compile_nothing_and_a_stale_lock_blocks_nothing():
    def compiled():
        return {path: path.stat().st_mtime_ns for path in Path("cache").glob("*/**/*.*")}

    cache = {"LVFEM_CACHE": "cache"}
    assert cli("run", "pair.toml", env=cache).returncode == 0
    before = compiled()
    settings = [
        "parameters.pressure=2*x",
        "species.red.diffusion=3",
        "time.step=0.03",
        "habitat.cells=[9,11]",
    ]
    assert (
        cli(
            "run", "pair.toml", *(f"--set={setting}" for setting in settings), env=cache, ranks=3
        ).returncode
        == 0
    )
    assert before
    assert compiled() == before
    next(Path("cache/forms").glob("*.c.cached")).unlink()
    assert cli("run", "pair.toml", env=cache).returncode == 0


@pytest.mark.slow
def test_another_mpis_launcher_is_refused_once():
    first, second = (
        cli(
            "run",
            "pair.toml",
            env={
                "OMPI_COMM_WORLD_SIZE": "2",
                "OMPI_COMM_WORLD_RANK": rank,
                "PMIX_RANK": rank,
                "PMIX_NAMESPACE": "1",
            },
        )
        for rank in "01"
    )
    assert (first.returncode, second.returncode, second.stderr) == (2, 2, "")
    assert "2 separate copies" in first.stderr
    assert not Path("results").exists()


def test_help_loads_nothing_heavy():
    imported = python("-X", "importtime", "-m", "lvfem", "--help").stderr
    assert "typer" in imported
    assert not [
        name
        for name in ("numpy", "mpi4py", "dolfinx", "pydantic", "matplotlib")
        if name in imported
    ]
