import os
import pty
import subprocess
from pathlib import Path

import pytest
from support import SMALL_CASE, cli, command, python, record, totals

import lvfem
from lvfem.runtime.launcher import environment_outside_mpi


@pytest.fixture(autouse=True)
def case_file(here):
    Path("pair.toml").write_text(SMALL_CASE)


@pytest.mark.parametrize(
    ("arguments", "nearest", "ranks"),
    [
        (["lvfem.demo", "droplett"], '"droplet"', 3),
        (["lvfem.demo", "band", "--set", "parameters.esp2=1"], '"eps2"', 1),
        (["lvfem.demo", "band", "--overwite"], "--overwrite", 3),
        (["lvfem", "run", "piar.toml"], '"pair.toml"', 1),
        (["lvfem", "run", "pair.toml", "--set", "method.scheme=stagerred"], '"staggered"', 1),
    ],
)
def test_a_misspelling_gets_one_message_and_status_2(arguments, nearest, ranks):
    done = python("-m", *arguments, ranks=ranks)
    assert done.returncode == 2
    assert done.stderr.count(nearest) == 1 and "Traceback" not in done.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(("verb", "ranks"), [("run", 3), ("check", 1)])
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


@pytest.mark.parametrize(
    ("settings", "words", "ranks"),
    [
        (
            ["species.red.growth=where(t > 0.6 and x > 6, 100, 1)"],
            ['"red"', "t = 0.6", "time.step"],
            ranks,
        )
        for ranks in (1, 3)
    ]
    + [
        (
            ["species.grey.growth=where(abs(t - 0.65) < 1e-6 and x > 7, 1/0, 1)"],
            ["grey.growth", "t = 0.65", "finite"],
            3,
        ),
        (
            ["species.red.competition.red=where(t > 0.6, -1e308, 1)", "species.red.initial=2"],
            ['"red"', "t = 0.6"],
            1,
        ),
        ([], ['"red"', "t = 0", "DIVERGED_"], 1),
    ],
)
def test_a_run_that_fails_says_why_and_keeps_its_output(settings, words, ranks):
    options = {} if settings else {"env": {"PETSC_OPTIONS": "-ksp_max_it 1"}}
    done = cli("run", "pair.toml", *(f"--set={one}" for one in settings), ranks=ranks, **options)
    assert done.returncode == 1
    (message,) = [line for line in done.stderr.splitlines() if line.startswith("lvfem: ")]
    assert all(word in message for word in words) and "Traceback" not in done.stderr
    assert (
        record("results/pair")["status"] == "failed" and record("results/pair")["reason"] in message
    )
    assert list(totals("results/pair")["time"]) == ([0] if options else [0, 0.5])
    assert list(lvfem.open("results/pair").times) == list(totals("results/pair")["time"])


@pytest.mark.parametrize(
    ("options", "ranks"),
    [("-pc_type hypre", 1), ("-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type mumps", 2)],
)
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


def test_bad_petsc_options_are_bad_input():
    done = cli("run", "pair.toml", env={"PETSC_OPTIONS": "-ksp_type nonsense"})
    assert done.returncode == 2 and "PETSC_OPTIONS" in done.stderr and "nonsense" in done.stderr


def test_init_writes_a_case_that_checks_and_runs_without_a_warning():
    assert cli("init", ranks=3).stdout.count("Wrote") == 1
    checked = cli("check", "case.toml", ranks=2)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert checked.stdout.count("48,642 unknowns") == 1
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
    assert cli("init").returncode == 2 and Path("case.toml").read_text() == "mine"


def test_run_gives_checks_warnings_once_each():
    coarse = ["pair.toml", "--set", "habitat.cells=[5,3]", "--set", "species.grey.initial=1"]
    (warning,) = cli("check", *coarse).stderr.splitlines()
    assert cli("run", *coarse, ranks=2).stderr.splitlines() == [warning]
    assert record("results/pair")["warnings"] == [warning.removeprefix("Note: ")]


@pytest.mark.parametrize("ranks", [1, 2])
def test_progress_is_a_bar_on_a_terminal_and_plain_lines_in_a_log(ranks):
    arguments = [
        "-m",
        "lvfem",
        "run",
        "pair.toml",
        "--set",
        "time.end=5",
        "--set",
        "output.every=50",
    ]
    screen, terminal = pty.openpty()
    environment = environment_outside_mpi() | {"TERM": "xterm"}
    with subprocess.Popen(
        command(*arguments, ranks=ranks), stdin=subprocess.DEVNULL, stdout=terminal, env=environment
    ):
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:
            os.close(screen)
    assert "━" in shown.decode() and " left" in shown.decode()
    log = python(*arguments, ranks=ranks).stdout
    assert "\x1b" not in log and "100%" in log and len(log.splitlines()) < 22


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
            "run", "pair.toml", *(f"--set={one}" for one in settings), env=cache, ranks=2
        ).returncode
        == 0
    )
    assert before and compiled() == before
    next(Path("cache/forms").glob("*.c.cached")).unlink()
    assert cli("run", "pair.toml", env=cache, timeout=120).returncode == 0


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
    assert "2 separate copies" in first.stderr and not Path("results").exists()


def test_help_loads_nothing_heavy():
    imported = python("-X", "importtime", "-m", "lvfem", "--help").stderr
    assert "typer" in imported
    assert not [
        name
        for name in ("numpy", "mpi4py", "dolfinx", "pydantic", "matplotlib")
        if name in imported
    ]
