"""What the environment says about the MPI launcher that started this process. Starts no MPI."""

import os
import subprocess
import sys
from pathlib import Path

from lvfem.errors import InputError

_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_PREFIXES = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "HYDRA_",
    "HYDI_",
    "MV2_",
    "MPIR_CVAR_CH3_INTERFACE",
    "SLURM_STEP_",
)
_PROGRAMS = ("mpirun", "mpiexec", "prterun", "orterun", "srun")
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)


def launched() -> tuple[int, int]:
    """How many processes the launcher started, and which of them this is."""
    if not os.environ.get("LVFEM_INDEPENDENT"):
        for size, rank in _SIZE_AND_RANK:
            if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
                return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


def refuse_separate_copies(world_size: int, library: str) -> None:
    """Another MPI's launcher starts copies that each believe they are alone."""
    size, _ = launched()
    if size > 1 and world_size == 1:
        raise InputError(
            f"the launcher started {size} separate copies that cannot reach each other: it does not "
            f"belong to the MPI that mpi4py uses ({library}). Use the mpirun of lvfem's own environment "
            "(./run mpirun ...), or under Slurm, srun --mpi=pmi2. "
            "If separate copies are what you want, set LVFEM_INDEPENDENT=1."
        )


def hide_foreign_launcher() -> None:
    """Call before MPI starts. MPICH aborts under Open MPI's launcher, before lvfem can say what is wrong."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ or "mpi4py.MPI" in sys.modules:
        return
    ask = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.Get_library_version())"
    if b"MPICH" in subprocess.run([sys.executable, "-c", ask], capture_output=True).stdout:
        for name in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[name]


def environment_outside_mpi() -> dict[str, str]:
    """For a child process, which must not take itself for one of the ranks."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_PREFIXES)}


def child_command(module: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment that run a module of this very lvfem as a child process."""
    environment = environment_outside_mpi()
    search = [str(Path(__file__).parents[2]), environment.get("PYTHONPATH", "")]
    return [sys.executable, "-P", "-m", module], environment | {
        "PYTHONPATH": os.pathsep.join(filter(None, search))
    }


def start_no_threads() -> None:
    """Call before NumPy loads: the ranks already use the cores."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")


def terminal_width() -> int | None:
    """Columns of the terminal on which standard output ends up, if it does.

    Under mpirun a rank writes to a pipe (or a pseudo-terminal), and what counts is where mpirun writes.
    """
    import psutil

    for parent in psutil.Process().parents() if _was_launched() else []:
        try:
            if parent.name().startswith(_PROGRAMS):
                return _width_of(Path(f"/proc/{parent.pid}/fd/1"))
        except (psutil.Error, OSError):
            return None
    return (os.get_terminal_size(1).columns or 80) if os.isatty(1) else None


def _was_launched() -> bool:
    return any(size in os.environ for size, _ in _SIZE_AND_RANK)


def _width_of(link: Path) -> int | None:
    if not str(link.readlink()).startswith(("/dev/pts/", "/dev/tty")):
        return None
    descriptor = os.open(link, os.O_WRONLY | os.O_NOCTTY)
    try:
        return os.get_terminal_size(descriptor).columns or 80
    finally:
        os.close(descriptor)
