"""What the environment says about the launcher of this process, without starting MPI."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from lvfem.errors import InputError

# The variables of Open MPI, MPICH, MVAPICH and Slurm.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_LAUNCHER_PREFIXES = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "HYDRA_",
    "HYDI_",
    "MV2_",
    "MPIR_CVAR_CH3_INTERFACE",
    "SLURM_STEP_",
)
_LAUNCHER_PROGRAMS = ("mpirun", "mpiexec", "prterun", "orterun", "srun")
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)
_PRINT_MPI_LIBRARY = """
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.Get_library_version())
"""
_DEFAULT_COLUMNS = 80


class Launch(NamedTuple):
    """How many processes the launcher started, and which of them this is."""

    size: int
    rank: int


def launched() -> Launch:
    """This process's place in its launch. With LVFEM_INDEPENDENT set, it counts as alone."""
    # `srun -n 4 --pty bash` sets Slurm's variables for four tasks, but starts only the shell.
    is_slurm_shell = "SLURM_PTY_PORT" in os.environ and not _has_own_launcher()
    if not os.environ.get("LVFEM_INDEPENDENT") and not is_slurm_shell:
        for size_variable, rank_variable in _SIZE_AND_RANK:
            size = os.environ.get(size_variable, "")
            rank = os.environ.get(rank_variable, "")
            if size.isdigit() and rank.isdigit():
                return Launch(int(size), int(rank))
    return Launch(size=1, rank=0)


def _has_own_launcher() -> bool:
    return any(name in os.environ for name in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE"))


def refuse_separate_copies(world_size: int, library: str) -> None:
    """Refuses another MPI's launcher, which starts copies that each believe they are alone."""
    size = launched().size
    if size > 1 and world_size == 1:
        raise InputError(
            f"the launcher started {size} separate copies that cannot reach each other: "
            f"it does not belong to the MPI that mpi4py uses ({library}). "
            "Use the mpirun of lvfem's own environment (./run mpirun ...), "
            "or under Slurm, srun --mpi=pmi2. "
            "If separate copies are what you want, set LVFEM_INDEPENDENT=1."
        )


def hide_foreign_launcher() -> None:
    """Hides a launcher's PMIx from MPICH, which would abort before lvfem can say what is wrong.

    Call it before MPI starts.
    """
    has_pmix = any(name.startswith("PMIX_") for name in os.environ)
    if not has_pmix or "mpi4py.MPI" in sys.modules:
        return
    asked = subprocess.run([sys.executable, "-c", _PRINT_MPI_LIBRARY], capture_output=True)
    # An MPICH that was built for PMIx needs those variables.
    if b"MPICH" in asked.stdout and not re.search(rb"--with-pmix|--with-pmi=pmix", asked.stdout):
        for name in list(os.environ):
            if name.startswith("PMIX_"):
                del os.environ[name]


def environment_outside_mpi() -> dict[str, str]:
    """The environment for a child process, which must not take itself for one of the ranks."""
    return {
        name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)
    }


def leave_launch() -> None:
    """Makes this process count as alone, so that starting MPI waits for no rank that has ended."""
    for name in set(os.environ) - set(environment_outside_mpi()):
        del os.environ[name]


def child_command(module: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment that run a module of this very lvfem as a child process."""
    environment = environment_outside_mpi()
    search_path = [str(Path(__file__).parents[2])]
    if environment.get("PYTHONPATH"):
        search_path.append(environment["PYTHONPATH"])
    environment["PYTHONPATH"] = os.pathsep.join(search_path)
    return [sys.executable, "-P", "-m", module], environment


def start_no_threads() -> None:
    """Keeps libraries to one thread, as the ranks use the cores. Call it before NumPy loads."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")


def terminal_width() -> int | None:
    """Columns of the terminal on which standard output ends up, if it does.

    Under mpirun a rank writes to a pipe or a pseudo-terminal. What counts is where mpirun writes.
    """
    if _was_launched():
        import psutil

        try:
            for parent in psutil.Process().parents():
                if parent.name().startswith(_LAUNCHER_PROGRAMS):
                    return _width_of(Path(f"/proc/{parent.pid}/fd/1"))
        except (psutil.Error, OSError):
            return None
    if not os.isatty(1):
        return None
    return os.get_terminal_size(1).columns or _DEFAULT_COLUMNS


def _was_launched() -> bool:
    return any(size in os.environ for size, _ in _SIZE_AND_RANK)


def _width_of(link: Path) -> int | None:
    """Columns of the terminal that another process's file descriptor leads to, if it does."""
    if not str(link.readlink()).startswith(("/dev/pts/", "/dev/tty")):
        return None
    descriptor = os.open(link, os.O_WRONLY | os.O_NOCTTY)
    try:
        return os.get_terminal_size(descriptor).columns or _DEFAULT_COLUMNS
    finally:
        os.close(descriptor)
